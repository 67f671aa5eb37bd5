//! The files: segment, log and tables, behind one seam to the disk. Lists, amendments and entries
//! are only bytes here, and no distance is computed. Imports only `vector` and `system`.
//!
//! A commit syncs the log and nothing else. The segment is written at once but need only be synced at a
//! checkpoint, which then folds the log into the tables.

mod checkpoint;
mod column;
mod creation;
mod directory;
mod disk;
mod generation;
mod header;
mod image;
mod log;
mod recovery;
mod search_file;
mod segment;
mod sharing;
mod state;
mod tables;
mod writer;

pub(crate) use creation::Creation;
pub(crate) use directory::{Access, Directory};
pub(crate) use disk::{Disk, Folder, FolderLock, split};
#[cfg(any(test, feature = "testing"))]
pub(crate) use disk::{Monitor, Operation, Site};
pub(crate) use generation::{Sink, write_generation};
pub(crate) use header::{Header, Kind};
pub(crate) use image::{History, Image};
pub(crate) use log::{Batch, Change, ENTRY_BYTES, Frame, HEAD_BYTES, Record, records};
pub(crate) use recovery::{Opening, Recovery};
pub(crate) use search_file::{Description, SearchFile, SearchFileWriter};
pub(crate) use segment::{Segment, record_bytes};
pub(crate) use sharing::{Follower, Guest, WriterLock, while_in_use};
pub(crate) use state::State;
pub(crate) use tables::Changed;
pub(crate) use writer::Store;
