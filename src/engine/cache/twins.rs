//! Spares most queries the look-up of their fingerprint: a Bloom filter of all that there are.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};

use crate::Result;
use crate::engine::state::entries::Entries;
use crate::engine::state::fingerprint;
use crate::node::Slot;
use crate::system::Pages;

/// The filter is made after one look-up for so many slots, which have then taken about as long.
const SLOTS_PER_LOOKUP: usize = 32;

/// One query adds at most so many new vectors.
const CATCH_UP: u32 = 64;

/// Only committed versions may be given to it.
pub(super) struct Twins {
    capacity: usize,
    lookups: AtomicUsize,
    filter: OnceLock<Bloom>,
}

struct Bloom {
    /// A byte for each slot.
    bits: Pages,
    /// It lacks the nodes that were removed up to this commit.
    since: u64,
    /// It has all other slots below this.
    covered: AtomicU32,
}

impl Bloom {
    #[inline]
    fn place(&self, print: u32) -> (&AtomicU32, u32) {
        let (words, mixed) = (self.bits.words(), u64::from(print).wrapping_mul(0x9E37_79B9_7F4A_7C15));
        let word = ((mixed >> 32) as usize * words.len()) >> 32;
        (&words[word], 1 << (mixed >> 27 & 31) | 1 << (mixed >> 22 & 31))
    }

    fn add(&self, print: u32) {
        let (word, bits) = self.place(print);
        word.fetch_or(bits, Relaxed);
    }

    fn rules_out(&self, entries: Entries<'_>, print: u32) -> Result<bool> {
        let (segment, covered) = (&entries.image.segment, self.covered.load(Acquire));
        let end = segment.slots().min(covered + CATCH_UP);
        if covered < end {
            for slot in covered..end {
                self.add(fingerprint(segment.get(Slot(slot))?));
            }
            self.covered.fetch_max(end, Release);
        }
        let (word, bits) = self.place(print);
        Ok(end == segment.slots()
            && entries.image.state().commits >= self.since
            && word.load(Relaxed) & bits != bits)
    }
}

impl Twins {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, lookups: AtomicUsize::new(0), filter: OnceLock::new() }
    }

    /// The node with exactly this vector.
    pub fn find(&self, entries: Entries<'_>, vector: &[u8]) -> Result<Option<Slot>> {
        let print = fingerprint(vector);
        // Damage that the filter meets is reported to the queries that need the damaged part.
        match self.filter.get() {
            Some(filter) if filter.rules_out(entries, print).unwrap_or(false) => return Ok(None),
            None if self.lookups.fetch_add(1, Relaxed) == self.capacity / SLOTS_PER_LOOKUP => {
                let _ = self.preload(entries);
            }
            _ => {}
        }
        entries.twin(print, vector)
    }

    pub fn preload(&self, entries: Entries<'_>) -> Result<()> {
        if self.filter.get().is_none() {
            let (since, covered) = (entries.image.state().commits, entries.image.segment.slots().into());
            let filter = Bloom { bits: Pages::new(self.capacity / 4)?, since, covered };
            entries.fingerprints(|print, _| {
                filter.add(print);
                Ok(())
            })?;
            self.filter.get_or_init(|| filter);
        }
        Ok(())
    }
}
