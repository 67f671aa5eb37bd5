//! Parquet files.

mod limits;
mod read;
mod records;
mod write;

pub(super) use read::open;
pub use write::{EdgeWriter, ItemWriter};

/// The metadata entry that marks a file as written by `export`, and names its element type.
const ELEMENT_ENTRY: &str = "knndb.element";
