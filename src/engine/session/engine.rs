//! What the threads of an open database share.
//!
//! Locks are taken in this order: `maintaining` or the follower, the writer's turn, `publishing`, `published`.
//! Readers take only the last, and only to clone a pointer, unless another process has committed.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use super::settings::Resources;
use crate::engine::cache::Version;
use crate::engine::state::Config;
use crate::graph::{Graph, Searcher};
use crate::store::{Directory, Follower, Guest, Recovery, Store, WriterLock};
use crate::system::{Errand, Mutex, RwLock, Turns};
use crate::{Error, Result};

const GRACE: Duration = Duration::from_millis(50);

/// What only the thread whose turn it is touches.
pub(crate) struct Writer {
    pub store: Store,
    pub graph: Graph,
}

/// Who has the writer's turn.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Holder {
    /// No one, or a call that will end it by itself.
    #[default]
    NoTransaction,
    TransactionOn(ThreadId),
    /// A transaction that may move between threads.
    OwnedTransaction,
}

/// How a read-only handle keeps up with the writer.
pub(crate) struct Following {
    pub guest: Arc<Guest>,
    pub follower: Mutex<Follower>,
    /// The guest's word for the published version, or 0 for none.
    pub seen: AtomicU64,
}

pub(crate) enum Role {
    Writer(Turns<Box<Writer>>),
    Reader(Box<Following>),
}

pub(crate) struct Engine {
    pub config: Arc<Config>,
    pub sync_commits: bool,
    pub recovery: Recovery,
    pub resources: Arc<Resources>,
    pub role: Role,
    /// For what does not depend on the generation.
    pub directory: Directory,
    /// Held through all work of maintenance. The generation that it guards changes only then.
    pub maintaining: Mutex<Directory>,
    /// Runs maintenance, or follows the writer, in the background.
    pub errand: Option<Errand>,
    /// Held while a version is replaced. The lock in it is there while this handle may write.
    pub publishing: Mutex<Option<WriterLock>>,
    pub published: RwLock<Arc<Version>>,
    pub notes: Notes,
}

/// What changes, and needs no order.
#[derive(Default)]
pub(crate) struct Notes {
    pub searchers: Mutex<Vec<Searcher>>,
    pub holder: Mutex<Holder>,
    /// The memory of the writer's graph, for statistics that must not wait for the writer.
    pub graph_memory: AtomicUsize,
    /// Those of the published version, for a forked child, which can take no lock.
    pub items: AtomicU64,
    pub format_version: AtomicU64,
    pub wants_sync: AtomicBool,
    /// After a failed compaction, as on a full disk, the next waits for this many reclaimable bytes.
    pub retry_at: AtomicU64,
    /// Why writes have stopped.
    pub stopped: OnceLock<String>,
    pub background_failure: Mutex<Option<String>>,
    /// Whether a thread is finishing the indexes, so that other commits need not.
    pub is_indexing: AtomicBool,
    pub is_closed: AtomicBool,
}

impl Engine {
    /// The last that this handle has written or seen.
    #[inline]
    pub fn version(&self) -> Arc<Version> {
        self.published.read().clone()
    }

    /// For the start of an event's message.
    pub fn name(&self) -> std::path::Display<'_> {
        self.directory.folder.path.display()
    }

    /// Publishes the version that `change` makes of the last, in every process. Returns the one that it replaces.
    pub fn publish(&self, change: impl FnOnce(&Version) -> Result<Version>) -> Result<Arc<Version>> {
        let mut lock = self.publishing.lock();
        let next = Arc::new(change(&self.version())?);
        if let Some(lock) = &mut *lock {
            self.stop_on_failure(lock.announce(&next.image))?;
        }
        self.notes.items.store(next.image.state().items, Relaxed);
        Ok(std::mem::replace(&mut *self.published.write(), next))
    }

    /// Drops a version whose files have been removed. Whoever lets go of those last must wait while the
    /// system frees them, so the calls that are under way get a moment to end first.
    pub fn retire(&self, version: Arc<Version>) {
        let start = Instant::now();
        while self.errand.is_some() && Arc::strong_count(&version) > 1 && start.elapsed() < GRACE {
            std::thread::sleep(GRACE / 50);
        }
    }

    pub fn with_searcher<R>(&self, work: impl FnOnce(&mut Searcher) -> R) -> R {
        let mut searcher = self.notes.searchers.lock().pop().unwrap_or_default();
        let result = work(&mut searcher);
        self.notes.searchers.lock().push(searcher);
        result
    }

    pub fn require_running(&self) -> Result<()> {
        self.notes.stopped.get().map_or(Ok(()), |cause| Err(Error::Stopped { cause: cause.clone() }))
    }

    /// Stops all writing if `result` is a failure of the disk or of a file. What the files then
    /// hold is not known until recovery has read them.
    pub fn stop_on_failure<T>(&self, result: Result<T>) -> Result<T> {
        if let Err(error @ (Error::Io { .. } | Error::Damaged { .. })) = &result {
            self.stop(error.to_string());
        }
        result
    }

    pub fn stop(&self, cause: String) {
        if self.notes.stopped.set(cause.clone()).is_ok() {
            log::error!("{}: writes have stopped: {cause}", self.name());
        }
        self.version().image.freeze();
        if let Role::Writer(turns) = &self.role {
            turns.close();
        }
    }

    pub fn note_background_failure(&self, work: &str, error: &Error) {
        let message = format!("{work} failed: {error}");
        if self.notes.background_failure.lock().replace(message.clone()).as_ref() != Some(&message) {
            log::warn!("{}: {message}", self.name());
        }
    }
}
