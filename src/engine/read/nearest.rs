//! Collecting the k nearest of a stream of items.

use crate::Key;
use crate::node::Slot;

pub(crate) struct Found {
    pub distance: f32,
    pub key: Key,
    pub slot: Slot,
}

pub(crate) struct Nearest {
    k: usize,
    bound: f32,
    found: Vec<Found>,
}

impl Nearest {
    /// `k` is at least 1.
    pub fn new(k: usize, radius: f32) -> Self {
        Self { k, bound: radius, found: Vec::with_capacity(k.min(64)) }
    }

    /// Whether an item at `distance` could be among the result.
    #[inline]
    pub fn admits(&self, distance: f32) -> bool {
        distance <= self.bound
    }

    pub fn offer(&mut self, found: Found) {
        if self.admits(found.distance) {
            self.found.push(found);
            if self.found.len() == self.k || self.found.len() / 2 >= self.k {
                self.tighten();
            }
        }
    }

    /// Takes in what another thread has found.
    pub fn absorb(&mut self, other: Self) {
        other.finish().into_iter().for_each(|found| self.offer(found));
    }

    fn tighten(&mut self) {
        self.found.sort_unstable_by(|a, b| a.distance.total_cmp(&b.distance).then_with(|| a.key.cmp(&b.key)));
        self.found.truncate(self.k);
        self.bound = self.found.get(self.k - 1).map_or(self.bound, |last| last.distance);
    }

    /// Makes the bound the k-th distance, where that costs little.
    pub fn tighten_if_few(&mut self) {
        if self.found.len() > self.k && self.k <= 256 {
            self.tighten();
        }
    }

    /// No farther item can be among the result.
    pub fn bound(&self) -> f32 {
        self.bound
    }

    pub fn len(&self) -> usize {
        self.found.len().min(self.k)
    }

    /// Nearest first, and by key among equals.
    pub fn finish(mut self) -> Vec<Found> {
        self.tighten();
        self.found
    }
}
