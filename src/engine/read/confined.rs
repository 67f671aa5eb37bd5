//! The graph as a walk sees it that scores only the nodes which may pass a filter.

use super::leaves::Verdict;
use super::sieve::Sieve;
use crate::Result;
use crate::engine::cache::CacheReader;
use crate::graph::{Edges, Reach};
use crate::node::{ListId, Slot};

/// A node with fewer passing neighbours than this steps over failing ones to theirs.
const ENOUGH_EDGES: usize = 24;

pub(super) struct Confined<'a, 'r> {
    reader: &'a mut CacheReader<'r>,
    sieve: &'a Sieve,
    passing: Vec<Slot>,
    failing: Vec<Slot>,
}

impl<'a, 'r> Confined<'a, 'r> {
    pub fn new(reader: &'a mut CacheReader<'r>, sieve: &'a Sieve) -> Self {
        reader.reach = Reach::EVERYTHING;
        Self { reader, sieve, passing: Vec::new(), failing: Vec::new() }
    }
}

impl Edges for Confined<'_, '_> {
    fn visible(&mut self, id: ListId) -> Result<&[Slot]> {
        let Self { reader, sieve, passing, failing } = self;
        passing.clear();
        failing.clear();
        for &slot in reader.visible(id)? {
            if sieve.node(slot) == Verdict::No { failing.push(slot) } else { passing.push(slot) }
        }
        for (place, &over) in failing.iter().enumerate() {
            if passing.len() >= ENOUGH_EDGES {
                break;
            }
            if let Some(&next) = failing.get(place + 1) {
                reader.prefetch(ListId::new(0, next));
            }
            for &slot in reader.visible(ListId::new(0, over))? {
                if sieve.node(slot) != Verdict::No && slot != id.slot && !passing.contains(&slot) {
                    passing.push(slot);
                }
            }
        }
        Ok(passing)
    }

    fn prefetch(&self, id: ListId) {
        self.reader.prefetch(id);
    }

    fn is_node(&mut self, slot: Slot) -> Result<bool> {
        Ok(self.sieve.node(slot) != Verdict::No && self.reader.is_node(slot)?)
    }

    fn spacing(&mut self, id: ListId) -> Result<f32> {
        self.reader.spacing(id)
    }

    fn slots(&self) -> usize {
        self.reader.slots()
    }
}
