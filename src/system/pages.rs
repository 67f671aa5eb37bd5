//! Zeroed memory for the large caches that searches read at random.
#![allow(unsafe_code, reason = "views an anonymous mapping as words")]

use std::sync::atomic::AtomicU32;

use memmap2::{MmapMut, MmapRaw};

use crate::{Error, Result};

const HUGE_PAGE: usize = 2 << 20;

/// An array of atomic words, all zero at first and aligned to a cache line. It costs memory only
/// where it is touched, and sits on huge pages where the system grants them: a search otherwise
/// misses the TLB at nearly every step.
pub(crate) struct Pages {
    map: MmapRaw,
    /// Bytes from the start of the mapping to the first word.
    skip: usize,
    words: usize,
}

impl Pages {
    pub fn new(words: usize) -> Result<Self> {
        let bytes = words * 4;
        let align = if bytes >= HUGE_PAGE { HUGE_PAGE } else { 64 };
        let map = MmapMut::map_anon(bytes + align).map_err(|_| Error::OutOfMemory { bytes })?;
        #[cfg(target_os = "linux")]
        if align == HUGE_PAGE {
            // Only advice: ordinary pages serve too.
            let _ = map.advise(memmap2::Advice::HugePage);
        }
        let address = map.as_ptr().addr();
        Ok(Self { skip: address.next_multiple_of(align) - address, map: map.into(), words })
    }

    #[inline]
    pub fn words(&self) -> &[AtomicU32] {
        // SAFETY: the mapping is aligned, initialised, long enough and lives as long as `self`,
        // and atomics may be shared.
        unsafe { std::slice::from_raw_parts(self.map.as_mut_ptr().add(self.skip).cast(), self.words) }
    }
}

/// As [`Pages`], of plain words that have one owner.
pub(crate) struct PlainPages(Pages);

impl PlainPages {
    pub fn new(words: usize) -> Result<Self> {
        Pages::new(words).map(Self)
    }

    #[inline]
    pub fn words(&self) -> &[u32] {
        let Pages { map, skip, words } = &self.0;
        // SAFETY: as for `Pages`, and nothing writes while `self` is borrowed.
        unsafe { std::slice::from_raw_parts(map.as_ptr().add(*skip).cast(), *words) }
    }

    /// For several threads to fill at once.
    pub fn shared(&mut self) -> &[AtomicU32] {
        self.0.words()
    }

    #[inline]
    pub fn words_mut(&mut self) -> &mut [u32] {
        let Pages { map, skip, words } = &self.0;
        // SAFETY: as for `Pages`, and `self` is borrowed exclusively.
        unsafe { std::slice::from_raw_parts_mut(map.as_mut_ptr().add(*skip).cast(), *words) }
    }
}
