//! Algorithm 2: inserting nodes, a wave at a time.
//!
//! Every node of a wave is planned against the graph as it stood before the wave. Each list then
//! takes its new entries in the wave's order. Neither step depends on the number of threads.

use super::bridges::Suspect;
use super::cache::Editor;
use super::edit::members;
use super::plan::{Plan, is_in};
use super::{
    Amendment, CLUMP, Graph, Marks, Neighbor, NeighborList, Probe, Reach, Scratch, Source, diversify,
    scramble,
};
use crate::Result;
use crate::node::{LEVELS, Level, ListId, Slot};

/// One node in this many joins the level above.
const SAMPLING: u64 = 16;

/// Nodes this many times farther than a node's closest are outside its clump.
const CLUMP_GAP: f32 = 3.0;

/// A level this small needs none above it.
const TOP_LEVEL_NODES: usize = 32;

/// A wave adds about this many nearest-neighbour edges. Larger waves give the threads more to share,
/// but their nodes must all be compared with each other.
const WAVE_EDGES: usize = 1600;

impl Graph {
    /// The most nodes that should be inserted at once.
    pub fn wave_size(&self) -> usize {
        (WAVE_EDGES / self.settings.degree).clamp(1, 128)
    }

    /// Inserts `wave`: ascending slots of distinct vectors. A node whose vector is found in the
    /// graph is left out, and the result for it is the node that has the vector.
    pub fn insert(&mut self, wave: &[Slot], source: &impl Source) -> Result<Vec<Option<Slot>>> {
        self.cache.cover(source.slots());
        self.insert_on(0, wave, source)
    }

    pub(super) fn insert_on(
        &mut self,
        level: Level,
        wave: &[Slot],
        source: &impl Source,
    ) -> Result<Vec<Option<Slot>>> {
        let (twins, wave, mut plans) = self.plan_wave(level, wave, source)?;
        mirror_within(&wave, &mut plans);

        let mut suspects = self.join_old_lists(level, &wave, &plans, source)?;
        self.create_lists(level, &wave, &plans, source)?;
        let k = self.settings.degree(level);
        for (&q, plan) in wave.iter().zip(&plans) {
            suspects.extend(plan.edges.iter().skip(k).map(|&to| Suspect { from: q, to }));
        }
        self.prune(level, &suspects, wave.len() > 1, source)?;

        if let (0, Some(&first)) = (self.levels.nodes(level), wave.first()) {
            self.levels.entries[usize::from(level)] = first;
        }
        self.levels.nodes[usize::from(level)] += wave.len() as u32;
        let promoted = self.promote(level, &wave, &plans);
        if !promoted.is_empty() {
            self.insert_on(level + 1, &promoted, source)?;
        }
        Ok(twins)
    }

    /// Returns each node's twin, then the nodes that have none, then their plans.
    #[expect(clippy::type_complexity, reason = "three plain vectors")]
    fn plan_wave(
        &mut self,
        level: Level,
        wave: &[Slot],
        source: &impl Source,
    ) -> Result<(Vec<Option<Slot>>, Vec<Slot>, Vec<Plan>)> {
        let (planner, workers, scratches) = self.planner(level, source);
        let plans = workers.map(scratches, wave, |scratch, &q| planner.plan(q, wave, scratch))?;
        let twins: Vec<_> = plans.iter().map(|plan| plan.twin).collect();
        let (kept, mut plans): (Vec<Slot>, Vec<Plan>) =
            wave.iter().copied().zip(plans).filter(|(_, plan)| plan.twin.is_none()).unzip();
        let is_left_out = |slot: Slot| wave.binary_search(&slot).is_ok_and(|index| twins[index].is_some());
        for (&q, plan) in kept.iter().zip(&mut plans).filter(|_| kept.len() < wave.len()) {
            if plan.edges.iter().any(|edge| is_left_out(edge.slot)) {
                *plan = planner.plan_edges(q, &kept, &mut scratches[0])?;
            }
        }
        Ok((twins, kept, plans))
    }

    /// Puts each new node into the lists of the old nodes that it has edges to.
    fn join_old_lists(
        &mut self,
        level: Level,
        wave: &[Slot],
        plans: &[Plan],
        source: &impl Source,
    ) -> Result<Vec<Suspect>> {
        let suspects = self.edit_shards(wave.len() > 1, source, |editor, marks| {
            let mut jobs = Vec::new();
            for (index, plan) in plans.iter().enumerate() {
                let old = plan.edges.iter().filter(|r| editor.owns(r.slot) && !is_in(wave, r.slot));
                jobs.extend(old.map(|r| (ListId::new(level, r.slot), (index, r.distance))));
            }
            let mut suspects = Vec::with_capacity(jobs.len());
            let mut marked = None;
            editor.for_each(&jobs, |editor, id, &(index, distance)| {
                if marked.replace(index) != Some(index) {
                    marks.load(source.slots(), plans[index].edges.iter().copied());
                }
                link(editor, id, Neighbor::new(wave[index], distance), marks, &mut suspects)
            })?;
            Ok(suspects)
        })?;
        Ok(suspects.concat())
    }

