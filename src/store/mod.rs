//! The files: segment, log and tables, behind one seam to the disk. Lists, amendments and entries
//! are only bytes here, and no distance is computed.
//!
//! A commit syncs the log and nothing else. The segment is written at once but need only be synced at a
//! checkpoint, which then folds the log into the tables.

mod checkpoint;
mod column;
mod directory;
mod disk;
mod generation;
mod header;
mod image;
mod log;
mod mapping;
mod paged;
mod recovery;
mod segment;
mod state;
mod tables;

use crate::node::Slot;
use crate::{Error, Result};
pub(crate) use directory::Directory;
pub(crate) use disk::{Disk, File, Lock, parent};
#[cfg(any(test, fuzzing))]
pub(crate) use disk::{Monitor, Operation, Site};
pub(crate) use generation::{Sink, write_generation};
pub(crate) use header::{FORMAT_VERSION, Header, Kind};
pub(crate) use image::{History, Image};
use log::LogWriter;
pub(crate) use log::{Batch, Change, Frame, HEAD_BYTES, Record, records};
pub(crate) use recovery::{Opening, Recovery};
pub(crate) use segment::{Segment, record_bytes};
pub(crate) use state::State;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Access {
    Write,
    Read,
    /// Read, after verifying every page of the tables.
    Verify,
    /// Read whatever is intact.
    Salvage,
}

/// The writer's side of the files. A transaction starts from the latest image, and each call moves
/// its own copy of that forward. After an error from the disk, only [`roll_back`](Self::roll_back)
/// and [`close`](Self::close) may be called.
pub(crate) struct Store {
    directory: Directory,
    log: LogWriter,
    /// Records that no image shows yet.
    pub batch: Batch,
}

impl Store {
    /// Gives the vectors the next slots.
    pub fn append_vectors<'v>(
        &mut self,
        image: &mut Image,
        vectors: impl ExactSizeIterator<Item = &'v [u8]> + Clone,
    ) -> Result<()> {
        if image.segment.slots() as usize + vectors.len() > Slot::LIMIT as usize {
            return Err(Error::TransactionTooLarge {
                limit: format!("a database may hold {} vectors", Slot::LIMIT),
            });
        }
        vectors.clone().for_each(|vector| self.batch.push(Record::Vector(vector)));
        image.segment.append(vectors)
    }

    /// Writes the batch to the log, so that `image` shows it.
    pub fn write_batch(&mut self, image: &mut Image) -> Result<()> {
        if self.batch.len() > 0 {
            self.log.append(&mut self.batch)?;
            image.active = self.log.view(image.active.state);
        }
        Ok(())
    }

    /// Ends the transaction. The numbers of commits and vectors in `state` are filled in here.
    pub fn commit(&mut self, image: &mut Image, state: State, sync: bool) -> Result<()> {
        let (commits, slots, vector_bytes) =
            (image.state().commits + 1, image.segment.slots(), image.segment.bytes());
        let state = State { commits, slots, vector_bytes, ..state };
        self.log.commit(&mut self.batch, state, sync)?;
        image.active = self.log.view(state);
        Ok(())
    }

    /// Undoes all since `committed`. The transaction's own image must be gone.
    pub fn roll_back(&mut self, committed: &Image) -> Result<()> {
        self.batch.clear();
        self.log.forget_uncommitted();
        self.log.cut_back()?;
        committed.segment.cut_back()
    }

    pub fn flush(&mut self) -> Result<()> {
        self.log.flush()
    }

    /// Seals the log and begins the next. `image` must not be awaiting a checkpoint.
    pub fn rotate(&mut self, image: &mut Image) -> Result<()> {
        self.log.flush()?;
        let next = LogWriter::create(&self.directory, image.active.number() + 1)?;
        self.log.note_successor()?;
        self.log = next;
        let active = self.log.view(image.active.state);
        image.sealed = Some(std::mem::replace(&mut image.active, active));
        Ok(())
    }

    /// Removes every file of the database that `image` does not need.
    pub fn remove_leftovers(&self, image: &Image) -> Result<()> {
        self.directory.remove_leftovers(image.tables.checkpoint.next_log..=image.active.number())
    }

    /// No image may be read after this.
    pub fn close(&self) -> Result<()> {
        self.log.close()
    }
}
