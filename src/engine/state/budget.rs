//! How the memory budget is shared out. What the others leave goes to the writer's lists.

use std::sync::Arc;

use super::shares::{Share, Shares};
use crate::Schema;
use crate::store::Image;

/// A checkpoint lists what has changed, and redb the pages that it frees and takes.
const MAINTENANCE_BYTES_PER_SLOT: usize = 24;

/// However small a handle's share, a checkpoint serves some hundreds of items.
const MIN_LOG_INDEX: usize = 64 << 10;

/// Full speed takes about this much for each slot, or twice the dimensions if that is more.
const NEED_PER_SLOT: usize = 2048;

pub(crate) struct Budget {
    pub share: Share,
    need_per_slot: usize,
    read_only: bool,
    miniature: bool,
}

impl Budget {
    pub fn new(shares: &Arc<Shares>, schema: &Schema, read_only: bool, miniature: bool) -> Self {
        let need_per_slot = NEED_PER_SLOT.max(2 * schema.dimensions);
        Self { share: shares.join(need_per_slot), need_per_slot, read_only, miniature }
    }

    /// Tells the handles that share the budget how many slots the caches are to have room for.
    pub fn expect(&self, slots: usize) {
        self.share.set_need(slots * self.need_per_slot);
    }

    /// This handle's part of the budget, which changes as others come, grow and go.
    pub fn total(&self) -> usize {
        self.share.bytes()
    }

    pub fn whole(&self) -> usize {
        self.share.shares.whole
    }

    /// redb's cache. The system caches the file too, so more gains little. Its size is fixed at opening, so
    /// under a shared budget it leaves room for hundreds of others.
    pub fn tables(&self) -> usize {
        (self.whole() / if self.share.shares.is_divided { 2048 } else { 16 }).clamp(16 << 10, 32 << 20)
    }

    pub fn codes(&self) -> usize {
        self.total() / 4
    }

    /// The codes and the search cache together.
    pub fn caches(&self) -> usize {
        self.total() / 8 * if self.read_only { 7 } else { 3 }
    }

    /// The indexes' columns, and the slots that one query lists from an index.
    pub fn columns(&self) -> usize {
        self.total() / 16
    }

    /// The slots that have each member of a sparse vector.
    pub fn postings(&self) -> usize {
        self.total() / 16
    }

    /// What linking rows in dense blocks may take. The writer holds no lists and no queue meanwhile.
    pub fn blocks(&self, image: &Image) -> usize {
        self.lists(image) + self.total() / 8
    }

    /// Fewer rows than this are not worth dense blocks.
    pub fn least_block_rows(&self) -> usize {
        if self.miniature { 24 } else { 1024 }
    }

    /// Fewer slots than this fill the caches in a few milliseconds, and get no search file.
    pub fn least_search_file_slots(&self) -> u32 {
        if self.miniature { 24 } else { 2048 }
    }

    /// In what steps an index is built or cleared, at most `step`, and at what size of the log's index, which is now `memory`,
    /// the transaction should leave the rest to the next.
    pub fn indexing(&self, step: usize, memory: usize) -> (usize, usize) {
        if self.miniature { (8, memory + (2 << 10)) } else { (step, self.total() / 4) }
    }

    /// Rows that a transaction has queued.
    pub fn queue(&self) -> usize {
        if self.miniature { 4 << 10 } else { self.total() / 8 }
    }

    /// The most bytes of vectors in one wave, and of entries in one frame of the log.
    pub fn step(&self) -> usize {
        if self.miniature { 1 << 10 } else { 4 << 20 }
    }

    /// A long transaction has the segment synced in the background each time that it grows by this much.
    pub fn unsynced_vectors(&self) -> u64 {
        4 * self.step() as u64
    }

    /// The most that a transaction may bring the index of the log to.
    pub fn log_index(&self) -> usize {
        self.whole() / 2 + (16 << 20)
    }

    /// What is left for the writer's lists, less an allowance for the allocator. The other shares count
    /// in full even while they are not needed, because an allocator keeps what it has once been given.
    pub fn lists(&self, image: &Image) -> usize {
        let maintenance = image.segment.slots() as usize * MAINTENANCE_BYTES_PER_SLOT;
        self.total().saturating_sub(
            self.tables() + self.caches() + self.columns() + self.queue() + image.memory() + maintenance,
        ) / 8
            * 7
    }

    /// A checkpoint of scattered changes rewrites nearly all of the tables, so the log may grow
    /// with them. That keeps the cost for each insert level.
    fn log_bytes(&self, image: &Image) -> usize {
        if self.miniature { 40 << 10 } else { (image.state().levels.nodes(0) * 400).clamp(16 << 20, 1 << 30) }
    }

    /// How near the active log is to needing a checkpoint: at 1 it does. The payloads that it drops
    /// count as its own bytes, since only a checkpoint frees their pages.
    pub fn log_fullness(&self, image: &Image) -> f64 {
        let log = image.active_log();
        let index_limit = (self.total() / 16).max(MIN_LOG_INDEX) + image.state().slots as usize * 4;
        let bytes = log.bytes() as u64 + image.state().dropped_bytes;
        (bytes as f64 / self.log_bytes(image) as f64).max(log.memory() as f64 / index_limit as f64)
    }
}
