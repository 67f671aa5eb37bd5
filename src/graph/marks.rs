//! The paper's array D: what is known of the distances from one node, looked up by slot.

use super::Neighbor;
use crate::node::Slot;

/// The ranks and distances of one node's neighbours.
#[derive(Default)]
pub(super) struct Marks {
    /// For each slot, 0 or one more than its rank.
    ranks: Vec<u16>,
    marked: Vec<Slot>,
    /// Infinity, then the distances by rank.
    distances: Vec<f32>,
}

impl Marks {
    /// Forgets what was marked, and makes room for `slots`.
    fn clear(&mut self, slots: usize) {
        self.marked.drain(..).for_each(|slot| self.ranks[slot.index()] = 0);
        if self.ranks.len() < slots {
            self.ranks = vec![0; slots + slots / 4];
        }
    }

    /// Neighbours past the 65,535th count as unknown.
    pub fn load(&mut self, slots: usize, neighbors: impl Iterator<Item = Neighbor>) {
        self.clear(slots);
        self.distances.clear();
        self.distances.push(f32::INFINITY);
        for (rank, neighbor) in (1..=u16::MAX).zip(neighbors) {
            self.ranks[neighbor.slot.index()] = rank;
            self.marked.push(neighbor.slot);
            self.distances.push(neighbor.distance);
        }
    }

    /// Infinite where it is not known.
    #[inline]
    pub fn distance(&self, slot: Slot) -> f32 {
        self.distances[usize::from(self.ranks[slot.index()])]
    }

    #[inline]
    pub fn rank(&self, slot: Slot) -> Option<usize> {
        usize::from(self.ranks[slot.index()]).checked_sub(1)
    }

    pub fn memory(&self) -> usize {
        self.ranks.capacity() * 2
    }
}
