//! A whole search: down the entry levels for seeds, and a climb.

use smallvec::SmallVec;

use super::walk::Walk;
use crate::Result;
use crate::graph::{Edges, Neighbor, Probe};
use crate::node::{LEVELS, Level, Levels, ListId, Slot};

/// A climb that ends this many times farther from its best node than that node's own neighbours
/// lie may have ended in the wrong cluster. It gets new seeds from a search of the levels above
/// with the given effort.
const SECOND_LOOKS: [(f32, usize); 3] = [(1.5, 24), (2.0, 128), (4.0, 512)];

/// A query is unlike the nodes from this ratio of the same distances on.
const STRANGE: f32 = 1.05;

/// A search with less effort than this is in a hurry, and its second looks are narrower in proportion.
const FULL_EFFORT: usize = 40;

/// How widely to search. Each is at least 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Breadth {
    /// This many of the best candidates are expanded.
    pub effort: usize,
    /// This many are kept, which allows for errors in the estimates. At least `effort`.
    pub keep: usize,
    /// The effort on the levels above.
    pub entry_effort: usize,
}

/// Where the levels above have led a search.
pub(crate) struct Descent {
    seeds: SmallVec<[Slot; 4]>,
    /// The nearest node found on each, from the top down.
    path: SmallVec<[Neighbor; 4]>,
}

impl Descent {
    /// Searches that follow each other in the order of this read much the same nodes.
    pub fn route(&self) -> [u32; LEVELS] {
        std::array::from_fn(|step| self.path.get(step).map_or(0, |nearest| nearest.slot.0))
    }
}

/// Working memory for searches, and the result of the last.
#[derive(Default)]
pub(crate) struct Searcher {
    pub(in crate::graph) walk: Walk,
    pub(super) above: Walk,
    pub(super) expanded: Vec<Slot>,
    /// The distance to the nearest node found on the level above.
    pub(in crate::graph) distance_above: Option<f32>,
    /// Whether the query is far from everything, even after every second look.
    pub(in crate::graph) is_lost: bool,
    /// A node that searches pass by, as if it were not there.
    pub hidden: Option<Slot>,
}

impl Searcher {
    /// Searches `level`. If that is empty, so is the result.
    pub fn search(
        &mut self,
        place: (&Levels, Level),
        breadth: Breadth,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        let descent = self.descend(place, breadth.entry_effort, edges, probe)?;
        self.search_after(&descent, place, breadth, edges, probe)
    }

    /// The rest of a [`search`](Self::search). The descent may be that of another searcher.
    pub fn search_after(
        &mut self,
        descent: &Descent,
        (levels, level): (&Levels, Level),
        breadth: Breadth,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        self.walk.start(edges.slots(), breadth.keep);
        self.walk.exclude(self.hidden.as_slice());
        self.land(descent, level, breadth.effort, edges, probe)?;
        self.is_lost = false;
        for (ratio, full) in SECOND_LOOKS {
            if levels.nodes(level + 1) == 0 || !self.ended_far(level, ratio, edges)? {
                return Ok(());
            }
            let effort = full * breadth.effort.min(FULL_EFFORT) / FULL_EFFORT;
            let wider = self.descend((levels, level), effort.max(breadth.entry_effort), edges, probe)?;
            self.land(&wider, level, breadth.effort, edges, probe)?;
        }
        self.is_lost = self.ended_far(level, SECOND_LOOKS[SECOND_LOOKS.len() - 1].0, edges)?;
        Ok(())
    }

    /// Whether the last search of level 0 was for something unlike the nodes: farther from the best than their own
    /// close neighbours are. Its nearest then lie apart, and say less of each other.
    pub fn is_for_stranger(&self, edges: &mut impl Edges) -> Result<bool> {
        self.ended_far(0, STRANGE, edges)
    }

    fn ended_far(&self, level: Level, ratio: f32, edges: &mut impl Edges) -> Result<bool> {
        let Some(best) = self.walk.best().next() else { return Ok(false) };
        // The best may itself be a stray, whose neighbours all lie far off, so another is asked too.
        for near in self.walk.best().step_by(4).take(2) {
            let spacing = edges.spacing(ListId::new(level, near.slot))?;
            if spacing > 0.0 && best.distance > ratio * spacing {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Finds seeds for `level` by climbing each level above it.
    pub fn descend(
        &mut self,
        (levels, level): (&Levels, Level),
        effort: usize,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<Descent> {
        let top = levels.top().filter(|&top| top >= level);
        let mut descent =
            Descent { seeds: top.map(|top| levels.entry(top)).into_iter().collect(), path: SmallVec::new() };
        for upper in (level + 1..=top.unwrap_or(level)).rev() {
            self.above.start(edges.slots(), effort);
            self.above.exclude(self.hidden.as_slice());
            self.above.visit(&descent.seeds, probe)?;
            self.above.climb(upper, effort, edges, probe)?;
            descent.seeds = self.above.best().map(|seed| seed.slot).collect();
            descent.path.extend(self.above.best().next());
        }
        Ok(descent)
    }

    fn land(
        &mut self,
        descent: &Descent,
        level: Level,
        effort: usize,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        self.distance_above = descent.path.last().map(|nearest| nearest.distance);
        self.walk.visit(&descent.seeds, probe)?;
        self.walk.climb(level, effort, edges, probe)
    }

    /// Searches level 0 from `seeds`, and not from the entry levels.
    pub fn search_from(
        &mut self,
        seeds: &[Slot],
        breadth: Breadth,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        self.walk.start(edges.slots(), breadth.keep);
        self.walk.exclude(self.hidden.as_slice());
        self.extend(seeds, breadth.effort, edges, probe)
    }

    /// Goes on with the last search of level 0, from more seeds.
    pub fn extend(
        &mut self,
        seeds: &[Slot],
        effort: usize,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        self.walk.visit(seeds, probe)?;
        self.walk.climb(0, effort, edges, probe)
    }

    /// The candidates that were kept, nearest first by their estimates.
    pub fn best(&self) -> impl ExactSizeIterator<Item = Neighbor> + DoubleEndedIterator + Clone {
        self.walk.best()
    }

    pub fn memory(&self) -> usize {
        self.walk.memory() + self.above.memory()
    }
}
