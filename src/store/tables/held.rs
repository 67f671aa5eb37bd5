//! Pages that redb has written and the file does not have yet.
//!
//! redb writes one page at a time, only roughly in order. In a large commit it also writes each page twice, since it
//! fetches them all again to take its checksums. Holding some back makes long runs of them.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::store::disk::BLOCK;

/// They may take this share of the size of redb's cache, and so many pages however small that is.
const CACHE_DIVISOR: usize = 8;
const MIN_LIMIT: usize = 16;

/// One that is on its way to the file.
pub(super) struct Page {
    pub number: u64,
    pub bytes: Arc<[u8]>,
    /// Whether the file may have these very bytes from this writer. Those of an earlier one do not count: after a failed
    /// sync they may be in the system's cache only.
    pub may_be_there: bool,
}

#[derive(Debug, Default)]
pub(super) struct Held {
    pages: BTreeMap<u64, Arc<[u8]>>,
    limit: usize,
    /// A bit for each page that this writer has put into the file.
    sent: Vec<u64>,
}

impl Held {
    pub fn beside_cache(cache_bytes: usize) -> Self {
        Self { limit: (cache_bytes / CACHE_DIVISOR / BLOCK).max(MIN_LIMIT), ..Self::default() }
    }

    pub fn get(&self, page: u64) -> Option<&[u8]> {
        self.pages.get(&page).map(|bytes| &bytes[..])
    }

    pub fn insert(&mut self, page: u64, bytes: &[u8]) {
        self.pages.insert(page, bytes.into());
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
        let page =
            |(&number, bytes)| Page { number, bytes: Arc::clone(bytes), may_be_there: self.was_sent(number) };
        self.pages.iter().take(count).map(page).collect()
    }

    /// Lets go of pages that the file now has.
    pub fn note_sent(&mut self, pages: &[Page]) {
        for &Page { number, .. } in pages {
            let word = number as usize / 64;
            self.sent.resize(self.sent.len().max(word + 1), 0);
            self.sent[word] |= 1 << (number % 64);
            self.pages.remove(&number);
        }
    }

    fn was_sent(&self, page: u64) -> bool {
        self.sent.get(page as usize / 64).is_some_and(|bits| bits >> (page % 64) & 1 == 1)
    }
}
