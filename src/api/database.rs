//! The handle of an open database.

use std::fmt;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::thread::JoinHandle;

use parking_lot::{Mutex, RwLock};

use super::{Stats, Transaction, View};
use crate::engine::cache::Version;
use crate::engine::session::{Engine, Schedule, Writer};
use crate::engine::state::Config;
use crate::engine::upkeep::snapshot;
use crate::graph::Graph;
use crate::store::{Access, Directory, Lock};
use crate::system::Workers;
use crate::{Error, Hit, Item, Key, Result, Schema, Search, Vector};

/// An open database. Share it between threads by reference or in an `Arc`.
///
/// Each read here sees the latest commit. For several reads of one state, take a [`view`](Self::view).
pub struct Database {
    pub(crate) engine: Arc<Engine>,
    maintenance: Option<JoinHandle<()>>,
    is_closed: bool,
}

impl Database {
    pub(crate) fn start(
        (threads, sync_commits, maintenance_thread): (usize, bool, bool),
        config: Config,
        directory: Directory,
        lock: Lock,
    ) -> Result<Self> {
        let access = if config.budget.read_only { Access::Read } else { Access::Write };
        let (store, image, recovery) = config.opening(access).open(&directory)?;
        if let Some(store) = &store {
            directory
                .settle()
                .and_then(|()| store.remove_leftovers(&image))
                .inspect_err(|_| image.freeze())?;
        }

        let graph = || Graph::new(config.schema.graph_settings(), image.state().levels, threads);
        let engine = Arc::new(Engine {
            sync_commits,
            recovery,
            search_workers: Workers::new(threads),
            searchers: Mutex::default(),
            writer: store.map(|store| Mutex::new(Writer { store, graph: graph() })),
            writing_thread: Mutex::default(),
            graph_memory: 0.into(),
            published: RwLock::new(Arc::new(Version::new(&config, image))),
            maintaining: Mutex::new(directory.clone()),
            directory,
            schedule: Schedule::new(maintenance_thread),
            stopped: std::sync::OnceLock::new(),
            config,
            _lock: lock,
        });
        let mut maintenance = None;
        if engine.writer.is_some() && engine.schedule.has_thread {
            let (builder, own) =
                (std::thread::Builder::new().name("knndb-maintenance".into()), engine.clone());
            maintenance = Some(
                builder
                    .spawn(move || own.run_maintenance())
                    .map_err(|error| Error::io(&engine.directory.path, error))?,
            );
            engine.request_maintenance_if_due();
        }
        Ok(Self { engine, maintenance, is_closed: false })
    }

    /// What the database fixed at its creation.
    pub fn schema(&self) -> &Schema {
        &self.engine.config.schema
    }

