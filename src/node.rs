//! How the graph and the store name the things they hold.
//!
//! Each distinct vector is one node, which all items with that vector share.

use std::fmt;
use std::ops::Range;

/// A vector's number in the segment. Slots are handed out in order and never reused, until
/// compaction renumbers them all.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, bytemuck::Pod, bytemuck::Zeroable,
)]
#[repr(transparent)]
pub(crate) struct Slot(pub u32);

impl Slot {
    /// Search packs a slot into 31 bits.
    pub const LIMIT: u32 = 1 << 31;

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "slot {}", self.0)
    }
}

/// The first `slots` slots, `length` at a time.
pub(crate) fn runs_of(slots: u32, length: u32) -> Vec<Range<u32>> {
    (0..slots).step_by(length as usize).map(|start| start..slots.min(start + length)).collect()
}

/// Level 0 is the k-NN graph; each level above is an entry level over a sample of the one below.
pub(crate) type Level = u8;

pub(crate) const LEVELS: usize = 8;

/// One node's list on one level. Sorts by level, then slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ListId {
    pub level: Level,
    pub slot: Slot,
}

impl ListId {
    #[inline]
    pub fn new(level: Level, slot: Slot) -> Self {
        Self { level, slot }
    }

    #[inline]
    pub fn to_bits(self) -> u64 {
        u64::from(self.level) << 32 | u64::from(self.slot.0)
    }

    pub fn from_bits(bits: u64) -> Option<Self> {
        (bits >> 32 < LEVELS as u64).then(|| Self::new((bits >> 32) as Level, Slot(bits as u32)))
    }
}

impl fmt::Display for ListId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the list of {} on level {}", self.slot, self.level)
    }
}

/// How many nodes each level holds, and one node of each at which a search can start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Levels {
    pub nodes: [u32; LEVELS],
    /// Meaningless for an empty level.
    pub entries: [Slot; LEVELS],
}

impl Levels {
    pub fn nodes(&self, level: Level) -> usize {
        self.nodes.get(usize::from(level)).map_or(0, |&nodes| nodes as usize)
    }

    pub fn entry(&self, level: Level) -> Slot {
        self.entries[usize::from(level)]
    }

    /// The highest level that holds a node.
    pub fn top(&self) -> Option<Level> {
        self.nodes.iter().rposition(|&nodes| nodes > 0).map(|level| level as Level)
    }
}
