//! The items' table. It ties keys to nodes both ways:
//!
//! - `k`, key: the slot of the item's node;
//! - `m`, slot, key: the item as a member of its node. The value is empty, or 1 and the payload.
//!
//! It also holds the [indexes](super::indexes) and the [fingerprints](super::fingerprints).
//! Slots and integer keys in an entry's key are big-endian, so that entries sort as they do.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::{ControlFlow, Range, RangeBounds};

use smallvec::SmallVec;

use crate::filter::split_value_key;
use crate::node::Slot;
use crate::store::{Batch, Image, Record};
use crate::{Error, Key, KeyKind, Result};

pub(super) const DEFINITION: u8 = b'd';
pub(crate) const FINGERPRINT: u8 = b'h';
pub(super) const INDEXED: u8 = b'i';
const KEY: u8 = b'k';
pub(super) const MEMBER: u8 = b'm';

type Bytes = SmallVec<[u8; 64]>;

/// An entry, with the item's key still in its stored form.
#[derive(Clone, Copy)]
pub(crate) enum Entry<'a> {
    /// The slot is absent from a deletion.
    Key {
        key: &'a [u8],
        slot: Option<Slot>,
    },
    Member {
        slot: Slot,
        key: &'a [u8],
        value: Option<&'a [u8]>,
    },
    Indexed {
        number: u8,
        value: &'a [u8],
        slot: Slot,
        key: &'a [u8],
        is_set: bool,
    },
    Fingerprint {
        print: u32,
        slot: Slot,
        is_set: bool,
    },
    Definition {
        number: u8,
        value: Option<&'a [u8]>,
    },
}

impl<'a> Entry<'a> {
    pub fn parse(key: &'a [u8], value: Option<&'a [u8]>) -> Option<Self> {
        match (key.split_first()?, value) {
            ((&KEY, key), None) => Some(Self::Key { key, slot: None }),
            ((&KEY, key), Some(slot)) => {
                Some(Self::Key { key, slot: Some(Slot(u32::from_le_bytes(slot.try_into().ok()?))) })
            }
            ((&MEMBER, rest), _) => rest.split_first_chunk().map(|(slot, key)| Self::Member {
                slot: Slot(u32::from_be_bytes(*slot)),
                key,
                value,
            }),
            ((&INDEXED, [number, rest @ ..]), _) => {
                let is_set = value.is_some();
                let (value, rest) = split_value_key(rest)?;
                let (slot, key) = rest.split_first_chunk()?;
                Some(Self::Indexed {
                    number: *number,
                    value,
                    slot: Slot(u32::from_be_bytes(*slot)),
                    key,
                    is_set,
                })
            }
            ((&FINGERPRINT, rest), _) => {
                let (print, slot) = rest.split_first_chunk()?;
                let slot = Slot(u32::from_be_bytes(slot.try_into().ok()?));
                Some(Self::Fingerprint { print: u32::from_be_bytes(*print), slot, is_set: value.is_some() })
            }
            ((&DEFINITION, &[number]), _) => Some(Self::Definition { number, value }),
            _ => None,
        }
    }

    pub fn write(self, batch: &mut Batch) {
        match self {
            Self::Key { key, slot } => {
                let slot = slot.map(|slot| slot.0.to_le_bytes());
                batch
                    .push(Record::Entry { key: &key_entry(key), value: slot.as_ref().map(|slot| &slot[..]) });
            }
            Self::Member { slot, key, value } => {
                batch.push(Record::Entry { key: &member_entry(slot.0, key), value })
            }
            Self::Indexed { number, value, slot, key, is_set } => {
                let entry = joined(&[&[INDEXED, number], value, &slot.0.to_be_bytes(), key]);
                batch.push(Record::Entry { key: &entry, value: is_set.then_some(&[]) });
            }
            Self::Fingerprint { print, slot, is_set } => {
                let entry = joined(&[&[FINGERPRINT], &print.to_be_bytes(), &slot.0.to_be_bytes()]);
                batch.push(Record::Entry { key: &entry, value: is_set.then_some(&[]) });
            }
            Self::Definition { number, value } => {
                batch.push(Record::Entry { key: &[DEFINITION, number], value })
            }
        }
    }
}

