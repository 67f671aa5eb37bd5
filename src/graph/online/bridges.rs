//! Bridges: edges that neither end counts among its k nearest, kept so that the graph stays whole.
//!
//! An edge is dropped only while it is the longest side of a triangle. Such an edge is in no
//! minimum spanning tree, so any number of them can go at once without cutting the graph.

use smallvec::SmallVec;

use super::Graph;
use super::plan::{Planner, is_in};
use crate::Result;
use crate::graph::list::position;
use crate::graph::search::measure;
use crate::graph::{Amendment, Neighbor, Probe, Source};
use crate::node::{ListId, Slot};

/// A new node may take over the bridges of this many of its nearest neighbours.
const HEIRS: usize = 2;

/// Edges examined by one thread at a time.
const SHARE: usize = 48;

/// An edge that has left the k nearest of `from`, or was never among them.
#[derive(Clone, Copy)]
pub(super) struct Suspect {
    pub from: ListId,
    pub to: Neighbor,
}

impl<S: Source> Planner<'_, S> {
    /// Adds an edge across each nearby bridge that the new node would shorten. The old bridge is
    /// then the longest side of a triangle. So bridges creep to where two clusters face each
    /// other, which is where a search for the other cluster ends up.
    pub fn take_over_bridges(
        &self,
        edges: &mut Vec<Neighbor>,
        wave: &[Slot],
        probe: &mut impl Probe,
    ) -> Result<()> {
        let nearest: SmallVec<[Neighbor; HEIRS]> =
            edges.iter().copied().filter(|r| !is_in(wave, r.slot)).take(HEIRS).collect();
        let known = edges.len();
        for r in nearest {
            let list = self.cache.get(ListId::new(self.level, r.slot), self.source)?;
            for (x, &occlusion) in list.iter().zip(list.occlusions()).skip(self.k()).take(4 * self.k()) {
                let is_bridge =
                    occlusion == 0 && r.distance < x.distance && x.distance > self.radius(x.slot)?;
                if is_bridge && edges.iter().all(|edge| edge.slot != x.slot) {
                    let across = measure(x.slot, probe)?;
                    if across.distance < x.distance {
                        edges.push(across);
                    }
                }
            }
        }
        if edges.len() > known {
            Neighbor::sort(edges);
        }
        Ok(())
    }

    /// Those suspects of this level that are among neither end's k nearest and that a triangle makes needless.
    fn needless(&self, suspects: &[Suspect]) -> Result<Vec<(ListId, Slot)>> {
        let id = |slot| ListId::new(self.level, slot);
        let mut unwanted = Vec::with_capacity(suspects.len());
        for &suspect in suspects {
            if suspect.to.distance >= self.radius(suspect.to.slot)? {
                unwanted.push(suspect);
            }
        }
        let mut needless = Vec::with_capacity(unwanted.len());
        for group in unwanted.chunks(16) {
            self.cache.prefetch(group.iter().flat_map(|edge| [edge.from, id(edge.to.slot)]), 10);
            for &Suspect { from: a, to } in group {
                if self.is_needless(a.slot, to)? {
                    needless.push((a, to.slot));
                }
            }
        }
        Ok(needless)
    }

    fn is_needless(&self, a: Slot, to: Neighbor) -> Result<bool> {
        let b = to.slot;
        let list = |slot| self.cache.get(ListId::new(self.level, slot), self.source);
        let (of_a, of_b) = (list(a)?, list(b)?);
        let in_tail =
            |slots: &[Slot], slot| slots.get(self.k()..).is_some_and(|tail| position(tail, slot).is_some());
        if !in_tail(of_a.slots(), b) || !in_tail(of_b.slots(), a) {
            return Ok(false);
        }
        // Ties are broken by slot, so that the three sides of a triangle cannot each excuse another.
        let length = |end: Slot, other: Neighbor| (other.distance, end.max(other.slot), end.min(other.slot));
        let longest = length(a, to);
        let near_b = &of_b.slots()[..of_b.len().min(4 * self.k())];
        Ok(of_a.iter().take(4 * self.k()).take_while(|w| w.distance <= to.distance).any(|w| {
            position(near_b, w.slot)
                .is_some_and(|at| length(a, w) < longest && length(b, of_b.get(at)) < longest)
        }))
    }
}

impl Graph {
    /// Drops the suspects that are needless. The others stay as reverse neighbours or bridges.
    pub(super) fn prune(&mut self, suspects: &[Suspect], parallel: bool, source: &impl Source) -> Result<()> {
        let (planner, workers, scratches) = self.planner(0, source);
        let shares: Vec<_> = suspects
            .chunk_by(|a, b| a.from.level == b.from.level)
            .flat_map(|run| run.chunks(SHARE))
            .collect();
        let threads = if parallel { scratches.len() } else { 1 };
        let needless = workers.map(&mut scratches[..threads], &shares, |_, share| {
            Planner { level: share[0].from.level, ..planner }.needless(share)
        })?;
        let needless = needless.concat();

        self.edit_shards(parallel, source, |editor, _| {
            let all = needless.iter().flat_map(|&(a, b)| [(a, b), (ListId::new(a.level, b), a.slot)]);
            let mut ends = Vec::with_capacity(2 * needless.len());
            ends.extend(all.filter(|(end, _)| editor.owns(end.slot)));
            editor.for_each(&ends, |editor, id, &from| {
                // An edge may have been a suspect twice.
                let Some(position) = editor.get(id)?.position(from) else { return Ok(()) };
                editor.amend_at(id, position, Amendment::Unlink { from, occluded: 0 })
            })
        })?;
        Ok(())
    }
}
