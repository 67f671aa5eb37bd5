//! Algorithm 2: inserting nodes, a wave at a time.
//!
//! Every node of a wave is planned against the graph as it stood before the wave. Each list then
//! takes its new entries in the wave's order. Neither step depends on the number of threads.

use super::plan::{Plan, is_in};
use super::{Graph, Scratch};
use crate::Result;
use crate::graph::{CLUMP, Neighbor, Probe, Reach, Source, covering_distance, is_sampled};
use crate::node::{LEVELS, Level, ListId, Slot};

/// A level this small needs none above it.
const TOP_LEVEL_NODES: usize = 32;

/// A wave adds about this many nearest-neighbour edges. Larger waves give the threads more to share,
/// but their nodes must all be compared with each other.
const WAVE_EDGES: usize = 1600;

/// The nodes that join one level together, in ascending slots, each with its plan.
pub(super) struct Wave {
    pub level: Level,
    pub slots: Vec<Slot>,
    pub plans: Vec<Plan>,
}

impl Graph {
    /// The most nodes that should be inserted at once.
    pub fn wave_size(&self) -> usize {
        (WAVE_EDGES / self.settings.degree).clamp(1, 128)
    }

    /// Inserts `slots`: ascending, and of distinct vectors. A node whose vector is found in the
    /// graph is left out, and the result for it is the node that has the vector.
    ///
    /// The calling thread does `errand` while the others begin.
    pub fn insert(
        &mut self,
        slots: &[Slot],
        source: &impl Source,
        errand: impl FnOnce() -> Result<()> + Send,
    ) -> Result<Vec<Option<Slot>>> {
        self.cache.cover(source.slots())?;
        let (planner, workers, scratches) = self.planner(0, source);
        let plans =
            workers.map_beside(errand, scratches, slots, |scratch, &q| planner.plan(q, slots, scratch))?;
        let twins: Vec<_> = plans.iter().map(|plan| plan.twin).collect();
        let wave = self.leave_out_twins(slots, &twins, plans, source)?;
        self.carry_out(wave, source)?;
        Ok(twins)
    }

    /// Inserts `slots`, which ascend, into one level. They must be on every level below, and on level 0 have no twin.
    pub fn link(&mut self, level: Level, slots: &[Slot], source: &impl Source) -> Result<()> {
        self.cache.cover(source.slots())?;
        let wave = self.plan_wave(level, slots.to_vec(), source)?;
        self.carry_out(wave, source)
    }

    fn leave_out_twins(
        &mut self,
        slots: &[Slot],
        twins: &[Option<Slot>],
        plans: Vec<Plan>,
        source: &impl Source,
    ) -> Result<Wave> {
        let (planner, _, scratches) = self.planner(0, source);
        let (kept, mut plans): (Vec<Slot>, Vec<Plan>) =
            slots.iter().copied().zip(plans).filter(|(_, plan)| plan.twin.is_none()).unzip();
        let is_left_out = |slot: Slot| slots.binary_search(&slot).is_ok_and(|index| twins[index].is_some());
        for (&q, plan) in kept.iter().zip(&mut plans).filter(|_| kept.len() < slots.len()) {
            if plan.edges.iter().any(|edge| is_left_out(edge.slot)) {
                *plan = planner.plan_edges(q, &kept, &mut scratches[0])?;
            }
        }
        Ok(Wave { level: 0, slots: kept, plans })
    }

    fn plan_wave(&mut self, level: Level, slots: Vec<Slot>, source: &impl Source) -> Result<Wave> {
        let (planner, workers, scratches) = self.planner(level, source);
        let plans = workers.map(scratches, &slots, |scratch, &q| planner.plan_edges(q, &slots, scratch))?;
        Ok(Wave { level, slots, plans })
    }

