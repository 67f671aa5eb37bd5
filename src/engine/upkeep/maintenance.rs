//! Checkpoints, compaction and early syncs: when they are due, and the thread that runs them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::Relaxed;

use crate::Result;
use crate::engine::cache::Version;
use crate::engine::session::{Engine, Writer};
use crate::engine::state::lists;
use crate::store::{Directory, State};

/// Compaction starts by itself when one in this many bytes of the vectors is dead.
const WASTE_DIVISOR: u64 = 3;

/// It leaves fewer dead vectors than this alone.
const MIN_DEAD_VECTORS: usize = 256;

/// A writer waits for maintenance once the next log is this many times over its limit.
const MAX_LOG_FULLNESS: f64 = 1.5;

impl Engine {
    /// The body of the maintenance thread. A failure stops writes, and the next write reports it.
    pub fn run_maintenance(&self) {
        while self.schedule.next() {
            if catch_unwind(AssertUnwindSafe(|| drop(self.maintain()))).is_err() {
                self.stop("maintenance panicked".into());
            }
        }
    }

    pub fn request_maintenance_if_due(&self) {
        let version = self.version();
        if version.image.awaits_checkpoint() || self.needs_compaction(version.image.state()) {
            self.schedule.request_maintenance();
        }
    }

    fn needs_compaction(&self, state: &State) -> bool {
        state.dead_bytes >= self.schedule.retry_at.load(Relaxed).max(state.vector_bytes / WASTE_DIVISOR)
            && state.slots as usize - state.levels.nodes(0) >= MIN_DEAD_VECTORS
    }

    /// Does what is due.
    pub fn maintain(&self) -> Result<()> {
        let mut directory = self.maintaining.lock();
        if self.schedule.take_sync_request() {
            self.require_running()?;
            self.stop_on_failure(self.version().image.sync_segment())?;
        }
        let state = *self.version().image.state();
        if self.needs_compaction(&state) {
            let failed = self.compact(&mut directory, || ()).is_err();
            self.schedule.retry_at.store(if failed { state.dead_bytes * 2 } else { 0 }, Relaxed);
        }
        self.fold_sealed_log(&directory)
    }

    pub fn logs_are_full(&self) -> bool {
        let image = &self.version().image;
        image.awaits_checkpoint() && self.config.budget.log_fullness(image) >= MAX_LOG_FULLNESS
    }

    /// Keeps the logs bounded when commits outrun checkpoints.
    pub fn wait_for_room(&self) -> Result<()> {
        self.require_writable()?;
        let must_wait = || self.logs_are_full() && self.stopped.get().is_none();
        match (must_wait(), self.schedule.has_thread) {
            (true, true) => self.schedule.wait_while(must_wait),
            (true, false) => self.maintain()?,
            (false, _) => {}
        }
        Ok(())
    }

    pub fn rotate_if_full(&self, writer: &mut Writer) -> Result<()> {
        if self.config.budget.log_fullness(&self.version().image) >= 1.0 {
            self.rotate(writer)
        } else {
            Ok(())
        }
    }

    /// Seals the log for a checkpoint, unless it is empty or another is still waiting for one.
    fn rotate(&self, writer: &mut Writer) -> Result<()> {
        let mut next = Version::clone(&self.version());
        if next.image.awaits_checkpoint() || next.image.active_log().bytes() == 0 {
            return Ok(());
        }
        self.stop_on_failure(writer.store.rotate(&mut next.image))?;
        self.publish(|_| next);
        self.request_maintenance_if_due();
        Ok(())
    }

    fn fold_sealed_log(&self, directory: &Directory) -> Result<()> {
        self.require_running()?;
        let image = self.version().image.clone();
        if !image.awaits_checkpoint() {
            return Ok(());
        }
        let tables = self.stop_on_failure(image.checkpoint(directory, &|id, history, out| {
            Ok(lists::fold(&image, id, &history)?.map(|list| list.encode(out)).is_some())
        }))?;
        let old = self.publish(|latest| {
            let mut next = latest.clone();
            next.image.adopt(tables);
            next
        });
        self.schedule.notify();
        self.retire(old);
        Ok(())
    }

    /// Folds all that has been committed so far into the tables.
    pub fn checkpoint(&self) -> Result<()> {
        self.require_writable()?;
        let directory = self.maintaining.lock();
        self.fold_sealed_log(&directory)?;
        self.rotate(&mut *self.lock_writer()?)?;
        self.fold_sealed_log(&directory)
    }

    pub fn flush(&self) -> Result<()> {
        let mut writer = self.lock_writer()?;
        // The lock is held until writes have stopped, so that no other thread retries a failed sync.
        self.stop_on_failure(writer.store.flush())
    }

    /// The last work on a writable database, after its thread has ended.
    pub fn finish(&self) -> Result<()> {
        self.flush()?;
        if std::thread::panicking() {
            return Ok(());
        }
        self.maintain()?;
        self.checkpoint()
    }
}
