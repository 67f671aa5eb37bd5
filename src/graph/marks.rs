//! The paper's array D: what is known of the distances from one node, looked up by slot.

use super::Neighbor;
use crate::node::Slot;

/// Most slots asked about are not marked. A filter that stays in the processor's nearest cache says so.
const FILTER: usize = 8192;

/// The ranks and distances of one node's neighbours.
pub(super) struct Marks {
    /// At one more than each slot, 0 or one more than its rank.
    ranks: Vec<u16>,
    /// Whether a marked slot leaves this remainder.
    filter: Box<[bool; FILTER]>,
    marked: Vec<Slot>,
    /// Infinity, then the distances by rank.
    distances: Vec<f32>,
}

impl Default for Marks {
    fn default() -> Self {
        Self { ranks: Vec::new(), filter: Box::new([false; _]), marked: Vec::new(), distances: Vec::new() }
    }
}

impl Marks {
    /// Forgets what was marked, and makes room for `slots`.
    fn clear(&mut self, slots: usize) {
        for slot in self.marked.drain(..) {
            (self.ranks[slot.index() + 1], self.filter[slot.index() % FILTER]) = (0, false);
        }
        if self.ranks.len() <= slots {
            self.ranks = vec![0; slots + slots / 4 + 1];
        }
    }

    #[inline]
    fn mark(&self, slot: Slot) -> usize {
        self.ranks[(slot.index() + 1) * usize::from(self.filter[slot.index() % FILTER])].into()
    }

    /// Neighbours past the 65,535th count as unknown.
    pub fn load(&mut self, slots: usize, neighbors: impl Iterator<Item = Neighbor>) {
        self.clear(slots);
        self.distances.clear();
        self.distances.push(f32::INFINITY);
        for (rank, neighbor) in (1..=u16::MAX).zip(neighbors) {
            let index = neighbor.slot.index();
            (self.ranks[index + 1], self.filter[index % FILTER]) = (rank, true);
            self.marked.push(neighbor.slot);
            self.distances.push(neighbor.distance);
        }
    }

    /// Infinite where it is not known.
    #[inline]
    pub fn distance(&self, slot: Slot) -> f32 {
        self.distances[self.mark(slot)]
    }

    #[inline]
    pub fn rank(&self, slot: Slot) -> Option<usize> {
        self.mark(slot).checked_sub(1)
    }

    pub fn memory(&self) -> usize {
        self.ranks.capacity() * 2
    }
}
