//! When a new log, a checkpoint or a compaction is due.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::engine::{Engine, Writer};
use crate::Result;
use crate::engine::cache::Version;
use crate::store::Image;

/// Compaction starts by itself when one in this many bytes of the vectors is dead.
const WASTE_DIVISOR: u64 = 3;

/// It leaves fewer dead vectors than this alone.
const MIN_DEAD_VECTORS: usize = 256;

/// It also starts when the tables have this many spare bytes for each that they need. In steady use they have
/// one or two: a checkpoint writes beside the pages that it replaces.
const SPARE_RATIO: u64 = 3;

/// It leaves less than this in the tables alone.
const MIN_SPARE_BYTES: u64 = 4 << 20;

/// A writer waits for maintenance once the next log is this many times over its limit.
const MAX_LOG_FULLNESS: f64 = 1.5;

/// About how much a compaction would return.
pub(crate) fn reclaimable_bytes(image: &Image) -> u64 {
    image.state().dead_bytes + image.needed_and_spare_bytes().1
}

impl Engine {
    fn request_maintenance(&self) {
        if let Some(errand) = &self.errand {
            errand.request(Duration::ZERO);
        }
    }

    /// Has the segment synced ahead of its checkpoint. That also empties the disk's own cache, which a
    /// large commit would otherwise wait for.
    pub fn request_sync(&self) {
        self.notes.wants_sync.store(true, Relaxed);
        self.request_maintenance();
    }

    pub fn request_maintenance_if_due(&self) {
        let image = &self.version().image;
        if image.awaits_checkpoint() || self.needs_compaction(image) {
            self.request_maintenance();
        }
    }

    pub fn needs_compaction(&self, image: &Image) -> bool {
        let (state, (needed, spare)) = (image.state(), image.needed_and_spare_bytes());
        let has_dead_vectors = state.dead_bytes >= state.vector_bytes / WASTE_DIVISOR
            && state.slots as usize - state.levels.nodes(0) >= MIN_DEAD_VECTORS;
        // The vectors count too, because they would be copied.
        let has_loose_tables =
            spare >= needed * SPARE_RATIO + state.vector_bytes / WASTE_DIVISOR + MIN_SPARE_BYTES;
        (has_dead_vectors || has_loose_tables)
            && reclaimable_bytes(image) >= self.notes.retry_at.load(Relaxed)
    }

    pub fn logs_are_full(&self) -> bool {
        let image = &self.version().image;
        image.awaits_checkpoint() && self.config.budget.log_fullness(image) >= MAX_LOG_FULLNESS
    }

    pub fn rotate_if_full(&self, writer: &mut Writer) -> Result<()> {
        if self.config.budget.log_fullness(&self.version().image) >= 1.0 {
            self.rotate(writer)
        } else {
            Ok(())
        }
    }

    /// Seals the log for a checkpoint, unless it is empty or another is still waiting for one.
    pub fn rotate(&self, writer: &mut Writer) -> Result<()> {
        let mut image = self.version().image.clone();
        if image.awaits_checkpoint() || image.active_log().bytes() == 0 {
            return Ok(());
        }
        self.stop_on_failure(writer.store.rotate(&mut image))?;
        self.publish(|last| Ok(Version { image, ..last.clone() }))?;
        self.request_maintenance_if_due();
        Ok(())
    }
}
