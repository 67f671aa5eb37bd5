//! The command line, run as users run it.

mod backups;
mod files;
mod filters;
mod harness;
mod importing;
mod killed;
mod live;
mod outputs;
mod queries;
