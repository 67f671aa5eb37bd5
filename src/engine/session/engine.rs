//! What the threads of an open database share.
//!
//! Locks are taken in this order: `maintaining`, `writer`, `published`. Readers take only the
//! last, and only to clone a pointer.

use std::ops::{Deref, DerefMut};
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, OnceLock};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard, RwLock};

use super::Schedule;
use crate::engine::cache::Version;
use crate::engine::state::Config;
use crate::graph::{Graph, Searcher};
use crate::store::{Directory, Lock, Recovery, Store};
use crate::system::Workers;
use crate::{Error, Result};

const GRACE: Duration = Duration::from_millis(50);

/// What only the holder of the write lock touches.
pub(crate) struct Writer {
    pub store: Store,
    pub graph: Graph,
}

pub(crate) struct Engine {
    pub config: Config,
    pub sync_commits: bool,
    pub recovery: Recovery,
    pub search_workers: Workers,
    pub searchers: Mutex<Vec<Searcher>>,
    pub published: RwLock<Arc<Version>>,
    /// `None` if read-only.
    pub writer: Option<Mutex<Writer>>,
    pub writing_thread: Mutex<Option<ThreadId>>,
    /// The memory of the writer's graph, for statistics that must not wait for the writer.
    pub graph_memory: AtomicUsize,
    /// Held through all work of maintenance. The generation that it guards changes only then.
    pub maintaining: Mutex<Directory>,
    /// For what does not depend on the generation.
    pub directory: Directory,
    pub schedule: Schedule,
    /// Why writes have stopped.
    pub stopped: OnceLock<String>,
    /// Last, so that it outlives the files.
    pub _lock: Lock,
}

impl Engine {
    pub fn version(&self) -> Arc<Version> {
        self.published.read().clone()
    }

    /// Publishes the version that `change` makes of the latest. Returns the one that it replaces.
    pub fn publish(&self, change: impl FnOnce(&Version) -> Version) -> Arc<Version> {
        let mut published = self.published.write();
        let next = Arc::new(change(&published));
        std::mem::replace(&mut *published, next)
    }

    /// Drops a version whose files have been removed. Whoever lets go of those last must wait while the
    /// system frees them, so the calls that are under way get a moment to end first.
    pub fn retire(&self, version: Arc<Version>) {
        let start = Instant::now();
        while self.schedule.has_thread && Arc::strong_count(&version) > 1 && start.elapsed() < GRACE {
            std::thread::sleep(GRACE / 50);
        }
    }

    pub fn with_searcher<R>(&self, work: impl FnOnce(&mut Searcher) -> R) -> R {
        let mut searcher = self.searchers.lock().pop().unwrap_or_default();
        let result = work(&mut searcher);
        self.searchers.lock().push(searcher);
        result
    }

    /// Fails unless this thread could take the write lock and write.
    pub fn require_writable(&self) -> Result<&Mutex<Writer>> {
        let writer = self.writer.as_ref().ok_or(Error::ReadOnly)?;
        if *self.writing_thread.lock() == Some(std::thread::current().id()) {
            return Err(Error::Misuse("this thread's own transaction is open: commit or drop it first"));
        }
        self.require_running()?;
        Ok(writer)
    }

    pub fn require_running(&self) -> Result<()> {
        self.stopped.get().map_or(Ok(()), |cause| Err(Error::Stopped { cause: cause.clone() }))
    }

    pub fn lock_writer(&self) -> Result<WriterGuard<'_>> {
        let writer = self.require_writable()?.lock();
        self.require_running()?;
        *self.writing_thread.lock() = Some(std::thread::current().id());
        Ok(WriterGuard { engine: self, writer })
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
        self.stopped.get_or_init(|| cause);
        self.version().image.freeze();
        self.schedule.notify();
    }
}

pub(crate) struct WriterGuard<'a> {
    engine: &'a Engine,
    writer: MutexGuard<'a, Writer>,
}

impl Deref for WriterGuard<'_> {
    type Target = Writer;

    fn deref(&self) -> &Writer {
        &self.writer
    }
}

impl DerefMut for WriterGuard<'_> {
    fn deref_mut(&mut self) -> &mut Writer {
        &mut self.writer
    }
}

impl Drop for WriterGuard<'_> {
    fn drop(&mut self) {
        self.engine.graph_memory.store(self.writer.graph.memory(), std::sync::atomic::Ordering::Relaxed);
        *self.engine.writing_thread.lock() = None;
    }
}
