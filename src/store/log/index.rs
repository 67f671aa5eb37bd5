//! Where in a log the last record about each list and entry is.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::ops::Deref;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::record::{Position, Record};
use crate::node::{ListId, Slot};

const PAGE: usize = 1024;

/// What a map spends on one element besides a long key, with its nodes half full.
pub(crate) const ENTRY_BYTES: usize = 80;

/// A key up to this long takes no memory of its own.
const SHORT_KEY: usize = 24;

/// It sorts as its bytes do.
#[derive(PartialEq, Eq)]
pub(crate) struct EntryKey(SmallVec<[u8; SHORT_KEY]>);

impl From<&[u8]> for EntryKey {
    #[inline]
    fn from(bytes: &[u8]) -> Self {
        Self(SmallVec::from_slice(bytes))
    }
}

impl Clone for EntryKey {
    #[inline]
    fn clone(&self) -> Self {
        self[..].into()
    }
}

impl Deref for EntryKey {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl Borrow<[u8]> for EntryKey {
    fn borrow(&self) -> &[u8] {
        self
    }
}

impl Ord for EntryKey {
    /// Most keys differ within a word or two, which is sooner compared than a function is called.
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let words = self.as_chunks().0.iter().zip(other.as_chunks().0);
        match words.map(|(a, b)| (u64::from_be_bytes(*a), u64::from_be_bytes(*b))).find(|(a, b)| a != b) {
            Some((a, b)) => a.cmp(&b),
            None => self[..].cmp(&other[..]),
        }
    }
}

impl PartialOrd for EntryKey {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[derive(Default)]
pub(super) struct Index {
    /// Level 0, by slot.
    base: Vec<Option<Box<[Position; PAGE]>>>,
    above: HashMap<ListId, Position>,
    pub entries: BTreeMap<EntryKey, Position>,
    pub memory: usize,
}

impl Index {
    #[inline]
    pub fn list(&self, id: ListId) -> Position {
        let found = match id.level {
            0 => self
                .base
                .get(id.slot.index() / PAGE)
                .and_then(|page| Some(&page.as_ref()?[id.slot.index() % PAGE])),
            _ => self.above.get(&id),
        };
        found.copied().unwrap_or_default()
    }

    /// Makes `position` the last record about the subject of `record`. Returns the one that was.
    #[inline]
    pub fn replace(&mut self, record: Record<'_>, position: Position) -> Position {
        match record {
            Record::List { id, .. } if id.level == 0 => {
                let number = id.slot.index() / PAGE;
                if self.base.len() <= number {
                    self.base.resize_with(number + 1, || None);
                }
                let page = self.base[number].get_or_insert_with(|| {
                    self.memory += PAGE * size_of::<Position>();
                    Box::new([Position::NONE; PAGE])
                });
                std::mem::replace(&mut page[id.slot.index() % PAGE], position)
            }
            Record::List { id, .. } => self.above.insert(id, position).unwrap_or_else(|| {
                self.memory += ENTRY_BYTES / 2;
                Position::NONE
            }),
            Record::Entry { key, .. } => {
                let bytes = ENTRY_BYTES + if key.len() > SHORT_KEY { key.len() + 16 } else { 0 };
                let previous = match position {
                    Position::NONE => self.entries.remove(key),
                    _ => self.entries.insert(key.into(), position),
                };
                match (previous, position) {
                    (Some(_), Position::NONE) => self.memory -= bytes,
                    (None, Position::NONE) | (Some(_), _) => {}
                    (None, _) => self.memory += bytes,
                }
                previous.unwrap_or_default()
            }
            Record::Vector(_) | Record::Commit(_) => Position::NONE,
        }
    }

    /// The lists that have a record, in order.
    pub fn lists(&self) -> Vec<ListId> {
        let mut ids = Vec::new();
        for (number, page) in self.base.iter().enumerate() {
            let slots = (number * PAGE..).zip(page.iter().flat_map(|page| page.iter()));
            let written = slots.filter(|(_, position)| **position != Position::NONE);
            ids.extend(written.map(|(slot, _)| ListId::new(0, Slot(slot as u32))));
        }
        let base = ids.len();
        ids.extend(self.above.keys());
        ids[base..].sort_unstable();
        ids
    }
}
