//! The online k-NN graph of Zhao, Wang and Ngo (OLGraph+). No files and no locks: lists and
//! distances come from a [`Source`], and every change leaves as an [`Edit`].
//!
//! Edges are undirected. A node's list holds all its edges, nearest first. The first k are its
//! nearest neighbours; the rest are reverse neighbours and bridges. After every insertion and
//! removal, on each level:
//!
//! - an edge stands in the lists of both its ends, at the same distance;
//! - each list has at least min(k, n - 1) entries;
//! - every node can be reached from every other.

mod bridges;
mod cache;
mod diversify;
mod edit;
mod insert;
mod invariants;
mod join;
mod list;
mod marks;
mod plan;
mod radii;
mod refill;
mod remove;
mod search;
#[cfg(test)]
mod tests;
mod walk;

use crate::node::{Level, Levels, ListId, Slot};
use crate::workers::Workers;
use crate::{Error, Result};
use cache::{Editor, ListCache};
#[cfg(knndb_paper)]
pub(crate) use diversify::PaperRule;
pub(crate) use diversify::{Reach, Visible};
pub(crate) use edit::{Amendment, Edit};
pub(crate) use invariants::Inspection;
pub(crate) use list::{Neighbor, NeighborList};
use marks::Marks;
use plan::Planner;

pub(crate) use search::{Breadth, Edges, Searcher, rerank};

/// The k of the entry levels.
const ENTRY_DEGREE: usize = 20;

/// A search is held against this many neighbours of its best node, to tell whether it is lost.
pub(crate) const CLOSE_NEIGHBORS: usize = 8;

/// A node with this many close neighbours, and the rest far off, may be the start of a cluster.
const CLUMP: usize = 2;

/// Distances from one vector to the nodes.
pub(crate) trait Probe {
    /// Starts loading what [`estimate`](Self::estimate) will read.
    fn prefetch(&self, slots: &[Slot]);
    /// Fills `distances` with finite estimates, which may be exact.
    fn estimate(&mut self, slots: &[Slot], distances: &mut [f32]) -> Result<()>;
    /// How far above the true distance this estimate can plausibly be.
    fn slack(&mut self, estimate: Neighbor) -> Result<f32>;
    /// Replaces estimates with exact distances.
    fn refine(&mut self, neighbors: &mut [Neighbor]) -> Result<()>;
}

/// The vectors, and the stored lists. Only those that the graph does not have in memory need be current.
pub(crate) trait Source: Sync {
    fn probe(&self, slot: Slot) -> Result<impl Probe>;
    fn identical(&self, a: Slot, b: Slot) -> Result<bool>;
    fn load(&self, id: ListId) -> Result<Option<NeighborList>>;
    /// The error for a list that an edge calls for and that is absent or at odds with it.
    fn broken(&self, id: ListId) -> Error;
    /// Whether the node is about to be removed, so that its list is not worth repairing.
    fn is_leaving(&self, slot: Slot) -> bool;
    /// One more than the highest slot.
    fn slots(&self) -> usize;
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    /// The k of level 0.
    pub degree: usize,
    pub effort: usize,
    pub propagation_depth: usize,
}

impl Settings {
    pub fn degree(&self, level: Level) -> usize {
        if level == 0 { self.degree } else { ENTRY_DEGREE.min(self.degree) }
    }
}

/// One thread's working memory.
#[derive(Default)]
struct Scratch {
    searcher: Searcher,
    marks: Marks,
    edits: Vec<(ListId, Edit)>,
}

/// The writer's side of the graph.
pub(crate) struct Graph {
    settings: Settings,
    levels: Levels,
    cache: ListCache,
    workers: Workers,
    scratches: Vec<Scratch>,
    /// In order, for each list.
    edits: Vec<(ListId, Edit)>,
}

impl Graph {
    pub fn new(settings: Settings, levels: Levels, threads: usize) -> Self {
        Self {
            settings,
            levels,
            cache: ListCache::new(settings, threads),
            workers: Workers::new(threads),
            scratches: (0..threads).map(|_| Scratch::default()).collect(),
            edits: Vec::new(),
        }
    }

    pub fn levels(&self) -> Levels {
        self.levels
    }

    /// Forgets all that it knew of the lists, and starts again from `levels`.
    pub fn reset(&mut self, levels: Levels) {
        *self = Self::new(self.settings, levels, self.workers.threads());
    }

    /// The changes since the last call. The source must show them before any list is evicted, and
    /// a deletion before the next operation.
    pub fn take_edits(&mut self) -> impl Iterator<Item = (ListId, Edit)> {
        self.edits.drain(..)
    }

    /// Makes no more edits for level 0, other than deletions, until [`release`](Self::release). Where
    /// most lists change many times, it is quicker to store each once.
    pub fn hold(&mut self) {
        self.cache.hold();
    }

    pub fn is_holding(&self) -> bool {
        self.cache.is_holding()
    }

    /// The lists that have changed since [`hold`](Self::hold). The source must show them before
    /// any list is evicted.
    pub fn release(&mut self) -> impl Iterator<Item = (ListId, &NeighborList)> {
        self.cache.release()
    }

    /// Evicts lists until the graph holds about `bytes`, unless it is holding changes back. The source
    /// must show every edit so far.
    pub fn limit_memory(&mut self, bytes: usize) {
        debug_assert!(self.edits.is_empty());
        let scratch = self.memory() - self.cache.memory();
        self.cache.limit(bytes.saturating_sub(scratch));
    }

    pub fn memory(&self) -> usize {
        let scratch = |scratch: &Scratch| scratch.searcher.memory() + scratch.marks.memory();
        self.cache.memory() + self.scratches.iter().map(scratch).sum::<usize>()
    }

    /// The current list, if it is in memory.
    pub fn cached(&self, id: ListId) -> Option<&NeighborList> {
        self.cache.peek(id)
    }

    fn editor<'a, S: Source>(&'a mut self, source: &'a S, slot: Slot) -> (Editor<'a, S>, &'a Marks) {
        (self.cache.editor_of(slot, source, &mut self.edits), &self.scratches[0].marks)
    }

    fn planner<'a, S>(
        &'a mut self,
        level: Level,
        source: &'a S,
    ) -> (Planner<'a, S>, &'a Workers, &'a mut [Scratch]) {
        let Self { settings, levels, cache, workers, scratches, .. } = self;
        (Planner { settings: *settings, levels, level, cache, source }, workers, scratches)
    }

    /// Runs `work` on each shard of the lists.
    fn edit_shards<S: Source, R: Send>(
        &mut self,
        parallel: bool,
        source: &S,
        work: impl Fn(&mut Editor<S>, &mut Marks) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let scratches = self.scratches.iter_mut().map(|scratch| (&mut scratch.edits, &mut scratch.marks));
        let editors = self.cache.editors(source, scratches);
        let results = self.workers.each(parallel, editors, |(mut editor, marks)| work(&mut editor, marks));
        self.scratches.iter_mut().for_each(|scratch| self.edits.append(&mut scratch.edits));
        results
    }
}

/// Scatters numbers evenly, for choices that should look random and yet repeat.
fn scramble(number: u64) -> u64 {
    let mixed = (number ^ number >> 32).wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xD6E8_FEB8_6659_FD93) >> 32
}
