//! The columns of the indexes that queries use, kept current across commits.
//!
//! A commit only notes which slots' items it changed. A query of another commit than a column's, later or earlier,
//! reads those slots anew. Once many have gathered, the column is read again from its index.

use std::collections::VecDeque;
use std::sync::Arc;

use super::column::Column;
use crate::Result;
use crate::engine::state::Index;
use crate::engine::state::entries::{Entries, Entry};
use crate::node::Slot;
use crate::store::Record;
use crate::system::Mutex;

/// So many changed slots are remembered.
const MAX_NOTED: usize = 16_384;

/// The slots whose items some commits have changed.
#[derive(Default)]
pub(crate) struct Touched(Vec<Slot>);

impl Touched {
    #[inline]
    pub fn note(&mut self, record: Record<'_>) {
        if let Record::Entry { key, value } = record
            && let Some(Entry::Member { slot, .. }) = Entry::parse(key, value)
            && !self.is_too_many()
        {
            self.0.push(slot);
        }
    }

    pub fn is_too_many(&self) -> bool {
        self.0.len() > MAX_NOTED
    }
}

#[derive(Default)]
struct Changes {
    /// All changes after this commit are here.
    known_after: u64,
    /// Each slot, with commits that its change lies between: after the first, up to the second.
    slots: VecDeque<(u64, u64, Slot)>,
}

/// What is known of one index.
struct Shelf {
    number: u8,
    field: String,
    column: Option<Arc<Column>>,
    /// The entries that queries have read one by one, for want of a column.
    listed: usize,
    /// The room that it did not fit, and the slots that there were.
    did_not_fit: Option<(usize, u32)>,
    /// Held while a thread reads the column, so that others do not.
    reading: Arc<Mutex<()>>,
}

pub(crate) struct FieldCache {
    changes: Mutex<Changes>,
    /// The one that was used last comes last.
    shelves: Mutex<Vec<Shelf>>,
}

impl FieldCache {
    pub fn new(commit: u64) -> Self {
        Self {
            changes: Mutex::new(Changes { known_after: commit, slots: VecDeque::new() }),
            shelves: Mutex::default(),
        }
    }

    /// Must come before commit `to` is published. `None` if it is not known what has changed.
    pub fn note(&self, (from, to): (u64, u64), touched: Option<Touched>) {
        let changes = &mut *self.changes.lock();
        let Some(Touched(slots)) = touched.filter(|touched| !touched.is_too_many()) else {
            *changes = Changes { known_after: to, slots: VecDeque::new() };
            return;
        };
        changes.slots.extend(slots.into_iter().map(|slot| (from, to, slot)));
        while changes.slots.len() > MAX_NOTED
            && let Some((_, to, _)) = changes.slots.pop_front()
        {
            changes.known_after = to;
        }
    }

    fn changed_between(&self, a: u64, b: u64) -> Option<Vec<Slot>> {
        let (changes, earlier, later) = (self.changes.lock(), a.min(b), a.max(b));
        let recent = changes.slots.iter().rev().take_while(|(_, to, _)| *to > earlier);
        (changes.known_after <= earlier)
            .then(|| recent.filter(|(from, ..)| *from < later).map(|(.., slot)| *slot).collect())
    }

    fn with_shelf<T>(&self, index: &Index, work: impl FnOnce(&mut Shelf) -> T) -> T {
        let mut shelves = self.shelves.lock();
        let found =
            shelves.iter().position(|shelf| shelf.number == index.number).map(|place| shelves.remove(place));
        let mut shelf = found.filter(|shelf| shelf.field == index.field).unwrap_or_else(|| Shelf {
            number: index.number,
            field: index.field.clone(),
            column: None,
            listed: 0,
            did_not_fit: None,
            reading: Arc::default(),
        });
        let result = work(&mut shelf);
        shelves.push(shelf);
        result
    }

    /// Counts entries that were read without a column. Returns whether a column would have been cheaper by now.
    pub fn note_listed(&self, index: &Index, entries: usize, slots: u32) -> bool {
        self.with_shelf(index, |shelf| {
            shelf.listed += entries;
            shelf.listed > slots as usize / 4
        })
    }

    /// The column at the commit of `entries`, if it can be had without reading the index.
    pub fn cached(&self, entries: Entries<'_>, index: &Index, room: usize) -> Result<Option<Arc<Column>>> {
        let Some(column) = self.with_shelf(index, |shelf| shelf.column.clone()) else { return Ok(None) };
        let commit = entries.image.state().commits;
        if column.commit == commit {
            return Ok(Some(column));
        }
        let Some(slots) = self.changed_between(column.commit, commit) else { return Ok(None) };
        // Every query tests the changed slots, and reading the index again takes time in proportion to all.
        if column.changed().len() + slots.len() > 256 + 2 * entries.image.segment.slots().isqrt() as usize {
            let reading = self.with_shelf(index, |shelf| shelf.reading.clone());
            if let Some(_alone) = reading.try_lock().filter(|_| commit > column.commit) {
                return self.read_now(entries, index, room);
            }
        }
        Ok(Some(self.keep(index, column.moved_to(entries, index, &slots)?, room)))
    }

    /// Reads the index, unless another thread just has, or it does not fit.
    pub fn read(&self, entries: Entries<'_>, index: &Index, room: usize) -> Result<Option<Arc<Column>>> {
        let (reading, latest) = self.with_shelf(index, |shelf| {
            (shelf.reading.clone(), shelf.column.as_ref().map(|column| column.commit))
        });
        // A view that has fallen far behind must not read the whole index for each query.
        if latest > Some(entries.image.state().commits) {
            return Ok(None);
        }
        let _alone = reading.lock();
        self.cached(entries, index, room)?
            .map_or_else(|| self.read_now(entries, index, room), |column| Ok(Some(column)))
    }

    fn read_now(&self, entries: Entries<'_>, index: &Index, room: usize) -> Result<Option<Arc<Column>>> {
        let slots = entries.image.segment.slots();
        if self
            .with_shelf(index, |shelf| shelf.did_not_fit)
            .is_some_and(|(tried, then)| room <= tried && slots >= then)
        {
            return Ok(None);
        }
        let Some(column) = Column::read(entries, index, room)? else {
            self.with_shelf(index, |shelf| (shelf.column, shelf.did_not_fit) = (None, Some((room, slots))));
            return Ok(None);
        };
        Ok(Some(self.keep(index, column, room)))
    }

    fn keep(&self, index: &Index, column: Column, room: usize) -> Arc<Column> {
        let column = Arc::new(column);
        self.with_shelf(index, |shelf| {
            if shelf.column.as_ref().is_none_or(|kept| kept.commit <= column.commit) {
                shelf.column = Some(column.clone());
            }
        });
        self.limit(room);
        column
    }

    /// Drops the columns that were used longest ago, until the others fit `room`.
    pub fn limit(&self, room: usize) {
        let mut total = 0;
        for shelf in self.shelves.lock().iter_mut().rev() {
            total += shelf.column.as_ref().map_or(0, |column| column.memory());
            if total > room {
                (shelf.column, shelf.listed) = (None, 0);
            }
        }
    }

    pub fn memory(&self) -> usize {
        self.shelves.lock().iter().filter_map(|shelf| Some(shelf.column.as_ref()?.memory())).sum()
    }
}
