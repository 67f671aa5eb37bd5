//! The command line, run as users run it.

mod arrays;
mod backups;
mod filters;
mod harness;
mod importing;
mod json_lines;
mod killed;
mod limits;
mod live;
mod outputs;
#[cfg(feature = "parquet")]
mod parquet_files;
mod queries;
mod tables;
mod text;