    /// A plan reads no level below its own. So the nodes that rise from `wave` are planned first, and the
    /// lists of all levels are then edited in the same steps.
    fn carry_out(&mut self, wave: Wave, source: &impl Source) -> Result<()> {
        let (is_parallel, mut next, mut waves) = (wave.slots.len() > 1, Some(wave), Vec::new());
        while let Some(mut wave) = next.take() {
            if wave.level == 0 {
                wave.plans.iter().for_each(|plan| self.hardness.note(plan.doubt));
            }
            wave.mirror_within();
            let level = usize::from(wave.level);
            if let (0, Some(&first)) = (self.levels.nodes[level], wave.slots.first()) {
                self.levels.entries[level] = first;
            }
            self.levels.nodes[level] += wave.slots.len() as u32;
            let promoted = self.promote(&wave);
            if !promoted.is_empty() {
                next = Some(self.plan_wave(wave.level + 1, promoted, source)?);
            }
            waves.push(wave);
        }
        let suspects = self.join(&waves, is_parallel, source)?;
        self.prune(&suspects, is_parallel, source)
    }

    /// Chooses the nodes that also join the level above: a sample, and any with no such node among
    /// its k nearest or in its clump. So a cluster has a way in from above before its own lists shut it in.
    fn promote(&self, &Wave { level, ref slots, ref plans }: &Wave) -> Vec<Slot> {
        let mut promoted = Vec::new();
        if !self.has_room_above(level) {
            return promoted;
        }
        let k = self.settings.degree(level);
        for (&q, plan) in slots.iter().zip(plans) {
            let distance = |rank: usize| plan.edges.get(rank).map_or(f32::INFINITY, |edge| edge.distance);
            let within = covering_distance(distance(CLUMP - 1), distance(k - 1));
            let mut near = plan.edges.iter().take_while(|edge| edge.distance <= within);
            let is_covered = plan.above.is_some_and(|distance| distance <= within)
                || near.any(|near| promoted.contains(&near.slot));
            if !is_covered || is_sampled(ListId::new(level, q)) {
                promoted.push(q);
            }
        }
        promoted
    }

    pub(super) fn has_room_above(&self, level: Level) -> bool {
        usize::from(level) + 1 < LEVELS && self.levels.nodes(level) > TOP_LEVEL_NODES
    }

    /// An order for a number of vectors in which neighbours follow each other, so that their insertions
    /// find the same lists in the processor's cache.
    pub fn order_by_locality<P: Probe>(
        &mut self,
        vectors: usize,
        probe: impl Fn(usize) -> P + Sync,
        source: &impl Source,
    ) -> Result<Vec<usize>> {
        self.cache.cover(source.slots())?;
        let mut order: Vec<usize> = (0..vectors).collect();
        let reach = Reach { max_occlusion: 0, max_edges: 32 };
        // A level with more nodes than there are vectors would hardly bring two together.
        let finest = (1..LEVELS as Level).find(|&level| self.levels.nodes(level) <= vectors).unwrap_or(1);

        let paths = self.workers.map(&mut self.scratches, &order, |Scratch { searcher, .. }, &index| {
            let edges = &mut self.cache.edges(source, reach);
            Ok(searcher.descend((&self.levels, finest - 1), 1, edges, &mut probe(index))?.route())
        })?;
        order.sort_by_key(|&index| &paths[index]);
        Ok(order)
    }
}

impl Wave {
    /// Gives each edge between two nodes of the wave to both, at the distance that the earlier has, if it has one.
    fn mirror_within(&mut self) {
        let Self { slots, plans, .. } = self;
        for (index, &q) in slots.iter().enumerate() {
            let edges = std::mem::take(&mut plans[index].edges);
            for edge in edges.iter().filter(|edge| is_in(slots, edge.slot)) {
                let of_mate = &mut plans[slots.partition_point(|&slot| slot < edge.slot)].edges;
                let back = Neighbor::new(q, edge.distance);
                let place =
                    |edges: &[Neighbor]| edges.partition_point(|other| other.sort_key() < back.sort_key());
                if of_mate.get(place(of_mate)) != Some(&back) {
                    of_mate.retain(|other| other.slot != q);
                    of_mate.insert(place(of_mate), back);
                }
            }
            plans[index].edges = edges;
        }
    }
}
