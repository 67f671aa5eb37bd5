//! What a search asks for, and what it returns.

use std::collections::HashSet;
use std::fmt;
use std::sync::Arc;

use crate::{Filter, Key};

const DEFAULT_EFFORT: usize = 100;

type Predicate<'f> = dyn Fn(&Key, Option<&[u8]>) -> bool + Send + Sync + 'f;

/// The settings of a search. One value can serve any number of queries.
///
/// ```
/// use knndb::Search;
///
/// let in_stock = Search::new(10).filter(|_key, payload| payload == Some(b"in stock"));
/// let all_close_by = Search::new(usize::MAX).radius(0.2);
/// ```
#[derive(Clone)]
pub struct Search<'f> {
    pub(crate) k: usize,
    pub(crate) effort: Option<usize>,
    pub(crate) exact: bool,
    pub(crate) radius: f32,
    pub(crate) payloads: bool,
    pub(crate) matching: Option<Filter>,
    pub(crate) among: Option<Arc<HashSet<Key>>>,
    pub(crate) filter: Option<Arc<Predicate<'f>>>,
}

impl<'f> Search<'f> {
    /// Asks for the `k` nearest items.
    pub fn new(k: usize) -> Self {
        Self {
            k,
            effort: None,
            exact: false,
            radius: f32::INFINITY,
            payloads: false,
            matching: None,
            among: None,
            filter: None,
        }
    }

    /// Sets the size of the candidate list. More gives higher recall, and takes longer. An effort below
    /// `k` acts as `k`.
    ///
    /// By default a search begins with 100, or twice `k` if that is more, and widens where the data is hard.
    #[must_use]
    pub fn effort(self, effort: usize) -> Self {
        Self { effort: Some(effort), ..self }
    }

    /// Compares the query with every item, and does not use the graph.
    #[must_use]
    pub fn exact(self, exact: bool) -> Self {
        Self { exact, ..self }
    }

    /// Leaves out items farther away than `radius`. With a `k` of `usize::MAX`, finds all within it.
    #[must_use]
    pub fn radius(self, radius: f32) -> Self {
        Self { radius, ..self }
    }

    /// Makes each hit carry its item's payload.
    #[must_use]
    pub fn payloads(self, payloads: bool) -> Self {
        Self { payloads, ..self }
    }

    /// Considers only the items that pass `filter`. It is quick where its fields have indexes, and
    /// never makes the result short.
    #[must_use]
    pub fn matching(self, filter: &Filter) -> Self {
        Self {
            matching: Some(self.matching.map_or(filter.clone(), |earlier| earlier.and(filter.clone()))),
            ..self
        }
    }

    /// Considers only the items with these keys. Keys that are absent are passed over.
    ///
    /// Each call of this, [`matching`](Self::matching) or [`filter`](Self::filter) narrows the search further.
    #[must_use]
    pub fn among(self, keys: impl IntoIterator<Item = impl Into<Key>>) -> Self {
        let was_among = |key: &Key| self.among.as_ref().is_none_or(|earlier| earlier.contains(key));
        let keys = keys.into_iter().map(Into::into).filter(was_among).collect();
        Self { among: Some(Arc::new(keys)), ..self }
    }

    /// Considers only the items for whose key and payload `predicate` is true, as is every earlier one.
    ///
    /// The search widens until enough items pass, and becomes a scan when few do, so a
    /// filter never makes the result short.
    #[must_use]
    pub fn filter(self, predicate: impl Fn(&Key, Option<&[u8]>) -> bool + Send + Sync + 'f) -> Self {
        let filter: Arc<Predicate<'f>> = match self.filter {
            Some(earlier) => Arc::new(move |key, payload| earlier(key, payload) && predicate(key, payload)),
            None => Arc::new(predicate),
        };
        Self { filter: Some(filter), ..self }
    }

    /// The effort that the search begins with.
    pub(crate) fn first_effort(&self) -> usize {
        // Within a radius there may be far fewer than k, so that search starts small.
        let least = if self.radius == f32::INFINITY { self.k } else { 1 };
        self.effort.map_or(DEFAULT_EFFORT.max(least.saturating_mul(2)), |effort| effort.max(least))
    }

    /// Whether neither a filter nor a radius narrows it.
    pub(crate) fn is_plain(&self) -> bool {
        self.radius == f32::INFINITY && !self.is_filtered()
    }

    pub(crate) fn is_filtered(&self) -> bool {
        self.matching.is_some() || self.among.is_some() || self.filter.is_some()
    }
}

impl fmt::Debug for Search<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Search");
        fields.field("k", &self.k).field("effort", &self.effort).field("exact", &self.exact);
        fields.field("radius", &self.radius).finish_non_exhaustive()
    }
}

/// An item that a search found, or a neighbour in the graph. Hits come nearest first, and by key
/// where distances are equal.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The item's key.
    pub key: Key,
    /// Its distance, computed from the stored vectors.
    pub distance: f32,
    /// Its payload, if it has one and [`Search::payloads`] asked for it.
    pub payload: Option<Vec<u8>>,
}
