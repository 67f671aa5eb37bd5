//! A query with a filter or a radius. It takes the cheapest of three ways, by how many nodes pass and where:
//!
//! - an ordinary walk, wide enough to meet the passing nodes around the query;
//! - a walk that is confined to passing nodes, from a sample of them;
//! - a scan of the passing nodes' codes.
//!
//! Costs are counted in the time that a scan takes for one code.

use std::ops::ControlFlow::Continue;

use super::confined::Confined;
use super::finalists::Finalists;
use super::leaves::Verdict;
use super::nearest::{Found, Nearest};
use super::query::{Query, breadth_for, walk_cost};
use super::selection::Selection;
use crate::Result;
use crate::graph::{Neighbor, Searcher, estimate_all};
use crate::node::Slot;

/// A confined walk has this many times the effort, and each unit of it counts this many times as much. It
/// steps over many nodes, is often widened, and is less sure than a scan.
const CONFINED_EFFORT: usize = 2;
const CONFINED_COST: usize = 16;
/// So many slots are tested against a column in the time of one code.
const TESTS_PER_CODE: usize = 4;
const KEY_LOOKUP_COST: usize = 60;

/// A walk has seen what there is up to this part of its effort, in the order of distance.
const TRUSTED_PART: usize = 3;

/// A confined walk starts from one passing node in this many, and at least this many.
const SEED_SPACING: usize = 128;
const MIN_SEEDS: usize = 512;

