//! Telling the application how far a long call has come, and letting it cancel.

use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;

use crate::{Error, Result};

/// How far a long call has come. See [`Database::with_progress`](crate::Database::with_progress).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being done.
    pub task: Task,
    /// The steps that are done. What a step is depends on the task.
    pub done: u64,
    /// The steps in all, if that is known.
    pub total: Option<u64>,
}

/// The work that a [`Progress`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Task {
    /// Putting a transaction's queued rows into the graph. That happens in `commit`, and also earlier, each
    /// time from 0, whenever the queue is full.
    Commit,
    /// Building or clearing indexes, in as many parts as memory requires, each from 0.
    Index,
    /// Copying the database into new files.
    Compaction,
    /// Writing a snapshot.
    Snapshot,
    /// Reading a snapshot. A step is a byte. A [`Check`](Self::Check) follows.
    Restore,
    /// Verifying a database.
    Check,
    /// Finding duplicates.
    Duplicates,
    /// Sampling the recall. A step is an item.
    Recall,
}

type Callback = dyn Fn(Progress) -> ControlFlow<()> + Send + Sync;

/// The application's callback, if it has given one.
#[derive(Clone, Default)]
pub(crate) struct Watcher(Option<Arc<Callback>>);

impl Watcher {
    pub fn new(callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(callback)))
    }

    pub fn tell(&self, progress: Progress) -> Result<()> {
        match &self.0 {
            Some(callback) if callback(progress).is_break() => Err(Error::Cancelled),
            _ => Ok(()),
        }
    }

    pub fn begin(&self, task: Task, total: Option<u64>) -> Result<Meter> {
        let progress = Progress { task, done: 0, total };
        self.tell(progress)?;
        Ok(Meter { watcher: self.clone(), progress, stride: 1.0, done: 0.0, silent: 0 })
    }
}

impl fmt::Debug for Watcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.0.is_some() { "Some(..)" } else { "None" })
    }
}

/// Counts the steps of one task.
pub(crate) struct Meter {
    watcher: Watcher,
    progress: Progress,
    /// How far one call of `advance(1)` goes.
    stride: f64,
    done: f64,
    /// The units since the watcher was last told.
    silent: u64,
}

impl Meter {
    /// The watcher hears of each hundredth part, and at least after this many units.
    const MAX_SILENT_UNITS: u64 = 512;

    /// Makes the steps that are left stand for `units`. Until then a unit is a step.
    pub fn spread_over(&mut self, units: usize) {
        self.stride = (self.progress.total.unwrap_or(0) as f64 - self.done) / units.max(1) as f64;
    }

    #[inline]
    pub fn advance(&mut self, units: u64) -> Result<()> {
        let total = self.progress.total.unwrap_or(u64::MAX);
        self.done += units as f64 * self.stride;
        self.silent += units;
        let done = total.min(self.done as u64);
        if self.silent < Self::MAX_SILENT_UNITS && done - self.progress.done <= total / 100 {
            return Ok(());
        }
        (self.progress.done, self.silent) = (done, 0);
        self.watcher.tell(self.progress)
    }

    /// Gives the watcher a chance to cancel now and then, during work that is not counted.
    pub fn pulse(&mut self) -> Result<()> {
        self.silent += 1;
        self.advance(0)
    }

    /// As [`advance`](Self::advance), after a long step that may count for nothing.
    pub fn tell(&mut self, units: usize) -> Result<()> {
        self.silent = Self::MAX_SILENT_UNITS;
        self.advance(units as u64)
    }

    /// The last chance to cancel.
    pub fn finish(&mut self) -> Result<()> {
        self.progress.done = self.progress.total.unwrap_or(self.done as u64);
        self.watcher.tell(self.progress)
    }
}
