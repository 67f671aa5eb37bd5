//! What `import` makes of each kind of file.

mod arrays;
mod bundles;
mod doubts;
mod foreign_files;
mod json_files;
mod json_lines;
mod limits;
#[cfg(feature = "parquet")]
mod parquet_files;
mod several_files;
mod tables;
mod text;
