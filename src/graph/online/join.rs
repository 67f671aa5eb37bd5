//! Putting planned nodes into the lists. Each thread edits the old lists of one shard, and makes the
//! new lists that belong there.

use std::mem::take;

use super::Graph;
use super::bridges::Suspect;
use super::cache::Editor;
use super::insert::Wave;
use super::plan::is_in;
use crate::Result;
use crate::graph::edit::members;
use crate::graph::{Amendment, Marks, Neighbor, NeighborList, Source, diversify};
use crate::node::ListId;

/// An edge of a wave: the number of its new node, and its rank in that node's plan.
#[derive(Clone, Copy)]
struct Planned {
    node: u32,
    rank: u32,
}

/// What one shard did for one wave.
struct Share {
    /// Its new lists, each after its node's number. They lack the λ of their edges to old nodes.
    lists: Vec<(usize, NeighborList)>,
    /// Occlusion is the same from both ends of an edge, so those are copied from the old lists.
    occlusions: Vec<(Planned, u8)>,
    suspects: Vec<Suspect>,
}

impl Graph {
    /// Makes both ends of every planned edge. Returns the edges that may be needless now.
    pub(super) fn join(
        &mut self,
        waves: &[Wave],
        parallel: bool,
        source: &impl Source,
    ) -> Result<Vec<Suspect>> {
        let mut shards = self.edit_shards(parallel, source, |editor, marks| {
            waves
                .iter()
                .map(|wave| wave.join_shard(editor, marks, source.slots()))
                .collect::<Result<Vec<_>>>()
        })?;
        let mut suspects = Vec::new();
        for (number, wave) in waves.iter().enumerate() {
            let mut lists: Vec<_> =
                shards.iter_mut().flat_map(|shard| take(&mut shard[number].lists)).collect();
            lists.sort_unstable_by_key(|(node, _)| *node);
            let mut occlusions: Vec<_> = lists.iter_mut().map(|(_, list)| list.occlusions_mut()).collect();
            for share in shards.iter().map(|shard| &shard[number]) {
                for &(Planned { node, rank }, occlusion) in &share.occlusions {
                    occlusions[node as usize][rank as usize] = occlusion;
                }
                suspects.extend_from_slice(&share.suspects);
            }
            for (&q, (_, list)) in wave.slots.iter().zip(lists) {
                self.editor(source, q).0.create(ListId::new(wave.level, q), list);
            }
        }
        Ok(suspects)
    }
}

impl Wave {
    fn join_shard<S: Source>(
        &self,
        editor: &mut Editor<S>,
        marks: &mut Marks,
        slots: usize,
    ) -> Result<Share> {
        let mut jobs = Vec::with_capacity(self.plans.iter().map(|plan| plan.edges.len()).sum());
        for (node, plan) in (0..).zip(&self.plans) {
            let old =
                (0..).zip(&plan.edges).filter(|(_, r)| editor.owns(r.slot) && !is_in(&self.slots, r.slot));
            jobs.extend(old.map(|(rank, r)| (ListId::new(self.level, r.slot), Planned { node, rank })));
        }
        let (mut suspects, mut marked) = (Vec::with_capacity(jobs.capacity()), None);
        editor.for_each(&jobs, |editor, id, &Planned { node, rank }| {
            let edges = &self.plans[node as usize].edges;
            if marked.replace(node) != Some(node) {
                marks.load(slots, edges.iter().copied());
            }
            let q = Neighbor::new(self.slots[node as usize], edges[rank as usize].distance);
            link(editor, id, q, marks, &mut suspects)
        })?;

        let mut occlusions = Vec::with_capacity(jobs.len());
        // The lists that were edited last are the likeliest to be in the processor's cache.
        for &(id, edge) in jobs.iter().rev() {
            let list = editor.get(id)?;
            let position = list.position(self.slots[edge.node as usize]);
            occlusions.extend(position.map(|position| (edge, list.occlusions()[position])));
        }

        let mut lists = Vec::with_capacity(self.slots.len());
        for (node, &q) in self.slots.iter().enumerate().filter(|&(_, &q)| editor.owns(q)) {
            let tail = self.plans[node].edges.iter().skip(editor.settings.degree(self.level));
            suspects.extend(tail.map(|&to| Suspect { from: ListId::new(self.level, q), to }));
            lists.push((node, self.new_list(node, marks, slots)));
        }
        Ok(Share { lists, occlusions, suspects })
    }

    /// With the λ of its edges within the wave.
    fn new_list(&self, node: usize, marks: &mut Marks, slots: usize) -> NeighborList {
        let edges = &self.plans[node].edges;
        marks.load(slots, edges.iter().copied());
        let occlusion = |x: Neighbor| {
            self.slots.binary_search(&x.slot).map_or(0, |mate| {
                diversify::count_occluders(self.plans[mate].edges.iter().copied(), x.distance, marks)
            })
        };
        NeighborList::from_entries(edges.iter().map(|&x| (x, occlusion(x))))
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
    let mut suspect = |position| suspects.push(Suspect { from: id, to: list.get(position) });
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
