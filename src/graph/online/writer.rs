//! The state that insertion and removal work on.

use super::Scratch;
use super::cache::{Editor, ListCache};
use super::hardness::Hardness;
use super::plan::Planner;
use crate::Result;
use crate::graph::{Edit, Marks, NeighborList, Settings, Source};
use crate::node::{Level, Levels, ListId, Slot};
use crate::system::Workers;

/// The writer's side of the graph.
pub(crate) struct Graph {
    pub(super) settings: Settings,
    pub(super) levels: Levels,
    pub(super) hardness: Hardness,
    pub(super) cache: ListCache,
    pub(super) workers: Workers,
    pub(super) scratches: Vec<Scratch>,
    /// In order, for each list.
    pub(super) edits: Vec<(ListId, Edit)>,
}

impl Graph {
    pub fn new(settings: Settings, levels: Levels, workers: Workers) -> Self {
        let threads = workers.threads();
        Self {
            settings,
            levels,
            hardness: Hardness::UNKNOWN,
            cache: ListCache::new(settings, threads),
            workers,
            scratches: (0..threads).map(|_| Scratch::default()).collect(),
            edits: Vec::new(),
        }
    }

    pub fn levels(&self) -> Levels {
        self.levels
    }

    /// Forgets all that it knew of the lists, and starts again from `levels`.
    pub fn reset(&mut self, levels: Levels) {
        *self = Self::new(self.settings, levels, self.workers.clone());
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

    pub(super) fn editor<'a, S: Source>(
        &'a mut self,
        source: &'a S,
        slot: Slot,
    ) -> (Editor<'a, S>, &'a Marks) {
        (self.cache.editor_of(slot, source, &mut self.edits), &self.scratches[0].marks)
    }

    pub(super) fn planner<'a, S>(
        &'a mut self,
        level: Level,
        source: &'a S,
    ) -> (Planner<'a, S>, &'a Workers, &'a mut [Scratch]) {
        let Self { settings, levels, hardness, cache, workers, scratches, .. } = self;
        let is_easy = hardness.is_easy() && settings.may_be_easy;
        (Planner { settings: *settings, levels, level, is_easy, cache, source }, workers, scratches)
    }

    /// Runs `work` on each shard of the lists.
    pub(super) fn edit_shards<S: Source, R: Send>(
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
