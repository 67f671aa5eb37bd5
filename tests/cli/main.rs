//! The command line, run as users run it.

mod backups;
mod filters;
mod files;
mod harness;
mod importing;
mod killed;
mod limits;
mod live;
mod outputs;
mod queries;
