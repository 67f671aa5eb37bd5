//! Parquet files.

mod cells;
mod limits;
mod read;
mod records;
mod write;

pub(super) use read::open;
pub use write::{EdgeWriter, ItemWriter};
