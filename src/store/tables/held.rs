//! Pages that redb has written and the file does not have yet.
//!
//! redb writes one page at a time, only roughly in order. In a large commit it also writes each page twice, since it
//! fetches them all again to take its checksums. Holding some back makes long runs of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::store::disk::BLOCK;

/// They may take this share of the size of redb's cache.
const CACHE_DIVISOR: usize = 8;

/// A page's number, and its bytes.
pub(super) type Page = (u64, Arc<[u8]>);

#[derive(Debug, Default)]
pub(super) struct Held {
    pages: BTreeMap<u64, Arc<[u8]>>,
    limit: usize,
    /// A bit for each page that this handle has put into the file.
    sent: Vec<u64>,
}

impl Held {
    pub fn beside_cache(cache_bytes: usize) -> Self {
        Self { limit: cache_bytes / CACHE_DIVISOR / BLOCK, ..Self::default() }
    }

    pub fn get(&self, page: u64) -> Option<&[u8]> {
        self.pages.get(&page).map(|bytes| &bytes[..])
    }

    pub fn insert(&mut self, first: u64, data: &[u8]) {
        self.pages.extend((first..).zip(data.chunks_exact(BLOCK).map(Arc::from)));
    }

    pub fn forget_from(&mut self, page: u64) {
        self.pages.split_off(&page);
    }

    pub fn is_full(&self) -> bool {
        self.pages.len() > self.limit
    }

    /// In order. Unless `all` are wanted the highest stay, since redb has yet to fill the gaps between them.
    pub fn outgoing(&self, all: bool) -> Vec<Page> {
        let count = self.pages.len().saturating_sub(if all { 0 } else { self.limit / 2 });
        self.pages.iter().take(count).map(|(&page, bytes)| (page, bytes.clone())).collect()
    }

    /// Lets go of a page that the file now has.
    pub fn note_sent(&mut self, page: u64) {
        let word = page as usize / 64;
        self.sent.resize(self.sent.len().max(word + 1), 0);
        self.sent[word] |= 1 << (page % 64);
        self.pages.remove(&page);
    }

    pub fn was_sent(&self, page: u64) -> bool {
        self.sent.get(page as usize / 64).is_some_and(|bits| bits >> (page % 64) & 1 == 1)
    }
}
