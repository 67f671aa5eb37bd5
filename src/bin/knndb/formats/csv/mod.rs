//! Tables in text: CSV, TSV and their relatives.

mod dialect;
mod read;
mod records;
mod sniff;
mod summary;
mod write;

pub(super) use read::open;
pub use write::KeyCells;