impl Query<'_> {
    pub(super) fn selection(&self) -> Result<Selection> {
        let condition = self.search.matching.as_ref().map(|filter| filter.condition()).transpose()?;
        Selection::new(self.entries(), Some(&self.version.fields), &self.config.budget, condition)
    }

    pub(super) fn filtered(&self, searcher: &mut Searcher, selection: &Selection) -> Result<Nearest> {
        let (search, nodes) = (self.search, self.version.image.state().levels.nodes(0));
        let mut share = selection.sieve.shares(nodes)[1];
        let mut scan_cost =
            (share * nodes as f64) as usize + selection.most_nodes().unwrap_or(nodes) / TESTS_PER_CODE;
        let mut looks_up_keys = false;
        if let Some(keys) = &search.among {
            share *= (keys.len() as f64 / nodes.max(1) as f64).min(1.0);
            looks_up_keys = keys.len() * KEY_LOOKUP_COST < scan_cost;
            scan_cost = scan_cost.min(keys.len() * KEY_LOOKUP_COST);
        }

        if !search.exact {
            let mut finalists = Finalists::new(self, selection, false);
            let unit = walk_cost(&finalists.probe);
            let can_confine = search.among.is_none() && search.radius == f32::INFINITY && share < 0.9;
            let confined_cost = search.first_effort().saturating_mul(CONFINED_EFFORT * CONFINED_COST * unit);
            let confines = can_confine && confined_cost.saturating_add(scan_cost / SEED_SPACING) < scan_cost;
            let other_cost = if confines { confined_cost } else { scan_cost };
            if self.walk(searcher, &mut finalists, selection, share, other_cost / unit)?
                || (confines
                    && self.walk_confined(
                        searcher,
                        &mut finalists,
                        selection,
                        scan_cost / unit / CONFINED_COST,
                    )?)
            {
                return Ok(finalists.nearest);
            }
        }
        if let Some(keys) = search.among.as_ref().filter(|_| looks_up_keys) {
            let mut items = Vec::with_capacity(keys.len());
            for key in keys.iter() {
                self.config.schema.check_key(key)?;
                if let Some(slot) = self.entries().slot_of(key)? {
                    items.push((slot, key.clone()));
                }
            }
            let mut narrowed = self.selection()?;
            narrowed.narrow(items);
            return self.scan_candidates(&narrowed);
        }
        self.scan_candidates(selection)
    }

    /// Returns false if that would take more than `max_effort`.
    fn walk(
        &self,
        searcher: &mut Searcher,
        finalists: &mut Finalists<'_>,
        selection: &Selection,
        share: f64,
        max_effort: usize,
    ) -> Result<bool> {
        let wanted = if self.search.radius == f32::INFINITY { self.search.k } else { 1 };
        let effort_for = |share: f64| ((wanted as f64 * TRUSTED_PART as f64 * 1.25) / share) as usize;
        let mut effort = self.search.first_effort().max(effort_for(share));
        while effort < max_effort {
            let needed =
                if self.search.radius == f32::INFINITY { (wanted as f64 / share) as usize } else { effort };
            let aim = self.aim(needed.clamp(1, effort.div_ceil(TRUSTED_PART)), max_effort);
            let Finalists { reader, probe, .. } = finalists;
            let descent = self.descend(searcher, effort, reader, probe)?;
            match self.explore(searcher, (&descent, effort), aim, reader, probe)? {
                Some(reached) => effort = reached,
                None => return Ok(false),
            }
            let trusted =
                searcher.best().nth(effort / TRUSTED_PART).map_or(f32::INFINITY, |last| last.distance);
            let passing: Vec<Neighbor> =
                searcher.best().filter(|node| selection.sieve.node(node.slot) != Verdict::No).collect();
            finalists.nearest = self.collector();
            finalists.consider(&passing)?;
            if finalists.nearest.bound() <= trusted && trusted < f32::INFINITY {
                return Ok(true);
            }
            // Where fewer than k passed, that shows how rare they are here.
            let met = finalists.nearest.len() as f64;
            let by_rarity = if met < wanted as f64 { effort_for((met + 0.5) / effort as f64) } else { 0 };
            effort = by_rarity.max(effort * 2);
        }
        Ok(false)
    }

    /// Returns false if it finds too few, or is still in doubt at `max_effort`.
    fn walk_confined(
        &self,
        searcher: &mut Searcher,
        finalists: &mut Finalists<'_>,
        selection: &Selection,
        max_effort: usize,
    ) -> Result<bool> {
        let slots = self.version.image.segment.slots();
        let count = (selection.most_nodes().unwrap_or(slots as usize) / SEED_SPACING).max(MIN_SEEDS);
        // The sample may hold slots that are no nodes any more.
        let mut seeds = Vec::with_capacity(count);
        for slot in selection.sieve.sample(slots, count) {
            if selection.sieve.is_lone(slot) || !finalists.reader.keys(slot, 1)?.is_empty() {
                seeds.push(slot);
            }
        }
        let twin = self.version.twin(self.config, self.vector)?;
        seeds.extend(twin.filter(|&twin| selection.sieve.node(twin) != Verdict::No));
        let breadth = breadth_for(self.search.k, self.search.first_effort() * CONFINED_EFFORT);
        let edges = &mut Confined::new(&mut finalists.reader, &selection.sieve);
        searcher.search_from(&seeds, breadth, edges, &mut finalists.probe)?;
        let aim = self.aim(self.search.k.max(breadth.effort / TRUSTED_PART), max_effort);
        let reached = searcher.insist(aim, breadth, edges, &mut finalists.probe)?.effort;
        if reached.is_none() && self.search.effort.is_none() {
            return Ok(false);
        }
        finalists.nearest = self.collector();
        let best: Vec<Neighbor> = searcher.best().collect();
        finalists.consider(&best)?;
        Ok(best
            .get(breadth.effort / TRUSTED_PART)
            .is_some_and(|trusted| finalists.nearest.bound() <= trusted.distance))
    }

    pub(super) fn scan_candidates(&self, selection: &Selection) -> Result<Nearest> {
        let slots = selection.sieve.candidates(self.version.image.segment.slots());
        let mut wanted = self.search.k.min(slots.len()).min(1024) * 4 + 32;
        if slots.len() <= wanted / 2 {
            return self.measure_all(selection, &slots);
        }
        let mut finalists = Finalists::new(self, selection, self.search.exact);
        let distances = estimate_all(&slots, &mut finalists.probe)?;
        let (mut last, mut seen) = (None, 0);
        while seen < slots.len() {
            // Where hardly any pass, payloads are read sooner in their own order.
            if finalists.tested.len() > 256 + self.version.image.segment.slots() as usize / 8 {
                return self.scan_payloads(selection);
            }
            let next = next_nearest(&slots, &distances, last, wanted);
            if finalists.consider(&next)? >= (next.len() / 3).clamp(1, 64) {
                break;
            }
            (last, seen, wanted) = (next.last().copied(), seen + next.len(), wanted * 3);
        }
        Ok(finalists.nearest)
    }

    /// For so few that nearly all would be measured anyway.
    fn measure_all(&self, selection: &Selection, slots: &[Slot]) -> Result<Nearest> {
        let mut finalists = Finalists::new(self, selection, true);
        let distances = estimate_all(slots, &mut finalists.probe)?;
        finalists.admit(
            &mut slots.iter().zip(distances).map(|(&slot, distance)| Neighbor::new(slot, distance)).collect(),
        )?;
        Ok(finalists.nearest)
    }

    fn scan_payloads(&self, selection: &Selection) -> Result<Nearest> {
        self.scan(|slots, nearest| {
            let mut probe = self.probe(true);
            self.entries().members(slots, |slot, key, payload| {
                if selection.passes(slot, &key, payload) && self.passes(&key, payload) {
                    nearest.offer(Found { distance: probe.exact(slot)?, key, slot });
                }
                Ok(Continue(()))
            })
        })
    }
}

/// The `count` nodes that come next after `last`, in the order of [`Neighbor::sort`].
fn next_nearest(slots: &[Slot], distances: &[f32], last: Option<Neighbor>, count: usize) -> Vec<Neighbor> {
    let (mut found, mut bound) = (Vec::with_capacity(slots.len().min(3 * count)), f32::INFINITY);
    for (&slot, &distance) in slots.iter().zip(distances) {
        if distance <= bound
            && last.is_none_or(|last| Neighbor::new(slot, distance).sort_key() > last.sort_key())
        {
            found.push(Neighbor::new(slot, distance));
            if found.len() == 3 * count {
                bound = found.select_nth_unstable_by_key(count - 1, |node| node.sort_key()).1.distance;
                found.truncate(count);
            }
        }
    }
    if found.len() > count {
        found.select_nth_unstable_by_key(count - 1, |node| node.sort_key());
        found.truncate(count);
    }
    Neighbor::sort(&mut found);
    found
}
