//! Algorithm 1: hill climbing on one level.

use smallvec::SmallVec;

use crate::Result;
use crate::graph::{Edges, Neighbor, Probe};
use crate::node::{Level, ListId, Slot};
use crate::vector::{MASK_BITS, from_ordered, mask_of, ones};

/// A climb of up to this effort expands one candidate at a time throughout.
const NARROW_EFFORT: usize = 12;
/// A wider one expands this many at once, as soon as it has arrived.
const SWEEP_WIDTH: usize = 3;

/// A candidate in one word that sorts as [`Neighbor::sort`] does: the distance, the inverted slot,
/// and a last bit that tells whether its edges were followed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate(u64);

impl Candidate {
    #[inline]
    fn new(slot: Slot, distance: f32) -> Self {
        Self(Neighbor::new(slot, distance).sort_key())
    }

    #[inline]
    fn slot(self) -> Slot {
        Slot(!(self.0 as u32) >> 1)
    }

    #[inline]
    fn neighbor(self) -> Neighbor {
        Neighbor::new(self.slot(), from_ordered((self.0 >> 32) as u32))
    }

    #[inline]
    fn is_expanded(self) -> bool {
        self.0 & 1 == 1
    }
}

/// The state of one climb. One sorted array serves as both of the paper's queues, Q and R.
#[derive(Default)]
pub(in crate::graph) struct Walk {
    /// The paper's Flag, a bit for each slot.
    flags: Vec<u64>,
    /// The paper's V is the first `count` of these, and D is `distances`.
    slots: Vec<Slot>,
    distances: Vec<f32>,
    count: usize,
    /// How many of the visited have their distance.
    scored: usize,
    best: Vec<Candidate>,
    keep: usize,
    /// No candidate before this is unexpanded.
    cursor: usize,
}

impl Walk {
    /// Begins a climb among `slots` slots that keeps the best `keep` candidates.
    pub fn start(&mut self, slots: usize, keep: usize) {
        if self.flags.len() < self.count * 8 {
            self.flags.fill(0);
        } else {
            self.slots[..self.count].iter().for_each(|slot| self.flags[slot.index() / 64] = 0);
        }
        if self.flags.len() * 64 < slots {
            self.flags = vec![0; (slots + slots / 4).div_ceil(64)];
        }
        self.best.clear();
        (self.count, self.scored, self.cursor, self.keep) = (0, 0, 0, keep);
    }

    /// Compares the query with those of `slots` that it has not met.
    pub fn visit(&mut self, slots: &[Slot], probe: &mut impl Probe) -> Result<()> {
        self.stage(slots, probe);
        self.score(self.count, probe)
    }

    /// Counts `slots` as visited, at an infinite distance. Nothing may be staged.
    pub fn exclude(&mut self, slots: &[Slot]) {
        self.flag(slots);
        self.distances[self.scored..self.count].fill(f32::INFINITY);
        self.scored = self.count;
    }

    #[inline]
    pub fn has_met(&self, slot: Slot) -> bool {
        self.flags[slot.index() / 64] >> (slot.0 % 64) & 1 == 1
    }

    /// Keeps the best `keep` of all that were visited from now on, and counts none as expanded.
    pub fn widen(&mut self, keep: usize) {
        let scored = self.slots[..self.scored].iter().zip(&self.distances).filter(|(_, at)| at.is_finite());
        self.best.clear();
        self.best.extend(scored.map(|(&slot, &distance)| Candidate::new(slot, distance)));
        if self.best.len() > keep {
            self.best.select_nth_unstable(keep);
            self.best.truncate(keep);
        }
        self.best.sort_unstable();
        (self.cursor, self.keep) = (0, keep);
    }

    /// Follows the edges of the best unexpanded candidate until the best `effort` are all expanded.
    pub fn climb(
        &mut self,
        level: Level,
        effort: usize,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        if effort <= NARROW_EFFORT {
            return self.approach(level, effort, edges, probe);
        }
        self.approach(level, 1, edges, probe)?;
        self.sweep(level, effort, edges, probe)
    }

    /// Expands one candidate at a time.
    fn approach(
        &mut self,
        level: Level,
        effort: usize,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        loop {
            let waiting = self.count;
            let next = self.next_unexpanded(effort);
            match next {
                Some(rank) => {
                    self.best[rank].0 |= 1;
                    self.stage(edges.visible(ListId::new(level, self.best[rank].slot()))?, probe);
                    if let Some(after) = self.next_unexpanded(effort) {
                        edges.prefetch(ListId::new(level, self.best[after].slot()));
                    }
                }
                None if self.scored == self.count => return Ok(()),
                None => {}
            }
            // Scoring runs one step behind, while memory delivers the step just staged.
            let end = if next.is_some() { waiting } else { self.count };
            self.score_and_tell(end, probe, |slot| edges.prefetch(ListId::new(level, slot)))?;
        }
    }

