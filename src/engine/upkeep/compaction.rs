//! Compaction: writing the next generation of files while the database is in use.
//!
//! The bulk is copied from one image, with no lock that a reader or the writer needs. Only the
//! commits made meanwhile are copied under the write lock, and then the manifest is switched.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::transcribe::{Renumbering, names_dead_slot, steps_of};
use crate::Result;
use crate::engine::cache::Version;
use crate::engine::session::{Engine, Turn, reclaimable_bytes};
use crate::progress::{Task, Watcher};
use crate::store::{Access, Directory, Image, Record, State, Store, write_generation};
use crate::system::Deadline;

/// The commits made meanwhile go to the new log in frames of about this size.
const FRAME_BYTES: usize = 1 << 20;

impl Engine {
    /// `directory` is the content of the maintenance lock. A failure before the switch changes nothing, and
    /// writes go on.
    pub fn compact(self: &Arc<Self>, directory: &mut Directory, watcher: &Watcher) -> Result<()> {
        self.require_running()?;
        let (next, start, reclaimable) =
            (directory.next_generation(), Instant::now(), reclaimable_bytes(&self.version().image));
        log::info!("{}: compacting, to reclaim about {reclaimable} bytes", self.name());
        // What a failed clean-up leaves, the next attempt or the next open removes.
        let (mut turn, store, version) =
            self.prepare(&next, watcher).inspect_err(|_| drop(next.discard()))?;

        let image = version.image.clone();
        let switched = self.stop_on_failure(next.switch()).and_then(|()| self.publish(|_| Ok(version)));
        let old = switched.inspect_err(|_| image.freeze())?;
        *directory = next;
        old.image.freeze();
        turn.graph.reset(image.state().levels);
        turn.store = store;
        self.notes.retry_at.store(0, Relaxed);
        let removed = self.stop_on_failure(directory.remove_leftovers(image.log_numbers()));
        drop(turn);
        log::info!("{}: compaction took {:.1?}", self.name(), start.elapsed());
        self.retire(old);
        removed
    }

    /// Does all that comes before the switch.
    fn prepare(self: &Arc<Self>, next: &Directory, watcher: &Watcher) -> Result<(Turn, Store, Version)> {
        let (config, before) = (&self.config, self.version().image.clone());
        let meter = &mut watcher.begin(Task::Compaction, Some(steps_of(&before)))?;
        let renumbering = Renumbering::new(config, &before, meter)?;
        next.discard()?;
        write_generation(next, config.schema.vector_bytes(), config.budget.tables(), |sink| {
            renumbering.transcribe(&before, sink, meter)
        })?;
        let (mut store, mut image, _) = config.opening(Access::Write).open_writable(next)?;
        image.search = self.make_search_file(next, &image);
        meter.finish()?;

        let turn = self.take_turn(Deadline::NEVER)?;
        catch_up(&before, &self.version().image, &renumbering, &mut store, &mut image)?;
        next.prepare_switch()?;
        Ok((turn, store, Version::new(config, image)?))
    }
}

/// Repeats each commit between `before` and `latest`, so that their numbers stay, and makes them durable.
fn catch_up(
    before: &Image,
    latest: &Image,
    renumbering: &Renumbering,
    store: &mut Store,
    image: &mut Image,
) -> Result<()> {
    for record in latest.records_since(before) {
        match record {
            Record::Vector(vector) => store.append_vectors(image, [vector].into_iter())?,
            Record::Commit(bytes) => {
                let state = State::of_commit(bytes).ok_or_else(|| names_dead_slot(latest))?;
                let dead_bytes = state.dead_bytes.saturating_sub(before.state().dead_bytes);
                store.commit(
                    image,
                    State { dead_bytes, dropped_bytes: 0, ..renumbering.state(state) },
                    false,
                )?;
            }
            _ => renumbering.record(record, &mut store.batch).ok_or_else(|| names_dead_slot(latest))?,
        }
        if store.batch.len() >= FRAME_BYTES {
            store.write_batch(image)?;
        }
    }
    store.flush()
}
