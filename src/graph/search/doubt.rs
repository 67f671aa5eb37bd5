//! Going on with a search of level 0 until there is little reason to doubt it.
//!
//! A node that many of the expanded ones lead to could not have been missed. If the best were each reached by one
//! edge or two, then others as good were reached by none. That holds on any data, and costs no distance.

use super::rerank::estimate_all;
use super::searcher::{Breadth, Searcher};
use crate::Result;
use crate::graph::{Edges, Neighbor, Probe};
use crate::node::{ListId, Slot};

/// Doubt is taken from at least so many of the best nodes, and from a sample of at most so many.
const MIN_WITNESSES: usize = 16;
const MAX_WITNESSES: usize = 48;

/// Distances that differ by this share may be equal but for rounding.
const ROUNDING: f32 = 1e-5;

/// For each unit of effort, so many nodes that share a member with the query may be tried.
const KIN_PER_EFFORT: usize = 32;

/// A wary search is held against so many nodes from all over the graph.
const STRANGERS: usize = 256;

/// When a search has done enough.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Aim {
    /// How many of the nearest nodes matter.
    pub wanted: usize,
    /// The last candidate must lie this many times an estimate's slack beyond the last that matters.
    pub margin: f32,
    /// From 0 to 1: the share of the best nodes that a search along every other edge would have missed.
    /// A search that had to widen is on hard data, and must get to half of it.
    pub max_doubt: f32,
    pub max_effort: usize,
    /// Without the triangle inequality, a few hubs may vouch for each other far from the best nodes.
    pub is_wary: bool,
}

/// How a search went on.
pub(crate) struct Outcome {
    /// That at which it met its aim, if it did.
    pub effort: Option<usize>,
    /// Its doubt before any widening, if that was taken.
    pub first_doubt: Option<f32>,
}

impl Searcher {
    /// Follows a search with that breadth.
    pub fn insist(
        &mut self,
        mut aim: Aim,
        mut breadth: Breadth,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<Outcome> {
        let (mut has_kin, doubt_where_hard) = (false, aim.max_doubt / 2.0);
        let mut first_doubt = None;
        let effort = loop {
            let is_flat = self.is_flat(aim, probe)?;
            if is_flat && probe.sharpen() {
                let seeds: Vec<Slot> = self.best().map(|node| node.slot).collect();
                self.search_from(&seeds, breadth, edges, probe)?;
                continue;
            }
            if !is_flat && aim.max_doubt >= 1.0 {
                break Some(breadth.effort);
            }
            if !is_flat && self.best().len() == breadth.keep {
                let doubt = self.doubt(aim.wanted.max(MIN_WITNESSES), breadth.effort, edges)?;
                first_doubt.get_or_insert(doubt);
                if doubt <= aim.max_doubt
                    && !(aim.is_wary && self.is_beaten_by_strangers(edges.slots(), probe)?)
                {
                    break Some(breadth.effort);
                }
            }
            if !has_kin && let Some(kin) = probe.kin(breadth.effort * KIN_PER_EFFORT)? {
                self.extend_from_best(&kin.slots, breadth, edges, probe)?;
                if kin.is_whole {
                    break Some(breadth.effort);
                }
                has_kin = true;
                continue;
            }
            if breadth.effort * 3 / 2 > aim.max_effort || self.best().len() < breadth.keep {
                break None;
            }
            let wider = |count: usize| (count * 3).div_ceil(2);
            (breadth.effort, breadth.keep, has_kin) = (wider(breadth.effort), wider(breadth.keep), false);
            aim.max_doubt = doubt_where_hard;
            edges.widen(breadth.effort);
            self.walk.widen(breadth.keep);
            self.walk.climb(0, breadth.effort, edges, probe)?;
        };
        Ok(Outcome { effort, first_doubt })
    }

    /// Whether the candidates tie, or lie too close for their estimates to order them.
    fn is_flat(&self, aim: Aim, probe: &mut impl Probe) -> Result<bool> {
        let (Some(kth), Some(last)) = (self.best().nth(aim.wanted - 1), self.best().next_back()) else {
            return Ok(false);
        };
        let rounding = last.distance.abs() * ROUNDING;
        // A crowd at one distance leaves little room for the nodes that would lead past it.
        let early = self.best().nth(self.best().len() / 4).unwrap_or(last);
        Ok(kth.slot != last.slot
            && (last.distance - early.distance <= rounding
                || last.distance - kth.distance <= rounding.max(aim.margin * probe.slack(last)?)))
    }

    fn doubt(&mut self, wanted: usize, effort: usize, edges: &mut impl Edges) -> Result<f32> {
        let flags = &mut self.above;
        self.expanded.clear();
        self.expanded.extend(self.walk.best().take(effort).map(|node| node.slot));
        flags.start(edges.slots(), 1);
        flags.exclude(&self.expanded);
        let (mut doubt, mut witnesses) = (0.0, 0.0);
        for &slot in self.expanded.iter().take(wanted).step_by(wanted.div_ceil(MAX_WITNESSES)) {
            let ways_in =
                edges.visible(ListId::new(0, slot))?.iter().filter(|&&to| flags.has_met(to)).count();
            doubt += 1.0 / (1u32 << ways_in.min(31)) as f32;
            witnesses += 1.0;
        }

        Ok(doubt / witnesses)
    }

    fn is_beaten_by_strangers(&self, slots: usize, probe: &mut impl Probe) -> Result<bool> {
        let sample = (0..slots as u32).step_by(slots.div_ceil(STRANGERS)).map(Slot);
        let strangers: Vec<Slot> = sample.filter(|&slot| !self.walk.has_met(slot)).collect();
        let worst = self.best().next_back().map_or(f32::INFINITY, |node| node.distance);
        Ok(estimate_all(&strangers, probe)?.into_iter().any(|distance| distance < worst))
    }

    /// Goes on from the nearest of `slots`, some of which may be no nodes.
    fn extend_from_best(
        &mut self,
        slots: &[Slot],
        breadth: Breadth,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        let fresh: Vec<Slot> = slots.iter().copied().filter(|&slot| !self.walk.has_met(slot)).collect();
        let worst = self.best().nth(breadth.keep - 1).map_or(f32::INFINITY, |node| node.distance);
        let scored =
            fresh.iter().zip(estimate_all(&fresh, probe)?).map(|(&slot, at)| Neighbor::new(slot, at));
        let mut better: Vec<Neighbor> = scored.filter(|node| node.distance < worst).collect();
        Neighbor::sort(&mut better);
        let mut seeds = Vec::with_capacity(breadth.keep);
        for node in better {
            if seeds.len() < breadth.keep && edges.is_node(node.slot)? {
                seeds.push(node.slot);
            }
        }
        self.extend(&seeds, breadth.effort, edges, probe)
    }
}
