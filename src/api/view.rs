//! Reading one consistent state.

use std::borrow::Cow;
use std::fmt;
use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::handle::Handle;
use crate::engine::cache::Version;
use crate::engine::read::{Batch, Neighborhoods, Query, Selection};
use crate::engine::session::Engine;
use crate::engine::state::entries::Entries;
use crate::engine::survey::{Sampling, duplicates};
use crate::engine::upkeep::snapshot;
use crate::system::Local;
use crate::{Error, Filter, Hit, Item, Key, Recall, Result, Search, Vector};

/// The database as it was after one commit, whatever is committed later.
///
/// A view holds up no writer. It does keep the disk space of its state in use, so it should not be
/// kept for hours.
#[derive(Clone)]
pub struct View<'db> {
    /// A reader may fail to catch up with another process. Each read then reports that.
    version: Local<Result<Arc<Version>, Arc<Error>>>,
    items: u64,
    handle: Cow<'db, Handle>,
}

/// What one call of a view works on.
pub(crate) struct Reading<'a> {
    pub engine: &'a Engine,
    pub version: Cow<'a, Arc<Version>>,
}

impl Reading<'_> {
    pub(super) fn selection(&self, filter: &Filter) -> Result<Selection> {
        Selection::new(
            self.entries(),
            Some(&self.version.fields),
            &self.engine.config.budget,
            Some(filter.condition()?),
        )
    }

    pub(super) fn entries(&self) -> Entries<'_> {
        self.engine.config.entries(&self.version.image)
    }

    fn query<'a>(&'a self, vector: &'a [u8], search: &'a Search<'a>) -> Query<'a> {
        let (config, workers) = (&self.engine.config, Some(&self.engine.resources.workers));
        Query { config, version: &self.version, vector, search, except: None, workers }
    }

    fn neighborhoods(&self) -> Neighborhoods<'_> {
        Neighborhoods::new(&self.engine.config, &self.version)
    }
}

impl<'db> View<'db> {
    #[inline]
    pub(super) fn new(handle: &'db Handle) -> Self {
        let engine = handle.for_reading();
        let last_known =
            engine.as_ref().map_or(handle.first_engine(), |engine| engine).notes.items.load(Relaxed);
        let version = engine.and_then(|engine| engine.latest());
        let items = version.as_ref().map_or(last_known, |version| version.image.state().items);
        Self { handle: Cow::Borrowed(handle), version: Local::new(version.map_err(Arc::new)), items }
    }

