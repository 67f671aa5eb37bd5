//! The items of one state that meet a condition.

use std::ops::ControlFlow::{self, Continue};
use std::sync::Arc;

use super::leaves::{Listed, Ranked, Verdict, in_index};
use super::sieve::Sieve;
use crate::engine::cache::{Column, FieldCache};
use crate::engine::state::entries::Entries;
use crate::engine::state::{Budget, Index, Stage};
use crate::filter::{Condition, Payload, Span};
use crate::node::Slot;
use crate::{Key, Result};

/// Up to this many entries are read from an index one by one, sooner than a whole column.
const MAX_LISTED: usize = 4096;

/// Finding a span's start in the tables costs as much as reading this many entries.
const SEEK_ENTRIES: usize = 32;

pub(crate) struct Selection {
    condition: Option<Arc<Condition>>,
    pub(super) sieve: Sieve,
}

/// Chooses how each field is answered.
struct Planner<'a> {
    entries: Entries<'a>,
    cache: Option<&'a FieldCache>,
    room: usize,
    indexes: Vec<Index>,
    /// By index, so that all conditions on a field get the same one.
    columns: Vec<Option<Arc<Column>>>,
    /// How many more entries may be listed.
    allowance: usize,
}

impl Planner<'_> {
    fn sieve(&mut self, condition: &Condition) -> Result<Sieve> {
        Ok(match condition {
            Condition::Holds { field, spans } => self.leaf(field, spans)?,
            Condition::Not(inner) => Sieve::Not(Box::new(self.sieve(inner)?)),
            Condition::All(parts) => Sieve::all(self.sieves(parts)?),
            Condition::Any(parts) => Sieve::Any(self.sieves(parts)?),
        })
    }

    fn sieves(&mut self, parts: &[Condition]) -> Result<Vec<Sieve>> {
        parts.iter().map(|part| self.sieve(part)).collect()
    }

    fn leaf(&mut self, field: &str, spans: &[Span]) -> Result<Sieve> {
        let Some(place) =
            self.indexes.iter().position(|index| index.field == field && index.stage == Stage::Ready)
        else {
            return Ok(Sieve::Unknown);
        };
        let (entries, index, spans) = (self.entries, &self.indexes[place], in_index(spans));
        if let (None, Some(cache)) = (&self.columns[place], self.cache) {
            self.columns[place] = cache.cached(entries, index, self.room)?;
            if self.columns[place].is_none() {
                let slots = entries.image.segment.slots();
                if !cache.note_listed(index, spans[1].len() * SEEK_ENTRIES, slots)
                    && let Some(listed) = Listed::read(entries, index.number, &spans, MAX_LISTED, MAX_LISTED)?
                {
                    cache.note_listed(index, listed.slots.len(), slots);
                    return Ok(Sieve::Listed(listed));
                }
                self.columns[place] = cache.read(entries, index, self.room)?;
            }
        }
        if let Some(column) = &self.columns[place] {
            return Ok(Sieve::Ranked(Ranked::new(column.clone(), spans)));
        }
        let listed = Listed::read(entries, index.number, &spans, MAX_LISTED, self.allowance)?;
        self.allowance -= listed.as_ref().map_or(0, |listed| listed.slots.len());
        Ok(listed.map_or(Sieve::Unknown, Sieve::Listed))
    }
}

impl Selection {
    /// Without a cache, which must be that of the state's version, only the indexes' entries are read.
    pub fn new(
        entries: Entries<'_>,
        cache: Option<&FieldCache>,
        budget: &Budget,
        condition: Option<&Arc<Condition>>,
    ) -> Result<Self> {
        let Some(condition) = condition else {
            return Ok(Self { condition: None, sieve: Sieve::All(Vec::new()) });
        };
        let (indexes, room) = (entries.indexes()?, budget.columns());
        let allowance = MAX_LISTED.max(room / size_of::<Slot>());
        let mut planner =
            Planner { entries, cache, room, columns: vec![None; indexes.len()], indexes, allowance };
        Ok(Self { sieve: planner.sieve(condition)?, condition: Some(condition.clone()) })
    }

    pub(super) fn of_items(items: Vec<(Slot, Key)>) -> Self {
        Self { condition: None, sieve: Sieve::Listed(Listed::of_items(items)) }
    }

    /// Leaves only `items`.
    pub(super) fn narrow(&mut self, items: Vec<(Slot, Key)>) {
        let earlier = std::mem::replace(&mut self.sieve, Sieve::Unknown);
        self.sieve = Sieve::All(vec![Sieve::Listed(Listed::of_items(items)), earlier]);
    }

    pub fn passes(&self, slot: Slot, key: &Key, payload: Option<&[u8]>) -> bool {
        match self.sieve.item(slot, key) {
            Verdict::Maybe => {
                self.condition.as_ref().is_none_or(|condition| condition.passes(&Payload::read(payload)))
            }
            verdict => verdict == Verdict::Yes,
        }
    }

    /// As [`passes`](Self::passes), but reads the payload, and only if it must.
    pub fn passes_stored(&self, entries: Entries<'_>, slot: Slot, key: &Key) -> Result<bool> {
        Ok(match self.sieve.item(slot, key) {
            Verdict::Maybe => self.passes(slot, key, entries.payload(slot, key)?.as_deref()),
            verdict => verdict == Verdict::Yes,
        })
    }

    /// At least as many as the nodes that pass, if the indexes can tell.
    pub fn most_nodes(&self) -> Option<usize> {
        self.sieve.leads().map(|leads| leads.len())
    }

    /// Visits the items that pass, by slot.
    pub fn visit(&self, entries: Entries<'_>, mut visit: impl FnMut(Key, Slot)) -> Result<()> {
        let slots = self.sieve.candidates(entries.image.segment.slots());
        self.visit_among(entries, &slots, |key, slot, _| visit(key, slot))
    }

    pub fn count(&self, entries: Entries<'_>) -> Result<u64> {
        if matches!(&self.sieve, Sieve::All(parts) if parts.is_empty()) {
            return Ok(entries.image.state().items);
        }
        let mut doubtful = self.sieve.candidates(entries.image.segment.slots());
        let candidates = doubtful.len();
        doubtful.retain(|&slot| self.sieve.node(slot) != Verdict::Yes || !self.sieve.is_lone(slot));
        let mut count = (candidates - doubtful.len()) as u64;
        self.visit_among(entries, &doubtful, |_, _, _| count += 1)?;
        Ok(count)
    }

    /// `slots` are in order. Those that lie close together are read as one run.
    pub(super) fn visit_among(
        &self,
        entries: Entries<'_>,
        slots: &[Slot],
        mut visit: impl FnMut(Key, Slot, Option<&[u8]>),
    ) -> Result<()> {
        for run in slots.chunk_by(|a, b| b.0 - a.0 <= 4) {
            entries.members(
                run[0].0..=run[run.len() - 1].0,
                |slot, key, payload| -> Result<ControlFlow<()>> {
                    if run.binary_search(&slot).is_ok() && self.passes(slot, &key, payload) {
                        visit(key, slot, payload);
                    }
                    Ok(Continue(()))
                },
            )?;
        }
        Ok(())
    }
}