#[inline]
fn joined(parts: &[&[u8]]) -> Bytes {
    let mut bytes = Bytes::new();
    parts.iter().for_each(|part| bytes.extend_from_slice(part));
    bytes
}

fn key_entry(key: &[u8]) -> Bytes {
    joined(&[&[KEY], key])
}

fn member_entry(slot: u32, key: &[u8]) -> Bytes {
    joined(&[&[MEMBER], &slot.to_be_bytes(), key])
}

pub(crate) fn encode_key(key: &Key) -> Bytes {
    match key {
        Key::Integer(number) => Bytes::from_slice(&number.to_be_bytes()),
        Key::Text(text) => Bytes::from_slice(text.as_bytes()),
    }
}

pub(crate) fn decode_key(bytes: &[u8], kind: KeyKind) -> Option<Key> {
    match kind {
        KeyKind::Integer => Some(Key::Integer(u64::from_be_bytes(bytes.try_into().ok()?))),
        KeyKind::Text => std::str::from_utf8(bytes).ok().map(Key::from),
    }
}

pub(crate) fn put_key(batch: &mut Batch, key: &Key, slot: Slot) {
    Entry::Key { key: &encode_key(key), slot: Some(slot) }.write(batch);
}

pub(crate) fn put_payload(batch: &mut Batch, key: &Key, slot: Slot, payload: Option<&[u8]>) {
    let value = payload.map_or(Vec::new(), |payload| [&[1], payload].concat());
    Entry::Member { slot, key: &encode_key(key), value: Some(&value) }.write(batch);
}

pub(crate) fn delete_item(batch: &mut Batch, key: &Key, slot: Slot) {
    let key = &encode_key(key);
    Entry::Key { key, slot: None }.write(batch);
    Entry::Member { slot, key, value: None }.write(batch);
}

/// Some of the `k` entries: from `start` up to `end`.
pub(crate) struct KeyRange {
    start: Bytes,
    end: Bytes,
}

impl KeyRange {
    /// With `is_prefix`, an included end stands for all keys that begin with it, which must be text.
    pub fn new(start: Bound<&Key>, end: Bound<&Key>, is_prefix: bool) -> Self {
        let entry = |key, last: Option<u8>| {
            let mut entry = key_entry(&encode_key(key));
            entry.extend(last);
            entry
        };
        let start = match start {
            Included(key) => entry(key, None),
            Excluded(key) => entry(key, Some(0)),
            Unbounded => Bytes::from_slice(&[KEY]),
        };
        let end = match end {
            Included(key) => entry(key, Some(if is_prefix { u8::MAX } else { 0 })),
            Excluded(key) => entry(key, None),
            Unbounded => Bytes::from_slice(&[KEY + 1]),
        };
        Self { start, end }
    }
}

/// Reads the items' table of one image.
#[derive(Clone, Copy)]
pub(crate) struct Entries<'a> {
    pub image: &'a Image,
    pub kind: KeyKind,
}

