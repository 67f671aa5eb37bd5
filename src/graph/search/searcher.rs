//! A whole search: down the entry levels for seeds, and a climb.

use super::walk::Walk;
use crate::Result;
use crate::graph::{Edges, Neighbor, Probe};
use crate::node::{Level, Levels, ListId, Slot};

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

/// Working memory for searches, and the result of the last.
#[derive(Default)]
pub(crate) struct Searcher {
    pub(in crate::graph) walk: Walk,
    pub(super) above: Walk,
    pub(super) seeds: Vec<Slot>,
    /// The nearest node found on each level above, from the top down.
    pub(in crate::graph) path: Vec<Neighbor>,
    /// Whether the query is far from everything, even after every second look.
    pub(in crate::graph) is_lost: bool,
    /// The doubt before any widening, if that was taken.
    pub(in crate::graph) first_doubt: Option<f32>,
    /// A node that searches pass by, as if it were not there.
    pub hidden: Option<Slot>,
}

impl Searcher {
    /// Searches `level`. If that is empty, so is the result.
    pub fn search(
        &mut self,
        (levels, level): (&Levels, Level),
        breadth: Breadth,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        self.walk.start(edges.slots(), breadth.keep);
        self.walk.exclude(self.hidden.as_slice());
        self.descend((levels, level), breadth.entry_effort, edges, probe)?;
        self.resume(level, breadth.effort, edges, probe)?;
        self.is_lost = false;
        for (ratio, full) in SECOND_LOOKS {
            if levels.nodes(level + 1) == 0 || !self.ended_far(level, ratio, edges)? {
                return Ok(());
            }
            let effort = full * breadth.effort.min(FULL_EFFORT) / FULL_EFFORT;
            self.descend((levels, level), effort.max(breadth.entry_effort), edges, probe)?;
            self.resume(level, breadth.effort, edges, probe)?;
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
    pub(in crate::graph) fn descend(
        &mut self,
        (levels, level): (&Levels, Level),
        effort: usize,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        self.seeds.clear();
        self.path.clear();
        let Some(top) = levels.top().filter(|&top| top >= level) else { return Ok(()) };
        self.seeds.push(levels.entry(top));
        for upper in (level + 1..=top).rev() {
            self.above.start(edges.slots(), effort);
            self.above.exclude(self.hidden.as_slice());
            self.above.visit(&self.seeds, probe)?;
            self.above.climb(upper, effort, edges, probe)?;
            self.seeds.clear();
            self.seeds.extend(self.above.best().map(|seed| seed.slot));
            self.path.extend(self.above.best().next());
        }
        Ok(())
    }

    fn resume(
        &mut self,
        level: Level,
        effort: usize,
        edges: &mut impl Edges,
        probe: &mut impl Probe,
    ) -> Result<()> {
        self.walk.visit(&self.seeds, probe)?;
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
        seeds.clone_into(&mut self.seeds);
        self.resume(0, effort, edges, probe)
    }

    /// The candidates that were kept, nearest first by their estimates.
    pub fn best(&self) -> impl ExactSizeIterator<Item = Neighbor> + DoubleEndedIterator + Clone {
        self.walk.best()
    }

    pub fn memory(&self) -> usize {
        self.walk.memory() + self.above.memory()
    }
}
