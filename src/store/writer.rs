//! Adding a transaction to the files.

use super::directory::Directory;
use super::image::Image;
use super::log::{Batch, LogWriter, Record};
use super::state::State;
use crate::Result;

/// The writer's side of the files. A transaction starts from the latest image, and each call moves
/// its own copy of that forward. After an error from the disk, only [`roll_back`](Self::roll_back)
/// may be called.
pub(crate) struct Store {
    pub(super) directory: Directory,
    pub(super) log: LogWriter,
    /// Records that no image shows yet.
    pub batch: Batch,
}

impl Store {
    /// Gives the vectors the next slots.
    pub fn append_vectors<'v>(
        &mut self,
        image: &mut Image,
        vectors: impl Iterator<Item = &'v [u8]> + Clone,
    ) -> Result<()> {
        image.segment.append(vectors.clone())?;
        vectors.for_each(|vector| self.batch.push(Record::Vector(vector)));
        Ok(())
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
        let active = self.log.view(State { dropped_bytes: 0, ..image.active.state });
        image.sealed = Some(std::mem::replace(&mut image.active, active));
        Ok(())
    }
}
