//! The handle of an open database.

use std::fmt;
use std::io::Write;
use std::ops::{ControlFlow, RangeBounds};
use std::path::Path;
use std::time::Duration;

use super::handle::Handle;
use super::{Graph, Items, Stats, Transaction, View};
use crate::engine::upkeep::snapshot;
use crate::progress::Watcher;
use crate::system::Deadline;
use crate::{Error, Filter, Hit, Item, Key, Progress, Recall, Result, Schema, Search, Vector};

/// An open database. Clones are cheap and share everything; the files close with the last.
///
/// Each read here sees the latest commit. For several reads of one state, take a [`view`](Self::view).
///
/// A child process that inherits a handle through `fork` can read through it, as through a read-only one. Its
/// writes fail with [`Error::Forked`].
#[derive(Clone)]
pub struct Database {
    pub(crate) handle: Handle,
}

impl Database {
    /// What the database fixed at its creation.
    pub fn schema(&self) -> &Schema {
        &self.handle.first_engine().config.schema
    }

    /// A clone whose commits, compactions, snapshots and surveys of the graph tell `callback` how far they have come, on the calling
    /// thread. If it returns `Break`, the call fails with [`Error::Cancelled`] and has changed nothing.
    #[must_use]
    pub fn with_progress(
        &self,
        callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        let mut clone = self.clone();
        clone.handle.watcher = Watcher::new(callback);
        clone
    }

    /// Begins a transaction, once those that were asked for earlier have ended. Readers go on meanwhile.
    pub fn begin_write(&self) -> Result<Transaction<'_>> {
        Transaction::begin(&self.handle, Deadline::NEVER)
    }

    /// As [`begin_write`](Self::begin_write), but fails with [`Error::Busy`] if it would have to wait.
    pub fn try_begin_write(&self) -> Result<Transaction<'_>> {
        self.begin_write_timeout(Duration::ZERO)
    }

    /// As [`begin_write`](Self::begin_write), but fails with [`Error::Busy`] after waiting for `timeout`.
    pub fn begin_write_timeout(&self, timeout: Duration) -> Result<Transaction<'_>> {
        Transaction::begin(&self.handle, Deadline::after(timeout))
    }

    /// The state after the latest commit, for several reads that must agree.
    pub fn view(&self) -> View<'_> {
        View::new(&self.handle)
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

    /// Every item's `k` nearest neighbours. See [`View::graph`].
    pub fn graph(&self, k: usize) -> Result<Graph<'_>> {
        self.view().graph(k)
    }

    /// Groups of items that lie within `radius` of each other. See [`View::duplicates`].
    pub fn duplicates(&self, radius: f32) -> Result<Vec<Vec<Key>>> {
        self.view().duplicates(radius)
    }

    /// How true the graph and the search are. See [`View::recall`].
    pub fn recall(&self, samples: usize) -> Result<Recall> {
        self.view().recall(samples)
    }

    /// The same for a search with settings. See [`View::recall_with`].
    pub fn recall_with(&self, samples: usize, search: &Search<'_>) -> Result<Recall> {
        self.view().recall_with(samples, search)
    }

    /// All items as of now, in the order of their keys.
    pub fn iter(&self) -> Items<'_> {
        self.view().iter()
    }

    /// The items whose keys lie in `keys`, such as `"doc7/".."doc8"` or `100..`.
    pub fn range<K: Clone + Into<Key>>(&self, keys: impl RangeBounds<K>) -> Items<'_> {
        self.view().range(keys)
    }

    /// The items whose keys, which must be text, begin with `prefix`.
    pub fn prefix(&self, prefix: &str) -> Items<'_> {
        self.view().prefix(prefix)
    }

    /// The number of items that pass `filter`.
    pub fn count(&self, filter: &Filter) -> Result<u64> {
        self.view().count(filter)
    }

    /// The fields that have an index, in order.
    pub fn indexes(&self) -> Result<Vec<String>> {
        self.view().indexes()
    }

    /// All keys as of now, in order.
    pub fn keys(&self) -> impl Iterator<Item = Result<Key>> + Send + use<'_> {
        self.view().keys()
    }

    /// The highest key.
    pub fn last_key(&self) -> Result<Option<Key>> {
        self.view().last_key()
    }

    /// Sizes, counts and health. This waits for no writer.
    pub fn stats(&self) -> Result<Stats> {
        Stats::of(self.handle.for_reading()?)
    }

    /// Makes every commit so far durable. Only needed with [`Options::sync_commits`](crate::Options::sync_commits) off.
    pub fn flush(&self) -> Result<()> {
        self.handle.for_writing()?.flush()
    }

    /// Folds the log into the tables now. This also happens by itself, as the log fills.
    pub fn checkpoint(&self) -> Result<()> {
        self.handle.for_writing()?.checkpoint()
    }

    /// Rewrites the files without removed and replaced items, while reads and writes go on. It
    /// needs room for a second copy. This also happens by itself, once a third of the stored
    /// vectors' bytes, or three quarters of the tables', are waste.
    pub fn compact(&self) -> Result<()> {
        let engine = self.handle.for_writing()?;
        engine.require_writable(Deadline::NEVER)?;
        engine.compact(&mut engine.maintaining.lock(), &self.handle.watcher)
    }

    /// Writes the state after the latest commit to one file, while reads and writes go on. The
    /// file appears whole and durable or not at all, and replaces any that is at `path`.
    pub fn snapshot(&self, path: impl AsRef<Path>) -> Result<()> {
        let engine = self.handle.for_reading()?;
        if engine.directory.holds(path.as_ref()) {
            return Err(Error::AlreadyExists { path: path.as_ref().into() });
        }
        let disk = engine.directory.folder.disk();
        snapshot::write_file(
            &engine.config,
            &engine.latest()?.image,
            &self.handle.watcher,
            disk,
            path.as_ref(),
        )
    }

    /// Writes a snapshot to any stream.
    pub fn snapshot_to(&self, out: impl Write) -> Result<()> {
        self.view().snapshot_to(out)
    }

    /// Finishes any maintenance that is due, folds the log into the tables, and releases the lock.
    /// Dropping the handle does the same but cannot report an error.
    ///
    /// While a clone, an owned view or an owned transaction is left, this only drops the handle, and reports whether
    /// writes have stopped.
    pub fn close(self) -> Result<()> {
        self.handle.close()
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database")
            .field("path", &self.handle.first_engine().directory.folder.path)
            .field("schema", self.schema())
            .finish_non_exhaustive()
    }
}
