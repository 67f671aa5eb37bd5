//! Reading one consistent state.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use crate::engine::cache::Version;
use crate::engine::read::{Neighborhoods, Query};
use crate::engine::session::Engine;
use crate::engine::state::entries::{Entries, go_on_if};
use crate::graph::Searcher;
use crate::node::Slot;
use crate::{Error, Hit, Item, Key, Result, Search, Vector};

/// Iteration reads this many keys at a time.
const KEYS_AT_ONCE: usize = 256;

/// The database as it was after one commit, whatever is committed later.
///
/// A view holds up no writer. It does keep the disk space of its state in use, so it should not be
/// kept for hours.
#[derive(Clone)]
pub struct View<'db> {
    pub(crate) engine: &'db Engine,
    pub(crate) version: Arc<Version>,
}

impl<'db> View<'db> {
    /// The number of items.
    pub fn len(&self) -> u64 {
        self.version.image.state().items
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether an item has this key.
    pub fn contains(&self, key: impl Into<Key>) -> Result<bool> {
        let key = key.into();
        self.engine.config.schema.check_key(&key)?;
        Ok(self.entries().slot_of(&key)?.is_some())
    }

    /// The item with this key.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Item>> {
        self.engine.config.get(&self.version.image, key.into())
    }

    /// The `k` items nearest to `query`, or all if there are fewer, found through the graph.
    pub fn search<'v>(&self, query: impl Into<Vector<'v>>, k: usize) -> Result<Vec<Hit>> {
        self.search_with(query, &Search::new(k))
    }

    /// Searches with a set effort, exactly, within a radius or through a filter.
    pub fn search_with<'v>(&self, query: impl Into<Vector<'v>>, search: &Search<'_>) -> Result<Vec<Hit>> {
        let query = query.into();
        let vector = self.engine.config.schema.encode(&query)?;
        self.engine.with_searcher(|searcher| self.query(&vector, search).run(searcher))
    }

    /// Searches with an item's own vector, and leaves that item out.
    ///
    /// Fails with [`Error::KeyNotFound`] if there is no such item.
    pub fn search_key(&self, key: impl Into<Key>, search: &Search<'_>) -> Result<Vec<Hit>> {
        let key = key.into();
        self.engine.config.schema.check_key(&key)?;
        let slot = self.entries().slot_of(&key)?.ok_or_else(|| Error::KeyNotFound(key.clone()))?;
        let query = Query { except: Some(&key), ..self.query(self.version.image.segment.get(slot)?, search) };
        self.engine.with_searcher(|searcher| query.run(searcher))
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
        let workers = &self.engine.search_workers;
        if !search.exact {
            self.version.preload(
                &self.engine.config,
                queries.len().saturating_mul(search.first_effort()),
                workers,
            );
        }
        let mut searchers: Vec<Searcher> = (0..workers.threads()).map(|_| Searcher::default()).collect();
        workers.map(&mut searchers, &queries, |searcher, query| {
            let vector = self.engine.config.schema.encode(query)?;
            Query { workers: None, ..self.query(&vector, search) }.run(searcher)
        })
    }

    /// The item's nearest neighbours, as many as the schema says or all other items if there are
    /// fewer. They are read from the graph, with no search.
    ///
    /// Fails with [`Error::KeyNotFound`] if there is no such item.
    pub fn neighbors(&self, key: impl Into<Key>) -> Result<Vec<Hit>> {
        Neighborhoods::new(&self.engine.config, &self.version).neighbors(key.into())
    }

    /// The items that have this one among their [`neighbors`](Self::neighbors).
    ///
    /// Fails with [`Error::KeyNotFound`] if there is no such item.
    pub fn reverse_neighbors(&self, key: impl Into<Key>) -> Result<Vec<Hit>> {
        Neighborhoods::new(&self.engine.config, &self.version).reverse_neighbors(key.into())
    }

    /// All items, in the order of their keys.
    pub fn iter(&self) -> impl Iterator<Item = Result<Item>> + Send + use<'db> {
        let view = self.clone();
        self.slots().map(move |found| {
            found.and_then(|(key, slot)| view.engine.config.item(&view.version.image, key, slot))
        })
    }

    /// All keys, in order.
    pub fn keys(&self) -> impl Iterator<Item = Result<Key>> + Send + use<'db> {
        self.slots().map(|found| found.map(|(key, _)| key))
    }

    /// The highest key.
    pub fn last_key(&self) -> Result<Option<Key>> {
        self.entries().last_key()
    }

    /// Ends after its first error.
    fn slots(&self) -> impl Iterator<Item = Result<(Key, Slot)>> + Send + use<'db> {
        let view = self.clone();
        let (mut waiting, mut last, mut is_done) = (VecDeque::new(), None, false);
        std::iter::from_fn(move || {
            if waiting.is_empty() && !is_done {
                let read = view.entries().keys(last.as_ref(), |key, slot| {
                    waiting.push_back(Ok((key, slot)));
                    Ok(go_on_if(waiting.len() < KEYS_AT_ONCE))
                });
                last = waiting.back().and_then(|found| found.as_ref().ok()).map(|(key, _)| key.clone());
                is_done = waiting.len() < KEYS_AT_ONCE || read.is_err();
                waiting.extend(read.err().map(Err));
            }
            waiting.pop_front()
        })
    }

    fn entries(&self) -> Entries<'_> {
        self.engine.config.entries(&self.version.image)
    }

    fn query<'a>(&'a self, vector: &'a [u8], search: &'a Search<'a>) -> Query<'a> {
        let Engine { config, search_workers, .. } = self.engine;
        Query { config, version: &self.version, vector, search, except: None, workers: Some(search_workers) }
    }
}

impl fmt::Debug for View<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").field("items", &self.len()).finish_non_exhaustive()
    }
}
