//! Changing the tables, within one of redb's transactions.

use std::iter::Peekable;
use std::ops::{Bound, Deref};

use redb::{ReadableTable, Table};
use zerocopy::IntoBytes;

use super::paged::PagedFile;
use crate::node::ListId;
use crate::store::disk::BLOCK;
use crate::store::state::State;
use crate::{Error, Result};

/// Rows are added in bulk in steps of this size.
pub(crate) const STEP_BYTES: usize = 256 << 10;

/// What the tables say of the other files.
#[derive(Clone, Default)]
pub(crate) struct Checkpoint {
    /// The first log whose changes the tables lack.
    pub next_log: u64,
    pub state: State,
    /// See [`Segment::sync`](crate::store::segment::Segment::sync).
    pub tails: Vec<u8>,
}

impl Checkpoint {
    pub(super) fn encode(&self) -> Vec<u8> {
        [&self.next_log.to_le_bytes(), self.state.to_stored().as_bytes(), &self.tails].concat()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (next_log, rest) = bytes.split_first_chunk()?;
        let (state, tails) = State::read(rest)?;
        let next_log = Some(u64::from_le_bytes(*next_log)).filter(|&number| number < 1 << 56)?;
        Some(Self { next_log, state, tails: tails.to_vec() })
    }
}

/// What has changed between the commit of the search file and the checkpoint.
pub(crate) struct Changed {
    pub since: u64,
    /// One for each slot.
    pub bits: Vec<u8>,
}

/// The rows of the table `checkpoint`.
pub(super) const CHECKPOINT_ROW: u64 = 0;
pub(super) const PACKED_ROW: u64 = 1;
pub(super) const SINCE_ROW: u64 = 2;
pub(super) const CHANGED_ROW: u64 = 3;

/// About how many bytes each table would take with every page full.
#[derive(Clone, Copy, Default)]
pub(super) struct Packed {
    pub lists: u64,
    pub items: u64,
}

impl Packed {
    pub fn encode(self) -> Vec<u8> {
        [self.lists.to_le_bytes(), self.items.to_le_bytes()].concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let [lists, items] = bytes.as_chunks().0 else { return None };
        let [lists, items] = [lists, items].map(|bytes| u64::from_le_bytes(*bytes).min(1 << 56));
        Some(Self { lists, items })
    }
}

/// A row's share of the pages. redb gives a long one a power of two of them.
fn room(key_bytes: usize, value: Option<&[u8]>) -> u64 {
    let Some(value) = value else { return 0 };
    let bytes = key_bytes + value.len() + 12;
    (if bytes > BLOCK { bytes.next_power_of_two() } else { BLOCK / (BLOCK / bytes) }) as u64
}

const LIST_KEY_BYTES: usize = size_of::<u64>();

/// Turns redb's error into ours. Behind most of them stands a failure of the file.
pub(super) fn explain(file: &PagedFile, error: impl std::fmt::Display) -> Error {
    file.health().err().unwrap_or_else(|| file.file.damaged(error.to_string()))
}

pub(crate) struct TablesWriter<'t> {
    pub(super) lists: Table<'t, u64, &'static [u8]>,
    pub(super) items: Table<'t, &'static [u8], &'static [u8]>,
    pub(super) checkpoint: Table<'t, u64, &'static [u8]>,
    pub(super) file: &'t PagedFile,
    pub(super) packed: Packed,
}

