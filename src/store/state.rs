//! The few numbers that describe a database after a commit.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::node::{LEVELS, Levels, Slot};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct State {
    /// How many transactions have been committed.
    pub commits: u64,
    pub items: u64,
    /// Vectors in the segment, whether or not they are still nodes.
    pub slots: u32,
    /// The size of their records.
    pub vector_bytes: u64,
    /// The part of that which belongs to no node.
    pub dead_bytes: u64,
    /// The payloads that the commits of this log have replaced or removed. A checkpoint does not keep it.
    pub dropped_bytes: u64,
    pub levels: Levels,
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct StoredState {
    commits: U64,
    items: U64,
    vector_bytes: U64,
    dead_bytes: U64,
    slots: U32,
    nodes: [U32; LEVELS],
    entries: [U32; LEVELS],
}

impl State {
    pub fn to_stored(self) -> StoredState {
        StoredState {
            commits: self.commits.into(),
            items: self.items.into(),
            vector_bytes: self.vector_bytes.into(),
            dead_bytes: self.dead_bytes.into(),
            slots: self.slots.into(),
            nodes: self.levels.nodes.map(U32::new),
            entries: self.levels.entries.map(|slot| slot.0.into()),
        }
    }

    /// Reads the body of a commit record. One of format 1 does not count dropped payloads.
    pub fn of_commit(bytes: &[u8]) -> Option<Self> {
        let (state, rest) = Self::read(bytes)?;
        let dropped_bytes = rest.first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes)).min(1 << 56);
        Some(Self { dropped_bytes, ..state })
    }

    /// Reads a state from the start of `bytes`, and returns the rest. `None` if it contradicts itself.
    pub fn read(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (stored, rest) = StoredState::ref_from_prefix(bytes).ok()?;
        let levels = Levels {
            nodes: stored.nodes.map(U32::get),
            entries: stored.entries.map(|slot| Slot(slot.get())),
        };
        let state = Self {
            commits: stored.commits.get(),
            items: stored.items.get(),
            slots: stored.slots.get(),
            vector_bytes: stored.vector_bytes.get(),
            dead_bytes: stored.dead_bytes.get(),
            dropped_bytes: 0,
            levels,
        };
        let is_sound = state.slots <= Slot::LIMIT
            && state.commits.max(state.items).max(state.vector_bytes) < 1 << 56
            && u64::from(state.slots) * 4 <= state.vector_bytes
            && state.dead_bytes <= state.vector_bytes
            && levels.nodes[0] <= state.slots
            && levels.nodes.is_sorted_by(|below, above| below >= above)
            && levels
                .nodes
                .iter()
                .zip(levels.entries)
                .all(|(&nodes, entry)| nodes == 0 || entry.0 < state.slots);
        is_sound.then_some((state, rest))
    }
}