impl Entries<'_> {
    pub fn malformed(&self) -> Error {
        Error::damaged(self.image.tables_path(), "an item's entries are malformed or disagree")
    }

    pub(super) fn checked(&self, slot: Option<Slot>) -> Result<Slot> {
        slot.filter(|slot| slot.0 < self.image.segment.slots()).ok_or_else(|| self.malformed())
    }

    pub fn key(&self, bytes: &[u8]) -> Result<Key> {
        decode_key(bytes, self.kind).ok_or_else(|| self.malformed())
    }

    pub fn slot_of(&self, key: &Key) -> Result<Option<Slot>> {
        let parse =
            |value: &[u8]| self.checked(value.try_into().ok().map(|slot| Slot(u32::from_le_bytes(slot))));
        self.image.entry(&key_entry(&encode_key(key)), parse)?.transpose()
    }

    pub fn payload(&self, slot: Slot, key: &Key) -> Result<Option<Vec<u8>>> {
        let payload = self
            .image
            .entry(&member_entry(slot.0, &encode_key(key)), |value| value.get(1..).map(<[u8]>::to_vec))?;
        payload.ok_or_else(|| self.malformed())
    }

    /// The size of an item's payload, without copying it.
    pub fn payload_bytes(&self, slot: Slot, key: &Key) -> Result<usize> {
        let length = self
            .image
            .entry(&member_entry(slot.0, &encode_key(key)), |value| value.len().saturating_sub(1))?;
        length.ok_or_else(|| self.malformed())
    }

    /// Visits the items of the nodes in `slots`, by slot and then by key.
    pub fn members(
        &self,
        slots: impl RangeBounds<u32>,
        mut visit: impl FnMut(Slot, Key, Option<&[u8]>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let start = if let Included(&first) = slots.start_bound() { first } else { 0 };
        let end = match slots.end_bound() {
            Included(&last) => last + 1,
            Excluded(&end) => end,
            Unbounded => u32::MAX,
        };
        self.image.entries(
            &member_entry(start, &[]),
            &member_entry(end, &[]),
            |key, value| match Entry::parse(key, Some(value)) {
                Some(Entry::Member { slot, key, .. }) => {
                    visit(self.checked(Some(slot))?, self.key(key)?, value.get(1..))
                }
                _ => Err(self.malformed()),
            },
        )
    }

    /// Visits those nodes among `slots` that have just one item.
    pub fn lone_keys(&self, slots: Range<u32>, mut visit: impl FnMut(Slot, &Key)) -> Result<()> {
        let mut last: Option<(Slot, Option<Key>)> = None;
        self.members(slots, |slot, key, _| {
            match last.replace((slot, Some(key))) {
                Some((same, _)) if same == slot => last = Some((slot, None)),
                Some((earlier, Some(key))) => visit(earlier, &key),
                _ => {}
            }
            Ok(ControlFlow::Continue(()))
        })?;
        if let Some((slot, Some(key))) = last {
            visit(slot, &key);
        }
        Ok(())
    }

    /// The first `limit` keys of a node, where `limit` is at least 1. A removed node has none.
    pub fn keys_of(&self, slot: Slot, limit: usize) -> Result<SmallVec<[Key; 1]>> {
        let mut keys = SmallVec::new();
        self.members(slot.0..=slot.0, |_, key, _| {
            keys.push(key);
            Ok(go_on_if(keys.len() < limit))
        })?;
        Ok(keys)
    }

    /// Visits the keys that follow `after`, in order.
    pub fn keys(
        &self,
        after: Option<&Key>,
        visit: impl FnMut(Key, Slot) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        self.take_keys(&mut KeyRange::new(after.map_or(Unbounded, Excluded), Unbounded, false), false, visit)
    }

    /// Visits the keys in `range` from one end, and takes each out of it.
    pub fn take_keys(
        &self,
        range: &mut KeyRange,
        from_back: bool,
        mut visit: impl FnMut(Key, Slot) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut visit = |entry: &[u8], value: &[u8]| match Entry::parse(entry, Some(value)) {
            Some(Entry::Key { key, slot }) => visit(self.key(key)?, self.checked(slot)?),
            _ => Err(self.malformed()),
        };
        if !from_back && range.start < range.end {
            let start = range.start.clone();
            self.image.entries(&start, &range.end, |entry, value| {
                range.start = entry.iter().copied().chain([0]).collect();
                visit(entry, value)
            })?;
        }
        while from_back
            && range.start < range.end
            && let Some(entry) = self.image.last_key(&range.start, &range.end)?
        {
            range.end = entry.into();
            let flow = self.image.entry(&range.end, |value| visit(&range.end, value))?;
            if flow.transpose()?.is_some_and(|flow| flow.is_break()) {
                break;
            }
        }
        Ok(())
    }

    pub fn last_key(&self) -> Result<Option<Key>> {
        self.image.last_key(&[KEY], &[KEY + 1])?.map(|entry| self.key(&entry[1..])).transpose()
    }
}

pub(crate) fn go_on_if(condition: bool) -> ControlFlow<()> {
    if condition { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}
