//! Tables in text: CSV, TSV and their relatives.

mod read;
mod records;
mod sniff;
mod write;

pub(super) use read::open;
pub use write::KeyCells;