impl TablesWriter<'_> {
    /// For tables of format 1, which do not say how large their rows are.
    pub(super) fn measure(&mut self) -> Result<(), redb::StorageError> {
        for row in self.lists.iter()? {
            self.packed.lists += room(LIST_KEY_BYTES, Some(row?.1.value()));
        }
        for row in self.items.iter()? {
            let (key, value) = row?;
            self.packed.items += room(key.value().len(), Some(value.value()));
        }
        Ok(())
    }

    pub(super) fn set_row(&mut self, row: u64, bytes: Option<&[u8]>) -> Result<()> {
        let old = match bytes {
            Some(bytes) => self.checkpoint.insert(row, bytes),
            None => self.checkpoint.remove(row),
        };
        old.map(drop).map_err(|error| explain(self.file, error))
    }

    pub fn set_changed(&mut self, changed: Option<&Changed>) -> Result<()> {
        let since = changed.map(|changed| changed.since.to_le_bytes());
        self.set_row(SINCE_ROW, since.as_ref().map(|since| &since[..]))?;
        self.set_row(CHANGED_ROW, changed.map(|changed| &changed.bits[..]))
    }

    pub fn set_list(&mut self, id: ListId, bytes: Option<&[u8]>) -> Result<()> {
        let old = match bytes {
            Some(bytes) => self.lists.insert(id.to_bits(), bytes),
            None => self.lists.remove(id.to_bits()),
        };
        let old = old.map_err(|error| explain(self.file, error))?;
        let freed = room(LIST_KEY_BYTES, old.as_ref().map(|old| old.value()));
        self.packed.lists = self.packed.lists.saturating_sub(freed) + room(LIST_KEY_BYTES, bytes);
        self.file.require_written()
    }

    /// Sets and deletes entries, which must be in order.
    pub fn set_entries<'b, K: Deref<Target = [u8]>>(
        &mut self,
        entries: impl Iterator<Item = (K, Option<&'b [u8]>)>,
    ) -> Result<()> {
        let mut entries = entries.peekable();
        while let Some((key, value)) = entries.next() {
            let key = &key[..];
            let old = match value {
                Some(value) => self.items.insert(key, value),
                None => self.items.remove(key),
            };
            let freed = room(
                key.len(),
                old.map_err(|error| explain(self.file, error))?.as_ref().map(|old| old.value()),
            );
            self.packed.items = self.packed.items.saturating_sub(freed) + room(key.len(), value);
            if value.is_some() && freed == 0 {
                self.fill_gap_after(key, &mut entries)?;
            }
            self.file.require_written()?;
        }
        Ok(())
    }

    /// New entries often follow each other with no old one between, and a cursor adds those far sooner.
    fn fill_gap_after<'b, K: Deref<Target = [u8]>>(
        &mut self,
        key: &[u8],
        entries: &mut Peekable<impl Iterator<Item = (K, Option<&'b [u8]>)>>,
    ) -> Result<()> {
        let file = self.file;
        let mut cursor =
            self.items.upper_bound_mut(Bound::Included(key)).map_err(|error| explain(file, error))?;
        let end =
            cursor.peek_next().map_err(|error| explain(file, error))?.map(|(key, _)| key.value().to_vec());
        let fits = |key: &K| end.as_ref().is_none_or(|end| key[..] < end[..]);
        let mut bytes = 0;
        while bytes < STEP_BYTES
            && let Some((key, Some(value))) = entries.next_if(|(key, value)| value.is_some() && fits(key))
        {
            cursor.insert_before(&key[..], value).map_err(|error| explain(file, error))?;
            bytes += key.len() + value.len();
            self.packed.items += room(key.len(), Some(value));
        }
        cursor.close().map_err(|error| explain(file, error))
    }

    /// Adds lists, in order, after all others. This fills pages fully, and is quicker.
    pub fn append_lists<'b>(&mut self, lists: impl Iterator<Item = (ListId, &'b [u8])>) -> Result<()> {
        let file = self.file;
        let mut cursor =
            self.lists.upper_bound_mut(Bound::<u64>::Unbounded).map_err(|error| explain(file, error))?;
        for (id, bytes) in lists {
            cursor.insert_before(id.to_bits(), bytes).map_err(|error| explain(file, error))?;
            self.packed.lists += room(LIST_KEY_BYTES, Some(bytes));
        }
        cursor.close().map_err(|error| explain(file, error))?;
        file.require_written()
    }
}