    /// A forked child can use an inherited view for as long as its commit is the latest.
    #[inline]
    pub(crate) fn reading(&self) -> Result<Reading<'_>> {
        let (engine, own) =
            (self.handle.for_reading()?, self.version.inherited().as_ref().map_err(|error| error.repeat())?);
        if self.version.get().is_some() {
            return Ok(Reading { engine, version: Cow::Borrowed(own) });
        }
        let latest = engine.latest()?;
        match latest.image.state().commits == own.image.state().commits {
            true => Ok(Reading { engine, version: Cow::Owned(latest) }),
            false => Err(Error::Forked),
        }
    }

    /// The same view, with a clone of the handle, so that it borrows nothing and keeps the database open.
    pub fn into_owned(self) -> View<'static> {
        View { handle: Cow::Owned(self.handle.into_owned()), version: self.version, items: self.items }
    }

    /// The number of items.
    pub fn len(&self) -> u64 {
        self.items
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether an item has this key.
    pub fn contains(&self, key: impl Into<Key>) -> Result<bool> {
        let (key, reading) = (key.into(), self.reading()?);
        reading.engine.config.schema.check_key(&key)?;
        Ok(reading.entries().slot_of(&key)?.is_some())
    }

    /// The item with this key.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Item>> {
        let Reading { engine, version } = self.reading()?;
        engine.config.get(&version.image, key.into())
    }

    /// The `k` items nearest to `query`, or all if there are fewer, found through the graph.
    pub fn search<'v>(&self, query: impl Into<Vector<'v>>, k: usize) -> Result<Vec<Hit>> {
        self.search_with(query, &Search::new(k))
    }

    /// Searches with a set effort, exactly, within a radius or through a filter.
    pub fn search_with<'v>(&self, query: impl Into<Vector<'v>>, search: &Search<'_>) -> Result<Vec<Hit>> {
        let (query, reading) = (query.into(), self.reading()?);
        let vector = reading.engine.config.schema.encode(&query)?;
        reading.engine.with_searcher(|searcher| reading.query(&vector, search).run(searcher))
    }

    /// Searches with an item's own vector, and leaves that item out.
    ///
    /// Fails with [`Error::KeyNotFound`] if there is no such item.
    pub fn search_key(&self, key: impl Into<Key>, search: &Search<'_>) -> Result<Vec<Hit>> {
        let (key, reading) = (key.into(), self.reading()?);
        reading.engine.config.schema.check_key(&key)?;
        let slot = reading.entries().slot_of(&key)?.ok_or_else(|| Error::KeyNotFound(key.clone()))?;
        let query =
            Query { except: Some(&key), ..reading.query(reading.version.image.segment.get(slot)?, search) };
        reading.engine.with_searcher(|searcher| query.run(searcher))
    }

    /// Answers many queries, in order, on the threads that [`Options::threads`](crate::Options::threads) allows.
    pub fn search_batch<'v>(
        &self,
        queries: impl IntoIterator<Item = impl Into<Vector<'v>>>,
        search: &Search<'_>,
    ) -> Result<Vec<Vec<Hit>>> {
        let queries: Vec<Vector<'_>> = queries.into_iter().map(Into::into).collect();
        if let [only] = &queries[..] {
            return Ok(vec![self.search_with(only, search)?]);
        }
        let reading = self.reading()?;
        let (config, workers) = (&reading.engine.config, &reading.engine.resources.workers);
        let encoded = queries.iter().map(|query| config.schema.encode(query)).collect::<Result<Vec<_>>>()?;
        let vectors: Vec<&[u8]> = encoded.iter().map(|vector| &**vector).collect();
        Batch { config, version: &reading.version, search, workers }.run(&vectors)
    }

    /// The item's nearest neighbours, as many as the schema says or all other items if there are
    /// fewer. They are read from the graph, with no search.
    ///
    /// Fails with [`Error::KeyNotFound`] if there is no such item.
    pub fn neighbors(&self, key: impl Into<Key>) -> Result<Vec<Hit>> {
        self.reading()?.neighborhoods().neighbors(key.into())
    }

    /// The items that have this one among their [`neighbors`](Self::neighbors).
    ///
    /// Fails with [`Error::KeyNotFound`] if there is no such item.
    pub fn reverse_neighbors(&self, key: impl Into<Key>) -> Result<Vec<Hit>> {
        self.reading()?.neighborhoods().reverse_neighbors(key.into())
    }

    /// The groups of two or more items that are joined by distances within `radius`, directly or through each other.
    /// The largest comes first, and each has its keys in order. A group may be far larger than a list of neighbours.
    pub fn duplicates(&self, radius: f32) -> Result<Vec<Vec<Key>>> {
        let Reading { engine, version } = self.reading()?;
        duplicates(&engine.config, &version, radius, &self.handle.watcher)
    }

    /// Holds the graph, and a default search for 10 items, against exact answers for `samples` of the items.
    /// A few hundred are enough.
    pub fn recall(&self, samples: usize) -> Result<Recall> {
        self.recall_with(samples, &Search::new(10))
    }

    /// As [`recall`](Self::recall), for a search with other settings.
    pub fn recall_with(&self, samples: usize, search: &Search<'_>) -> Result<Recall> {
        let Reading { engine, version } = self.reading()?;
        let (config, workers) = (&engine.config, &engine.resources.workers);
        Sampling { config, version: &version, workers }.recall(samples, search, &self.handle.watcher)
    }

    /// The number of items that pass `filter`.
    pub fn count(&self, filter: &Filter) -> Result<u64> {
        let reading = self.reading()?;
        reading.selection(filter)?.count(reading.entries())
    }

    /// The fields that have an index, in order.
    pub fn indexes(&self) -> Result<Vec<String>> {
        self.reading()?.entries().indexed_fields()
    }

    /// The highest key.
    pub fn last_key(&self) -> Result<Option<Key>> {
        self.reading()?.entries().last_key()
    }

    /// Writes a snapshot of this state to any stream.
    pub fn snapshot_to(&self, out: impl Write) -> Result<()> {
        let Reading { engine, version } = self.reading()?;
        snapshot::write_stream(&engine.config, &version.image, &self.handle.watcher, out)
    }
}

impl fmt::Debug for View<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").field("items", &self.len()).finish_non_exhaustive()
    }
}
