//! Compaction: writing the next generation of files while the database is in use.
//!
//! The bulk is copied from one image, with no lock that a reader or the writer needs. Only the
//! commits made meanwhile are copied under the write lock, and then the manifest is switched.

use super::transcribe::{Renumbering, names_dead_slot};
use crate::engine::cache::Version;
use crate::engine::session::Engine;
use crate::store::{Access, Directory, Image, Record, State, Store, write_generation};
use crate::{Error, Result};

/// The commits made meanwhile go to the new log in frames of about this size.
const FRAME_BYTES: usize = 1 << 20;

impl Engine {
    /// `directory` is the content of the maintenance lock. `meanwhile` runs after the bulk is
    /// copied, for tests to commit at that point. A failure before the switch changes nothing, and
    /// writes go on.
    pub fn compact(&self, directory: &mut Directory, meanwhile: impl FnOnce()) -> Result<()> {
        self.require_running()?;
        let next = directory.next_generation();
        let prepared = self.copy_bulk(&next).and_then(|(before, renumbering, mut store, mut image)| {
            meanwhile();
            let writer = self.lock_writer()?;
            catch_up(&before, &self.version().image, &renumbering, &mut store, &mut image)?;
            next.prepare_switch()?;
            Ok((writer, store, image))
        });
        // What a failed clean-up leaves, the next attempt or the next open removes.
        let (mut writer, store, image) = prepared.inspect_err(|_| drop(next.discard()))?;

        self.stop_on_failure(next.switch()).inspect_err(|_| image.freeze())?;
        *directory = next;
        self.version().image.freeze();
        writer.graph.reset(image.state().levels);
        writer.store = store;
        let old = self.publish(|_| Version::new(&self.config, image.clone()));
        self.schedule.notify();
        let removed = self.stop_on_failure(writer.store.remove_leftovers(&image));
        drop(writer);
        self.retire(old);
        removed
    }

    fn copy_bulk(&self, next: &Directory) -> Result<(Image, Renumbering, Store, Image)> {
        let (config, before) = (&self.config, self.version().image.clone());
        let renumbering = Renumbering::new(config, &before)?;
        next.discard()?;
        write_generation(next, config.schema.vector_bytes(), config.budget.tables(), |sink| {
            renumbering.transcribe(&before, sink)
        })?;
        let (store, image, _) = config.opening(Access::Write).open(next)?;
        Ok((before, renumbering, store.ok_or(Error::ReadOnly)?, image))
    }
}

/// Repeats what was committed between `before` and `latest`, as one durable transaction.
fn catch_up(
    before: &Image,
    latest: &Image,
    renumbering: &Renumbering,
    store: &mut Store,
    image: &mut Image,
) -> Result<()> {
    if latest.state().commits == before.state().commits {
        return Ok(());
    }
    for record in latest.records_since(before) {
        match record {
            Record::Vector(vector) => store.append_vectors(image, [vector].into_iter())?,
            _ => renumbering.record(record, &mut store.batch).ok_or_else(|| names_dead_slot(latest))?,
        }
        if store.batch.len() >= FRAME_BYTES {
            store.write_batch(image)?;
        }
    }
    let dead_bytes = latest.state().dead_bytes.saturating_sub(before.state().dead_bytes);
    store.commit(image, State { dead_bytes, ..renumbering.state(*latest.state()) }, true)
}
