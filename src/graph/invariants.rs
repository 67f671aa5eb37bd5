//! The one checker of the graph's invariants, for tests, fuzzers and `check`.
//!
//! It sees each list once, in order, and holds 13 bytes for each slot.

use super::{NeighborList, Settings, scramble};
use crate::node::{LEVELS, Level, Levels, ListId, Slot};

/// Disjoint sets of the numbers below some count.
pub(crate) struct Components {
    parents: Vec<u32>,
    count: usize,
}

impl Components {
    pub fn new(count: usize) -> Self {
        Self { parents: (0..count as u32).collect(), count }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn root(&mut self, mut member: usize) -> usize {
        while self.parents[member] as usize != member {
            self.parents[member] = self.parents[self.parents[member] as usize];
            member = self.parents[member] as usize;
        }
        member
    }

    pub fn are_joined(&mut self, a: usize, b: usize) -> bool {
        self.root(a) == self.root(b)
    }

    /// Returns whether the two were apart.
    pub fn join(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.root(a), self.root(b));
        self.parents[a.max(b)] = a.min(b) as u32;
        self.count -= usize::from(a != b);
        a != b
    }
}

/// Takes every list, by level and then by slot, and describes each broken invariant to `report`.
pub(crate) struct Inspection<F> {
    settings: Settings,
    levels: Levels,
    report: F,
    level: Level,
    /// For each slot, the number of levels on which it was seen.
    heights: Vec<u8>,
    /// For each slot, a hash of the edges that it lists, less that of the edges that list it.
    balances: Vec<u64>,
    components: Components,
    seen: usize,
}

impl<F: FnMut(String)> Inspection<F> {
    pub fn new(settings: Settings, levels: Levels, slots: usize, report: F) -> Self {
        let (heights, balances, components) = (vec![0; slots], vec![0; slots], Components::new(slots));
        Self { settings, levels, report, level: 0, heights, balances, components, seen: 0 }
    }

    /// `list` must be [plausible](NeighborList::is_plausible), and `id` in range.
    pub fn list(&mut self, id: ListId, list: &NeighborList) {
        while self.level < id.level {
            self.finish_level();
        }
        let mut complain = |what: String| (self.report)(format!("{id} {what}"));
        if std::mem::replace(&mut self.heights[id.slot.index()], id.level + 1) != id.level {
            complain("has no list on the level below".into());
        }
        let full = self.settings.degree(id.level).min(self.levels.nodes(id.level).saturating_sub(1));
        if list.len() < full {
            complain(format!("should have {full} neighbours, and has {}", list.len()));
        }
        let mut slots: Vec<Slot> = list.slots().iter().copied().chain([id.slot]).collect();
        slots.sort_unstable();
        if let Some(pair) = slots.windows(2).find(|pair| pair[0] == pair[1]) {
            complain(format!("repeats {}", pair[0]));
        }
        for other in list.iter() {
            let ends = u64::from(id.slot.min(other.slot).0) << 32 | u64::from(id.slot.max(other.slot).0);
            let hash =
                scramble(ends) << 32 | scramble(ends.rotate_left(17) ^ u64::from(other.distance.to_bits()));
            self.balances[id.slot.index()] = self.balances[id.slot.index()].wrapping_add(hash);
            self.balances[other.slot.index()] = self.balances[other.slot.index()].wrapping_sub(hash);
            self.components.join(id.slot.index(), other.slot.index());
        }
        self.seen += 1;
    }

    fn finish_level(&mut self) {
        let (level, slots) = (self.level, self.heights.len());
        for (slot, balance) in self.balances.iter_mut().enumerate() {
            if std::mem::take(balance) != 0 {
                let id = ListId::new(level, Slot(slot as u32));
                (self.report)(match self.heights[slot] > level {
                    true => format!("{id} is not mirrored by its neighbours' lists"),
                    false => format!("{id} is absent, though other lists name it"),
                });
            }
        }
        let nodes = self.levels.nodes(level);
        if self.seen != nodes {
            (self.report)(format!("level {level} should have {nodes} lists, and has {}", self.seen));
        }
        if nodes > 0
            && self.heights.get(self.levels.entry(level).index()).is_none_or(|&height| height <= level)
        {
            (self.report)(format!("the entry point of level {level} has no list"));
        }
        let parts = self.components.count().saturating_sub(slots - self.seen);
        if parts > 1 {
            (self.report)(format!("level {level} falls into {parts} parts"));
        }
        (self.level, self.seen, self.components) = (level + 1, 0, Components::new(slots));
    }

    /// Returns, for each slot, whether it is a node.
    pub fn finish(mut self) -> Vec<bool> {
        while usize::from(self.level) < LEVELS {
            self.finish_level();
        }
        self.heights.into_iter().map(|height| height > 0).collect()
    }
}
