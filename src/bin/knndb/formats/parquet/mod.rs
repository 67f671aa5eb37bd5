//! Parquet files.

mod cells;
mod levels;
mod limits;
mod read;
mod records;
mod write;

pub(super) use read::open;
pub use write::{EdgeWriter, ItemWriter};