    /// Begins a transaction, once any other thread's has ended. Readers go on meanwhile.
    pub fn begin_write(&self) -> Result<Transaction<'_>> {
        Transaction::begin(&self.engine)
    }

    /// The state after the latest commit, for several reads that must agree.
    pub fn view(&self) -> View<'_> {
        View { engine: &self.engine, version: self.engine.version() }
    }

    /// The number of items.
    pub fn len(&self) -> u64 {
        self.view().len()
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.view().is_empty()
    }

    /// Whether an item has this key.
    pub fn contains(&self, key: impl Into<Key>) -> Result<bool> {
        self.view().contains(key)
    }

    /// The item with this key.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Item>> {
        self.view().get(key)
    }

    /// The `k` items nearest to `query`. See [`View::search`].
    pub fn search<'v>(&self, query: impl Into<Vector<'v>>, k: usize) -> Result<Vec<Hit>> {
        self.view().search(query, k)
    }

    /// A search with settings. See [`View::search_with`].
    pub fn search_with<'v>(&self, query: impl Into<Vector<'v>>, search: &Search<'_>) -> Result<Vec<Hit>> {
        self.view().search_with(query, search)
    }

    /// A search with an item's own vector. See [`View::search_key`].
    pub fn search_key(&self, key: impl Into<Key>, search: &Search<'_>) -> Result<Vec<Hit>> {
        self.view().search_key(key, search)
    }

    /// Many searches on many threads. See [`View::search_batch`].
    pub fn search_batch<'v>(
        &self,
        queries: impl IntoIterator<Item = impl Into<Vector<'v>>>,
        search: &Search<'_>,
    ) -> Result<Vec<Vec<Hit>>> {
        self.view().search_batch(queries, search)
    }

    /// An item's nearest neighbours in the graph. See [`View::neighbors`].
    pub fn neighbors(&self, key: impl Into<Key>) -> Result<Vec<Hit>> {
        self.view().neighbors(key)
    }

    /// The items that have this one as a neighbour. See [`View::reverse_neighbors`].
    pub fn reverse_neighbors(&self, key: impl Into<Key>) -> Result<Vec<Hit>> {
        self.view().reverse_neighbors(key)
    }

    /// All items as of now, in the order of their keys.
    pub fn iter(&self) -> impl Iterator<Item = Result<Item>> + Send + use<'_> {
        self.view().iter()
    }

    /// All keys as of now, in order.
    pub fn keys(&self) -> impl Iterator<Item = Result<Key>> + Send + use<'_> {
        self.view().keys()
    }

    /// The highest key.
    pub fn last_key(&self) -> Result<Option<Key>> {
        self.view().last_key()
    }

    /// Sizes and counts. This waits for nothing.
    pub fn stats(&self) -> Result<Stats> {
        Stats::of(&self.engine)
    }

    /// Makes every commit so far durable. Only needed with [`Options::sync_commits`](crate::Options::sync_commits) off.
    pub fn flush(&self) -> Result<()> {
        self.engine.flush()
    }

    /// Folds the log into the tables now. This also happens by itself, as the log fills.
    pub fn checkpoint(&self) -> Result<()> {
        self.engine.checkpoint()
    }

    /// Rewrites the files without removed and replaced items, while reads and writes go on. It
    /// needs room for a second copy. This also happens by itself, once a third of the stored
    /// vectors' bytes, and at least 256 vectors, are dead.
    pub fn compact(&self) -> Result<()> {
        self.engine.require_writable()?;
        self.engine.compact(&mut self.engine.maintaining.lock(), || ())
    }

    /// Writes the state after the latest commit to one file, while reads and writes go on. The
    /// file appears whole and durable or not at all, and replaces any that is at `path`.
    pub fn snapshot(&self, path: impl AsRef<Path>) -> Result<()> {
        let Engine { config, directory, .. } = &*self.engine;
        if directory.holds(path.as_ref()) {
            return Err(Error::AlreadyExists { path: path.as_ref().into() });
        }
        snapshot::write_file(config, &self.engine.version().image, &directory.disk, path.as_ref())
    }

    /// Writes a snapshot to any stream.
    pub fn snapshot_to(&self, out: impl Write) -> Result<()> {
        snapshot::write_stream(&self.engine.config, &self.engine.version().image, out)
    }

    /// Finishes any maintenance that is due, folds the log into the tables, and releases the lock.
    /// Dropping the handle does the same but cannot report an error.
    pub fn close(mut self) -> Result<()> {
        self.finish()
    }

    fn finish(&mut self) -> Result<()> {
        let Some(writer) = self.engine.writer.as_ref().filter(|_| !self.is_closed) else { return Ok(()) };
        self.is_closed = true;
        self.engine.schedule.close();
        self.maintenance.take().map(JoinHandle::join);
        // A transaction that was leaked holds the lock for ever.
        if writer.is_locked() {
            self.engine.stop("a transaction was leaked".into());
            return self.engine.require_running();
        }
        let finished = self.engine.finish();
        finished.and(writer.lock().store.close())
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        // Recovery does whatever is left undone.
        let _ = self.finish();
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database")
            .field("path", &self.engine.directory.path)
            .field("schema", self.schema())
            .finish_non_exhaustive()
    }
}
