//! The rows of the search file: each node's visible edges and its key, for as long as they have not changed.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use bytemuck::{Pod, Zeroable};

use crate::engine::state::entries::Entries;
use crate::graph::{CLOSE_NEIGHBORS, NeighborList, Visible};
use crate::node::Slot;
use crate::store::SearchFile;
use crate::system::Pages;
use crate::vector::{Checked, UNIT};

/// What a search needs of a list.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct EdgeRow {
    /// Those of [`Visible`].
    pub counts: [u8; Visible::TIERS],
    pub spacing: f32,
    pub slots: [Slot; Visible::EDGES],
}

impl EdgeRow {
    pub fn of(list: &NeighborList) -> Self {
        let Visible { slots, counts } = Visible::of(list);
        Self { counts, spacing: list.spacing(CLOSE_NEIGHBORS), slots }
    }
}

/// A slot that is no node has a row of zeros.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct StoredRow {
    /// One more than the length of the key. It is 0 unless the node has one item, and its key fits.
    pub key_end: u32,
    pub key: [u8; 8],
    pub edges: EdgeRow,
}

impl StoredRow {
    /// The size of the rows of so many slots, which the codes follow.
    pub fn bytes_for(slots: u32) -> usize {
        (slots as usize).next_multiple_of(UNIT) * size_of::<Self>()
    }

    pub fn key(&self) -> Option<&[u8]> {
        self.key.get(..(self.key_end as usize).checked_sub(1)?)
    }

    fn is_plausible(&self, slots: u32) -> bool {
        let EdgeRow { counts, slots: ends, .. } = &self.edges;
        counts.iter().all(|&count| usize::from(count) <= Visible::EDGES)
            && ends.iter().fold(0, |highest, end| highest.max(end.0)) < slots
    }
}

const PAGE_ROWS: usize = 16;
const SOUND: u32 = 1 << PAGE_ROWS;
const DAMAGED: u32 = 2 << PAGE_ROWS;

pub(super) struct StoredRows {
    file: Arc<SearchFile>,
    slots: usize,
    /// For each page, a bit for each row that has changed, and whether the page is sound or damaged.
    states: Pages,
    /// Whether `states` has the changes from before this cache was made.
    is_informed: OnceLock<bool>,
}

impl StoredRows {
    pub fn new(file: &Arc<SearchFile>) -> Option<Self> {
        let slots = file.description.slots.get();
        let states = Pages::new((slots as usize).div_ceil(PAGE_ROWS)).ok()?;
        let rows = Self { file: file.clone(), slots: slots as usize, states, is_informed: OnceLock::new() };
        (StoredRow::bytes_for(slots) <= file.bytes().len()).then_some(rows)
    }

    /// Every commit since this cache was made must tell of its changes, before it is published.
    #[inline]
    pub fn note_change(&self, slot: Slot) {
        let bit = 1 << (slot.index() % PAGE_ROWS);
        if let Some(state) = self.states.words().get(slot.index() / PAGE_ROWS)
            && state.load(Relaxed) & bit == 0
        {
            state.fetch_or(bit, Relaxed);
        }
    }

    /// For a reader of any commit since this cache was made.
    #[inline]
    pub fn view(&self, entries: Entries<'_>) -> Option<RowsView<'_>> {
        let inform = || {
            let Ok(Some(changed)) = entries.changed_since(self.file.description.commits.get()) else {
                return false;
            };
            for (state, &bits) in self.states.words().iter().zip(changed.as_chunks().0) {
                if bits != [0; PAGE_ROWS / 8] {
                    state.fetch_or(u16::from_le_bytes(bits).into(), Relaxed);
                }
            }
            true
        };
        let rows = bytemuck::cast_slice(&self.file.bytes()[..self.slots * size_of::<StoredRow>()]);
        self.is_informed.get_or_init(inform).then_some(RowsView { source: self, rows })
    }

    pub fn memory(&self) -> usize {
        self.slots / PAGE_ROWS * 4
    }
}

#[derive(Clone, Copy)]
pub(super) struct RowsView<'a> {
    source: &'a StoredRows,
    rows: &'a [StoredRow],
}

impl<'a> RowsView<'a> {
    /// The row with the state of its page, unless it has changed.
    #[inline]
    pub fn unverified(&self, slot: Slot) -> Option<(&'a StoredRow, u32)> {
        let row = self.rows.get(slot.index())?;
        let state = self.source.states.words()[slot.index() / PAGE_ROWS].load(Relaxed);
        (state & (DAMAGED | 1 << (slot.index() % PAGE_ROWS)) == 0).then_some((row, state))
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Option<&'a StoredRow> {
        let (row, state) = self.unverified(slot)?;
        (state & SOUND != 0 || self.verify(slot.index() / PAGE_ROWS)).then_some(row)
    }

    #[cold]
    fn verify(&self, page: usize) -> bool {
        let (first, bytes) = (page * PAGE_ROWS, size_of::<StoredRow>());
        let is_sound = self.source.file.is_intact(first * bytes..(first + PAGE_ROWS) * bytes)
            && self.rows[first..].iter().take(PAGE_ROWS).all(|row| row.is_plausible(self.rows.len() as u32));
        self.source.states.words()[page].fetch_or(if is_sound { SOUND } else { DAMAGED }, Relaxed);
        is_sound
    }
}
