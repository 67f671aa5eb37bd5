//! The command line, run as users run it.

mod backups;
mod files;
mod harness;
mod importing;
mod killed;
mod outputs;
mod queries;
