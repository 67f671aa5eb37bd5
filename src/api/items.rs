//! Going through items in the order of their keys.

use std::collections::VecDeque;
use std::fmt;
use std::ops::{Bound, RangeBounds};

use super::view::{Reading, View};
use crate::engine::read::Selection;
use crate::engine::state::entries::{KeyRange, go_on_if};
use crate::node::Slot;
use crate::{Filter, Item, Key, Result};

/// Keys are read in runs that double in length up to this, so that a short page costs little.
const KEYS_AT_ONCE: usize = 256;

/// If the indexes show that no more than this pass a filter, they are collected and sorted.
const MAX_SORTED: usize = 1 << 16;

/// Items of one commit in the order of their keys, from either end. It ends after its first error.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let schema = knndb::Schema::new(1, knndb::Metric::L2).key_kind(knndb::KeyKind::Text);
/// # let db = knndb::Database::create(folder.path(), schema)?;
/// let chunks = db.prefix("doc7/").keys().collect::<Result<Vec<_>, _>>()?;
/// let last_page = db.range(.."m").rev().take(20).collect::<Result<Vec<_>, _>>()?;
/// let on_sale = db.iter().matching(&knndb::Filter::field("sale").eq(true));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "items are read only as they are asked for"]
pub struct Items<'db> {
    view: View<'db>,
    bounds: Option<(Bound<Key>, Bound<Key>, bool)>,
    filter: Option<Filter>,
    /// Made at the first read. `None` within it if every key that waits is known to pass.
    selection: Option<Option<Selection>>,
    /// The keys that have not been read, between those that wait at the two ends.
    unread: Option<KeyRange>,
    front: VecDeque<(Key, Slot)>,
    back: VecDeque<(Key, Slot)>,
    run: usize,
}

impl<'db> Items<'db> {
    fn new(view: &View<'db>, start: Bound<Key>, end: Bound<Key>, is_prefix: bool) -> Self {
        let (front, back) = Default::default();
        Self {
            view: view.clone(),
            bounds: Some((start, end, is_prefix)),
            filter: None,
            selection: None,
            unread: None,
            front,
            back,
            run: 8,
        }
    }

    /// Leaves only the items that pass `filter`, and every earlier one.
    pub fn matching(mut self, filter: &Filter) -> Self {
        self.filter = Some(self.filter.map_or(filter.clone(), |earlier| earlier.and(filter.clone())));
        self.selection = None;
        self
    }

    /// Only the keys, without reading the vectors.
    pub fn keys(self) -> impl DoubleEndedIterator<Item = Result<Key>> + Send + use<'db> {
        Slots(self).map(|found| found.map(|(key, _)| key))
    }

    fn next_slot(&mut self, from_back: bool) -> Option<Result<(Key, Slot)>> {
        let view = self.view.clone();
        let found = view.reading().and_then(|reading| self.find(&reading, from_back));
        if found.is_err() {
            (self.bounds, self.unread, self.filter, self.selection) = (None, None, None, Some(None));
            (self.front, self.back) = Default::default();
        }
        found.transpose()
    }

    fn find(&mut self, reading: &Reading<'_>, from_back: bool) -> Result<Option<(Key, Slot)>> {
        self.prepare(reading)?;
        loop {
            if if from_back { self.back.is_empty() } else { self.front.is_empty() } {
                self.read_run(reading, from_back)?;
            }
            let next = match from_back {
                true => self.back.pop_back().or_else(|| self.front.pop_back()),
                false => self.front.pop_front().or_else(|| self.back.pop_front()),
            };
            match (next, &self.selection) {
                (Some((key, slot)), Some(Some(selection)))
                    if !selection.passes_stored(reading.entries(), slot, &key)? => {}
                (next, _) => return Ok(next),
            }
        }
    }

    fn prepare(&mut self, reading: &Reading<'_>) -> Result<()> {
        let mut is_whole = false;
        if let Some((start, end, is_prefix)) = self.bounds.take() {
            for bound in [&start, &end] {
                if let Bound::Included(key) | Bound::Excluded(key) = bound {
                    reading.engine.config.schema.check_key(key)?;
                }
            }
            is_whole = start == Bound::Unbounded && end == Bound::Unbounded;
            self.unread = Some(KeyRange::new(start.as_ref(), end.as_ref(), is_prefix));
        }
        if self.selection.is_none() {
            let selection = self.filter.as_ref().map(|filter| reading.selection(filter)).transpose()?;
            self.selection = Some(match selection {
                Some(few) if is_whole && few.most_nodes().is_some_and(|most| most <= MAX_SORTED) => {
                    few.visit(reading.entries(), |key, slot| self.front.push_back((key, slot)))?;
                    self.front.make_contiguous().sort_unstable();
                    self.unread = None;
                    None
                }
                selection => selection,
            });
        }
        Ok(())
    }

    fn read_run(&mut self, reading: &Reading<'_>, from_back: bool) -> Result<()> {
        let Some(unread) = &mut self.unread else { return Ok(()) };
        let (waiting, run) = (if from_back { &mut self.back } else { &mut self.front }, self.run);
        reading.entries().take_keys(unread, from_back, |key, slot| {
            if from_back {
                waiting.push_front((key, slot))
            } else {
                waiting.push_back((key, slot))
            }
            Ok(go_on_if(waiting.len() < run))
        })?;
        if waiting.len() < run {
            self.unread = None;
        }
        self.run = KEYS_AT_ONCE.min(2 * run);
        Ok(())
    }

    fn item(&self, found: Result<(Key, Slot)>) -> Result<Item> {
        let ((key, slot), Reading { engine, version }) = (found?, self.view.reading()?);
        engine.config.item(&version.image, key, slot)
    }
}

impl Iterator for Items<'_> {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_slot(false).map(|found| self.item(found))
    }
}

impl DoubleEndedIterator for Items<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_slot(true).map(|found| self.item(found))
    }
}

impl fmt::Debug for Items<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Items").finish_non_exhaustive()
    }
}

struct Slots<'db>(Items<'db>);

impl Iterator for Slots<'_> {
    type Item = Result<(Key, Slot)>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_slot(false)
    }
}

impl DoubleEndedIterator for Slots<'_> {
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_slot(true)
    }
}

impl<'db> View<'db> {
    /// All items, in the order of their keys.
    pub fn iter(&self) -> Items<'db> {
        Items::new(self, Bound::Unbounded, Bound::Unbounded, false)
    }

    /// All keys, in order.
    pub fn keys(&self) -> impl Iterator<Item = Result<Key>> + Send + use<'db> {
        self.iter().keys()
    }

    /// The items whose keys lie in `keys`.
    pub fn range<K: Clone + Into<Key>>(&self, keys: impl RangeBounds<K>) -> Items<'db> {
        Items::new(
            self,
            keys.start_bound().cloned().map(Into::into),
            keys.end_bound().cloned().map(Into::into),
            false,
        )
    }

    /// The items whose keys, which must be text, begin with `prefix`.
    pub fn prefix(&self, prefix: &str) -> Items<'db> {
        Items::new(self, Bound::Included(prefix.into()), Bound::Included(prefix.into()), true)
    }
}
