//! Indexes on the fields of payloads. They are entries of the items' table, so whatever carries items carries them.
//!
//! - `d`, number: an index's definition;
//! - `i`, number, value, slot, key: a value that an item has in that field. Every item has at least one, if only
//!   the one that stands for absence.

use std::ops::ControlFlow;

use super::entries::{DEFINITION, Entries, Entry, INDEXED, decode_key, encode_key};
use crate::filter::{Payload, Span, Values};
use crate::node::Slot;
use crate::store::Batch;
use crate::{Key, KeyKind, Result};

/// An index that is too large for one transaction is built, or cleared away, by those that follow.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Stage {
    Ready,
    /// It has the items up to this key.
    Building(Option<Key>),
    /// It may still have entries, which must go with their items.
    Dropped,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Index {
    pub number: u8,
    pub field: String,
    pub stage: Stage,
}

impl Index {
    /// The stage (1), the length of the field's name (2), the name, and the last key of one that is being built.
    fn decode(number: u8, bytes: &[u8], kind: KeyKind) -> Option<Self> {
        let (&[stage, low, high], rest) = bytes.split_first_chunk()?;
        let (field, key) = rest.split_at_checked(u16::from_le_bytes([low, high]).into())?;
        let stage = match stage {
            0 => Stage::Ready,
            1 => Stage::Building(None),
            2 => Stage::Building(Some(decode_key(key, kind)?)),
            3 => Stage::Dropped,
            _ => return None,
        };
        Some(Self { number, field: std::str::from_utf8(field).ok()?.into(), stage })
    }

    pub fn write(&self, batch: &mut Batch) {
        let (stage, key) = match &self.stage {
            Stage::Ready => (0, None),
            Stage::Building(None) => (1, None),
            Stage::Building(Some(key)) => (2, Some(encode_key(key))),
            Stage::Dropped => (3, None),
        };
        let length = (self.field.len() as u16).to_le_bytes();
        let value = [&[stage], &length[..], self.field.as_bytes(), &key.unwrap_or_default()].concat();
        Entry::Definition { number: self.number, value: Some(&value) }.write(batch);
    }

    pub fn delete(&self, batch: &mut Batch) {
        Entry::Definition { number: self.number, value: None }.write(batch);
    }

    /// Whether the item with this key has its entries.
    pub fn covers(&self, key: &Key) -> bool {
        match &self.stage {
            Stage::Ready => true,
            Stage::Building(last) => last.as_ref().is_some_and(|last| key <= last),
            Stage::Dropped => false,
        }
    }

    /// Changes an item's entries from those of one payload to those of another. `None` is no item.
    pub fn change(
        &self,
        batch: &mut Batch,
        (key, slot): (&Key, Slot),
        old: Option<&Payload<'_>>,
        new: Option<&Payload<'_>>,
    ) {
        let values = |payload: Option<&Payload<'_>>| {
            payload.map_or(Values::new(), |payload| payload.index_keys(&self.field))
        };
        let covers = self.covers(key);
        let old = values(old.filter(|_| covers || self.stage == Stage::Dropped));
        let (new, key) = (values(new.filter(|_| covers)), &encode_key(key));
        for (these, others, is_set) in [(&old, &new, false), (&new, &old, true)] {
            for value in these.iter().filter(|value| others.binary_search(value).is_err()) {
                Entry::Indexed { number: self.number, value: &value.0, slot, key, is_set }.write(batch);
            }
        }
    }
}

impl Entries<'_> {
    pub fn indexes(&self) -> Result<Vec<Index>> {
        let mut indexes = Vec::new();
        self.image.entries(&[DEFINITION], &[DEFINITION + 1], |key, value| {
            let index = key.get(1).and_then(|&number| Index::decode(number, value, self.kind));
            indexes.push(index.ok_or_else(|| self.malformed())?);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(indexes)
    }

    /// The fields that have an index, in order.
    pub fn indexed_fields(&self) -> Result<Vec<String>> {
        let declared = self.indexes()?.into_iter().filter(|index| index.stage != Stage::Dropped);
        let mut fields: Vec<_> = declared.map(|index| index.field).collect();
        fields.sort();
        Ok(fields)
    }

    /// Visits an index's entries, or those in a span: by value, slot and stored key.
    pub fn indexed(
        &self,
        number: u8,
        span: Option<&Span>,
        mut visit: impl FnMut(&[u8], Slot, &[u8]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let (start, end) = span.map_or((&[][..], &[u8::MAX][..]), |span| (&span.start.0, &span.end.0));
        let [start, end] = [start, end].map(|value| [&[INDEXED, number], value].concat());
        self.image.entries(&start, &end, |key, value| match Entry::parse(key, Some(value)) {
            Some(Entry::Indexed { value, slot, key, .. }) => visit(value, self.checked(Some(slot))?, key),
            _ => Err(self.malformed()),
        })
    }
}
