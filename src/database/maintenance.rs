//! Checkpoints, compaction and early syncs: when they are due, and the thread that runs them.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::{Condvar, Mutex};

use super::context::Version;
use super::lists;
use super::shared::{Shared, Writer};
use crate::Result;
use crate::store::{Directory, State};

/// Compaction starts by itself when one in this many bytes of the vectors is dead.
const WASTE_DIVISOR: u64 = 3;

/// It leaves fewer dead vectors than this alone.
const MIN_DEAD_VECTORS: usize = 256;

/// A writer waits for maintenance once the next log is this many times over its limit.
const MAX_LOG_FULLNESS: f64 = 1.5;

#[derive(Default)]
struct Requests {
    is_due: bool,
    wants_sync: bool,
    is_closing: bool,
}

#[derive(Default)]
pub(super) struct Schedule {
    /// If false, maintenance runs only when called. Simulations need that to repeat.
    pub has_thread: bool,
    requests: Mutex<Requests>,
    changed: Condvar,
    /// After a failed compaction, as on a full disk, the next waits for this many dead bytes.
    retry_at: AtomicU64,
}

impl Schedule {
    pub fn new(has_thread: bool) -> Self {
        Self { has_thread, ..Self::default() }
    }

    fn request(&self, change: impl FnOnce(&mut Requests)) {
        change(&mut self.requests.lock());
        self.changed.notify_all();
    }

    /// Wakes the writers that wait for room.
    pub fn notify(&self) {
        self.request(|_| ());
    }

    /// Has the segment synced ahead of its checkpoint. That also empties the disk's own cache, which a
    /// large commit would otherwise wait for.
    pub fn request_sync(&self) {
        self.request(|requests| (requests.is_due, requests.wants_sync) = (true, true));
    }

    pub fn close(&self) {
        self.request(|requests| requests.is_closing = true);
    }

    /// Waits for a request. Returns false when the database is closing.
    fn next(&self) -> bool {
        let mut requests = self.requests.lock();
        self.changed.wait_while(&mut requests, |requests| !requests.is_due && !requests.is_closing);
        requests.is_due = false;
        !requests.is_closing
    }
}

impl Shared {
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
            self.schedule.request(|requests| requests.is_due = true);
        }
    }

    fn needs_compaction(&self, state: &State) -> bool {
        state.dead_bytes >= self.schedule.retry_at.load(Relaxed).max(state.vector_bytes / WASTE_DIVISOR)
            && state.slots as usize - state.levels.nodes(0) >= MIN_DEAD_VECTORS
    }

    /// Does what is due.
    pub fn maintain(&self) -> Result<()> {
        let mut directory = self.maintaining.lock();
        if std::mem::take(&mut self.schedule.requests.lock().wants_sync) {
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
        image.awaits_checkpoint() && self.context.budget.log_fullness(image) >= MAX_LOG_FULLNESS
    }

    /// Keeps the logs bounded when commits outrun checkpoints.
    pub fn wait_for_room(&self) -> Result<()> {
        self.require_writable()?;
        let must_wait = || self.logs_are_full() && self.stopped.get().is_none();
        match (must_wait(), self.schedule.has_thread) {
            (true, true) => {
                self.schedule.changed.wait_while(&mut self.schedule.requests.lock(), |_| must_wait())
            }
            (true, false) => self.maintain()?,
            (false, _) => {}
        }
        Ok(())
    }

    pub fn rotate_if_full(&self, writer: &mut Writer) -> Result<()> {
        if self.context.budget.log_fullness(&self.version().image) >= 1.0 {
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