    /// The order of expansion matters little by now, so the loads of several overlap: lists one step
    /// ahead of their edges, and those one step ahead of their distances.
    fn sweep(
        &mut self,
        level: Level,
        effort: usize,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        let mut chosen = SmallVec::<[ListId; SWEEP_WIDTH]>::new();
        loop {
            let (waiting, earlier) = (self.count, std::mem::take(&mut chosen));
            while chosen.len() < SWEEP_WIDTH
                && let Some(rank) = self.next_unexpanded(effort)
            {
                self.best[rank].0 |= 1;
                let id = ListId::new(level, self.best[rank].slot());
                edges.prefetch(id);
                chosen.push(id);
            }
            let following = self.best[self.cursor..].iter().filter(|candidate| !candidate.is_expanded());
            following.take(SWEEP_WIDTH).for_each(|next| edges.expect(ListId::new(level, next.slot())));
            for &id in &earlier {
                self.stage(edges.visible(id)?, probe);
            }
            if chosen.is_empty() && self.scored == self.count {
                return Ok(());
            }
            self.score_and_tell(waiting, probe, |slot| edges.expect(ListId::new(level, slot)))?;
        }
    }

    #[inline]
    fn next_unexpanded(&mut self, effort: usize) -> Option<usize> {
        let end = self.best.len().min(effort);
        while self.cursor < end && self.best[self.cursor].is_expanded() {
            self.cursor += 1;
        }
        (self.cursor < end).then_some(self.cursor)
    }

    /// Adds the unvisited among `slots` to the visited, without a distance yet.
    #[inline]
    pub fn stage(&mut self, slots: &[Slot], probe: &impl Probe) {
        let start = self.count;
        self.flag(slots);
        // The others are requested while these are scored.
        if let Some(first) = self.slots.get(start..self.count.min(self.scored + probe.lookahead())) {
            probe.prefetch(first);
        }
    }

    #[inline]
    fn flag(&mut self, slots: &[Slot]) {
        if self.slots.len() < self.count + slots.len() {
            self.slots.resize(2 * (self.count + slots.len()), Slot(0));
            self.distances.resize(self.slots.len(), 0.0);
        }
        let (flags, mut count) = (&mut self.flags[..], self.count);
        for slots in slots.chunks(MASK_BITS) {
            let mut is_new = 0;
            for (place, slot) in slots.iter().enumerate() {
                let word = &mut flags[slot.index() / 64];
                is_new |= (!*word >> (slot.0 % 64) & 1) << place;
                *word |= 1 << (slot.0 % 64);
            }
            for place in ones(is_new) {
                self.slots[count] = slots[place];
                count += 1;
            }
        }
        self.count = count;
    }

    /// Scores the staged slots before `end`.
    #[inline]
    pub fn score(&mut self, end: usize, probe: &mut impl Probe) -> Result<()> {
        self.score_and_tell(end, probe, |_| ())
    }

    /// Tells `promising` of each new candidate that may be expanded next.
    #[inline]
    fn score_and_tell(&mut self, end: usize, probe: &mut impl Probe, promising: impl Fn(Slot)) -> Result<()> {
        if end == self.scored {
            return Ok(());
        }
        let (slots, distances) = (&self.slots[self.scored..end], &mut self.distances[self.scored..end]);
        probe.estimate(&self.slots[self.scored..self.count], distances)?;
        self.scored = end;

        for (slots, distances) in slots.chunks(MASK_BITS).zip(distances.chunks(MASK_BITS)) {
            let worst = self.best.get(self.keep - 1).map_or(f32::INFINITY, |worst| worst.neighbor().distance);
            for place in ones(mask_of(distances, |distance| distance <= worst)) {
                let candidate = Candidate::new(slots[place], distances[place]);
                if self.best.len() == self.keep && self.best.pop_if(|worst| candidate < *worst).is_none() {
                    continue;
                }
                let rank = self.best.partition_point(|&other| other < candidate);
                self.best.insert(rank, candidate);
                if rank <= self.cursor + 1 {
                    self.cursor = self.cursor.min(rank);
                    promising(candidate.slot());
                }
            }
        }
        self.cursor = self.cursor.min(self.best.len());
        Ok(())
    }

    /// The paper's Q, nearest first, with estimated distances.
    pub fn best(&self) -> impl ExactSizeIterator<Item = Neighbor> + DoubleEndedIterator + Clone {
        self.best.iter().map(|candidate| candidate.neighbor())
    }

    /// How many nodes were visited.
    pub fn len(&self) -> usize {
        self.count
    }

    /// The visited nodes from the `start`-th on, with estimated distances.
    pub fn visited(&self, start: usize) -> impl Iterator<Item = Neighbor> + Clone {
        let pairs = self.slots[start..self.scored].iter().zip(&self.distances[start..]);
        pairs.map(|(&slot, &distance)| Neighbor::new(slot, distance))
    }

    pub fn memory(&self) -> usize {
        (self.flags.capacity() + self.slots.capacity() + self.best.capacity()) * 8
    }
}