    /// Occlusion is the same from both ends of an edge, so a new list copies its λ from the old lists.
    fn create_lists(
        &mut self,
        level: Level,
        wave: &[Slot],
        plans: &[Plan],
        source: &impl Source,
    ) -> Result<()> {
        let jobs: Vec<_> = wave.iter().zip(plans).collect();
        let lists = self.workers.map(&mut self.scratches, &jobs, |scratch, &(&q, plan)| {
            scratch.marks.load(source.slots(), plan.edges.iter().copied());
            self.cache.prefetch(plan.edges.iter().map(|x| ListId::new(level, x.slot)), 4);
            let mut list = NeighborList::from_entries(plan.edges.iter().map(|&x| (x, 0)));
            for (x, occlusion) in plan.edges.iter().zip(list.occlusions_mut()) {
                *occlusion = if is_in(wave, x.slot) {
                    let of_mate = wave.binary_search(&x.slot).map_or(&[][..], |mate| &plans[mate].edges);
                    diversify::count_occluders(of_mate.iter().copied(), x.distance, &scratch.marks)
                } else {
                    let of_x = self.cache.get(ListId::new(level, x.slot), source)?;
                    of_x.position(q).map_or(0, |position| of_x.occlusions()[position])
                };
            }
            Ok(list)
        })?;
        for (&q, list) in wave.iter().zip(lists) {
            self.editor(source, q).0.create(ListId::new(level, q), list);
        }
        Ok(())
    }

    /// Chooses the nodes that also join the level above: a sample, and any with no such node among
    /// its k nearest or in its clump. So a cluster has a way in from above before its own lists shut it in.
    fn promote(&self, level: Level, wave: &[Slot], plans: &[Plan]) -> Vec<Slot> {
        let mut promoted = Vec::new();
        if !self.has_room_above(level) {
            return promoted;
        }
        let k = self.settings.degree(level);
        for (&q, plan) in wave.iter().zip(plans) {
            let distance = |rank: usize| plan.edges.get(rank).map_or(f32::INFINITY, |edge| edge.distance);
            let clump = distance(CLUMP - 1);
            let within = distance(k - 1).min(if clump > 0.0 { clump * CLUMP_GAP } else { f32::INFINITY });
            let mut near = plan.edges.iter().take_while(|edge| edge.distance <= within);
            let is_covered = plan.above.is_some_and(|distance| distance <= within)
                || near.any(|near| promoted.contains(&near.slot));
            if !is_covered || scramble(ListId::new(level, q).to_bits()).is_multiple_of(SAMPLING) {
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
        self.cache.cover(source.slots());
        let mut order: Vec<usize> = (0..vectors).collect();
        let reach = Reach { max_occlusion: 0, max_edges: 32 };
        // A level with more nodes than there are vectors would hardly bring two together.
        let finest = (1..LEVELS as Level).find(|&level| self.levels.nodes(level) <= vectors).unwrap_or(1);

        let paths = self.workers.map(&mut self.scratches, &order, |Scratch { searcher, .. }, &index| {
            searcher.descend(
                (&self.levels, finest - 1),
                1,
                &mut self.cache.edges(source, reach),
                &mut probe(index),
            )?;
            Ok(std::array::from_fn::<_, LEVELS, _>(|step| {
                searcher.path.get(step).map_or(0, |nearest| nearest.slot.0)
            }))
        })?;
        order.sort_by_key(|&index| &paths[index]);
        Ok(order)
    }
}

/// Gives each edge between two nodes of the wave to both, at the distance that the earlier has, if it has one.
fn mirror_within(wave: &[Slot], plans: &mut [Plan]) {
    for (index, &q) in wave.iter().enumerate() {
        let edges = std::mem::take(&mut plans[index].edges);
        for edge in edges.iter().filter(|edge| is_in(wave, edge.slot)) {
            let of_mate = &mut plans[wave.partition_point(|&slot| slot < edge.slot)].edges;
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

/// The paper's InsertG and ApplyLGD: puts `q` into one list. Edges that this may have made
/// needless become suspects.
#[inline]
pub(super) fn link<S: Source>(
    editor: &mut Editor<S>,
    id: ListId,
    q: Neighbor,
    from_q: &Marks,
    suspects: &mut Vec<Suspect>,
) -> Result<()> {
    let (list, k) = (editor.get(id)?, editor.settings.degree(id.level));
    let (position, amendment) = diversify::link(list, q, from_q);
    let mut suspect = |position| suspects.push(Suspect { from: id.slot, to: list.get(position) });
    if position < k && list.len() >= k {
        suspect(k - 1);
    }
    if let Amendment::Link { occludes, .. } = amendment {
        // A bridge that has just become occluded may have its triangle now.
        let skipped = k.saturating_sub(position);
        let tail = members(occludes.unbounded_shr(skipped as u32)).map(|offset| position + skipped + offset);
        tail.filter(|&position| list.occlusions()[position] == 0).for_each(suspect);
    }
    editor.amend_at(id, position, amendment)
}
