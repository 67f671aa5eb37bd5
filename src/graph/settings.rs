//! The numbers and rules that shape the graph, however it is built.

use crate::node::{Level, ListId};

/// The k of the entry levels.
const ENTRY_DEGREE: usize = 20;

/// A search is held against this many neighbours of its best node, to tell whether it is lost.
pub(crate) const CLOSE_NEIGHBORS: usize = 8;

/// A node with this many close neighbours, and the rest far off, may be the start of a cluster.
pub(super) const CLUMP: usize = 2;

/// One node in this many joins the level above.
const SAMPLING: u64 = 16;

/// Nodes this many times farther than a node's closest are outside its clump.
const CLUMP_GAP: f32 = 3.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    /// The k of level 0.
    pub degree: usize,
    pub effort: usize,
    /// Whether construction spends more where the data is hard.
    pub adapts: bool,
    /// Not so for sets or opaque bytes. Those have few close neighbours, which a climb may miss and yet be sure of itself.
    pub may_be_easy: bool,
    pub propagation_depth: usize,
}

impl Settings {
    pub fn degree(&self, level: Level) -> usize {
        if level == 0 { self.degree } else { ENTRY_DEGREE.min(self.degree) }
    }
}

/// Whether chance puts the node on the level above.
pub(super) fn is_sampled(id: ListId) -> bool {
    scramble(id.to_bits()).is_multiple_of(SAMPLING)
}

/// How near a node of the level above must be, for a node whose clump and k nearest reach so far.
pub(super) fn covering_distance(clump: f32, radius: f32) -> f32 {
    if clump > 0.0 { radius.min(clump * CLUMP_GAP) } else { radius }
}

/// Scatters numbers evenly, for choices that should look random and yet repeat.
pub(super) fn scramble(number: u64) -> u64 {
    let mixed = (number ^ number >> 32).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 32
}
