//! Checkpoints, and the work that is done in the background.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::search_file::{changes_to_record, serving};
use crate::engine::session::{Engine, Role, reclaimable_bytes};
use crate::engine::state::lists;
use crate::engine::write::Pending;
use crate::progress::Watcher;
use crate::store::{Directory, History};
use crate::system::Deadline;
use crate::{Error, Result};

/// An idle reader catches up this often, so that it holds no old files or pages.
pub(super) const FOLLOW_EVERY: Duration = Duration::from_millis(200);
const FOLLOW_AFTER_FAILURE: Duration = Duration::from_secs(5);

impl Engine {
    /// What the background thread does for this handle.
    pub(super) fn run_errand(self: &Arc<Self>) {
        let work = || match &self.role {
            Role::Writer(_) => {
                if let Err(error) = self.maintain(&Watcher::default())
                    && !matches!(error, Error::Stopped { .. })
                {
                    self.note_background_failure("maintenance", &error);
                }
            }
            Role::Reader(following) => {
                let mut delay = FOLLOW_EVERY;
                if let Err(error) = following.guest.give_way().and_then(|()| self.latest()) {
                    self.note_background_failure("following the writer", &error);
                    delay = FOLLOW_AFTER_FAILURE;
                }
                if let Some(errand) = self.errand.as_ref().filter(|_| following.guest.may_meet_writers()) {
                    errand.request(delay);
                }
            }
        };
        if catch_unwind(AssertUnwindSafe(work)).is_err() {
            self.stop("maintenance panicked".into());
        }
        if let Err(error) = self.fit_budget() {
            self.note_background_failure("giving memory back", &error);
        }
    }

    /// Gives back what another handle's arrival or growth has taken from this one's share.
    fn fit_budget(self: &Arc<Self>) -> Result<()> {
        if !self.version().fits(&self.config) {
            self.publish(|last| last.fitted(&self.config))?;
        }
        self.version().fields.limit(self.config.budget.columns());
        let room = self.config.budget.lists(&self.version().image);
        // A transaction that is under way sees to it by itself.
        if self.notes.graph_memory.load(Relaxed) > room
            && let Ok(mut turn) = self.take_turn(Deadline::after(Duration::ZERO))
        {
            turn.graph.limit_memory(room);
        }
        Ok(())
    }

    /// Does what is due. A compaction that fails or is cancelled changes nothing, so it is no error here.
    pub fn maintain(self: &Arc<Self>, watcher: &Watcher) -> Result<()> {
        let mut directory = self.maintaining.lock();
        if self.notes.wants_sync.swap(false, Relaxed) {
            self.require_running()?;
            self.stop_on_failure(self.version().image.sync_segment())?;
        }
        let (is_due, reclaimable) = {
            let image = &self.version().image;
            (self.needs_compaction(image), reclaimable_bytes(image))
        };
        if is_due && let Err(error) = self.compact(&mut directory, watcher) {
            self.notes.retry_at.store(reclaimable * 2, Relaxed);
            if !matches!(error, Error::Cancelled | Error::Stopped { .. }) {
                self.note_background_failure("compaction", &error);
            }
        }
        self.fold_sealed_log(&directory)
    }

    /// Keeps the logs bounded when commits outrun checkpoints. A writer that has time makes the checkpoint itself
    /// if no one has begun it, since the background thread may be busy with another database.
    pub fn wait_for_room(&self, deadline: Deadline) -> Result<()> {
        self.require_writable(deadline)?;
        while self.logs_are_full() {
            self.require_running()?;
            let has_time = deadline == Deadline::NEVER || self.errand.is_none();
            match self.maintaining.try_lock().filter(|_| has_time) {
                Some(directory) => self.fold_sealed_log(&directory)?,
                None if deadline.has_passed() => return Err(Error::Busy),
                None => std::thread::sleep(Duration::from_millis(1)),
            }
        }
        Ok(())
    }

    /// Builds and clears what a commit has left of the indexes, in transactions of its own.
    /// What is left if this fails, or is cancelled, falls to the next commit.
    pub fn finish_indexes(self: &Arc<Self>, watcher: &Watcher) {
        if self.notes.is_indexing.swap(true, Relaxed) {
            return;
        }
        let work = || loop {
            self.wait_for_room(Deadline::NEVER)?;
            let mut pending = Pending::begin(self, watcher, Deadline::NEVER)?;
            pending.work_on_indexes();
            pending.commit()?;
            if !pending.has_unfinished_indexes() {
                return Ok(());
            }
        };
        let finished = catch_unwind(AssertUnwindSafe(work));
        self.notes.is_indexing.store(false, Relaxed);
        match finished {
            Ok(Ok(()) | Err(Error::Cancelled)) => {}
            Ok(Err(error)) => self.note_background_failure("indexing", &error),
            Err(panic) => std::panic::resume_unwind(panic),
        }
    }

    /// `directory` is the content of the maintenance lock.
    fn fold_sealed_log(&self, directory: &Directory) -> Result<()> {
        self.require_running()?;
        let (mut image, start) = (self.version().image.clone(), Instant::now());
        let (Some(sealed), folded) = (image.at_seal(), *image.log_numbers().start()) else { return Ok(()) };
        let changes = self.stop_on_failure(changes_to_record(&self.config, &sealed))?;
        let fold = |id, history: History<'_>, out: &mut Vec<u8>| {
            let Some(list) = lists::fold(&sealed, id, &history)? else { return Ok(false) };
            match history.whole.filter(|_| history.amendments.is_empty()) {
                Some(unchanged) => out.extend_from_slice(unchanged),
                None => list.encode(out),
            }
            Ok(true)
        };
        // Readers in other processes look for a new search file only when they hear of a checkpoint.
        let (tables, search) = self.resources.workers.both(
            || self.stop_on_failure(sealed.checkpoint(changes.as_ref(), &fold)),
            || changes.is_none().then(|| self.make_search_file(directory, &sealed))?,
        );
        image.search = search.or(image.search.take());
        image.adopt(tables?);
        let old = self.publish(|last| Ok(last.rebased(&self.config, &image)))?;
        self.stop_on_failure(directory.remove_log(folded))?;
        log::debug!("{}: checkpoint of log {folded} took {:.1?}", self.name(), start.elapsed());
        self.request_maintenance_if_due();
        self.retire(old);
        Ok(())
    }

    /// Folds all that has been committed so far into the tables.
    pub fn checkpoint(self: &Arc<Self>) -> Result<()> {
        self.require_writable(Deadline::NEVER)?;
        let directory = self.maintaining.lock();
        self.fold_sealed_log(&directory)?;
        self.rotate(&mut *self.take_turn(Deadline::NEVER)?)?;
        let image = self.version().image.clone();
        if image.awaits_checkpoint() {
            return self.fold_sealed_log(&directory);
        }
        if serving(&image).is_none()
            && let Some(file) = self.make_search_file(&directory, &image.without_logs())
        {
            self.publish(|last| {
                let mut next = last.clone();
                next.image.search = Some(file);
                next.fitted(&self.config)
            })?;
        }
        Ok(())
    }

    pub fn flush(self: &Arc<Self>) -> Result<()> {
        let mut turn = self.take_turn(Deadline::NEVER)?;
        // The turn is kept until writes have stopped, so that no other thread retries a failed sync.
        self.stop_on_failure(turn.store.flush())
    }
}
