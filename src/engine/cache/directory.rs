//! Which row each list of an entry level has. Rows are given out in turn, so the few that are used lie together,
//! and a row stays with its list.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::node::ListId;

/// How many places a list may take.
const PROBES: usize = 8;

/// A place holds a list's id in its high bits, which is never 0 above level 0, and its row in so many low ones.
const ROW_BITS: u32 = 29;

pub(super) struct RowDirectory {
    size: usize,
    places: OnceLock<Box<[AtomicU64]>>,
    given: AtomicUsize,
}

impl RowDirectory {
    pub const BYTES_PER_ROW: usize = size_of::<AtomicU64>();

    pub fn new(rows: usize) -> Self {
        Self { size: rows.min(1 << ROW_BITS), places: OnceLock::new(), given: AtomicUsize::new(0) }
    }

    #[inline]
    fn probes(places: &[AtomicU64], id: ListId) -> &[AtomicU64] {
        let hash = id.to_bits().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
        &places[(hash as usize * (places.len() - PROBES)) >> 32..][..PROBES]
    }

    #[inline]
    fn row_in(place: u64, id: ListId) -> Option<usize> {
        (place >> ROW_BITS == id.to_bits()).then_some((place % (1 << ROW_BITS)) as usize)
    }

    #[inline]
    pub fn find(&self, id: ListId) -> Option<usize> {
        let places = Self::probes(self.places.get()?, id).iter().map(|place| place.load(SeqCst));
        places.take_while(|&place| place != 0).find_map(|place| Self::row_in(place, id))
    }

    /// Gives the list a row, if it has none and there is room.
    pub fn claim(&self, id: ListId) -> Option<usize> {
        let places = self.places.get_or_init(|| (0..self.size + PROBES).map(|_| AtomicU64::new(0)).collect());
        Self::probes(places, id).iter().find_map(|place| {
            if place.load(SeqCst) == 0 {
                let row = Some(self.given.fetch_add(1, Relaxed)).filter(|&row| row < self.size)?;
                // If another thread comes first, this row goes unused.
                let _ = place.compare_exchange(0, id.to_bits() << ROW_BITS | row as u64, SeqCst, SeqCst);
            }
            Self::row_in(place.load(SeqCst), id)
        })
    }
}
