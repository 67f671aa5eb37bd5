//! The write-ahead log, which is also where unwritten changes live.
//!
//! Each record points back to the last one about the same list or entry, and an index in memory
//! points to the newest. So a reader finds the changes to one list, up to any commit, by walking
//! a chain through the mapped file. Nothing is replayed at recovery but the index, and a large
//! transaction costs little heap.

mod batch;
mod frame;
mod index;
mod record;
mod replay;
mod scan;
mod view;
mod watermark;
mod writer;

pub(crate) use batch::Batch;
pub(crate) use frame::{Frame, HEAD_BYTES};
pub(crate) use index::ENTRY_BYTES;
pub(crate) use record::{Change, Record, records};
pub(super) use replay::{Replay, Tally};
pub(crate) use view::LogView;
pub(super) use writer::LogWriter;
