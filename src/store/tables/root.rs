//! The header of redb's file, which says where one commit's pages are. All that is assumed of its layout and
//! of redb's locks is here; see "File format" and "Multi-process concurrency" in redb's design document.

use std::ops::Range;

use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

const FLAGS: usize = 9;
const SECOND_SLOT_IS_CURRENT: u8 = 1;
const WRITER_HAS_NOT_CLOSED: u8 = 2;
const CURRENT_SLOT_IS_UNSYNCED: u8 = 8;

/// Where each of the two slots has its commit's number.
const COMMIT_NUMBERS: [usize; 2] = [64 + 104, 192 + 104];

/// A reader finds this byte locked if the writer is alive and has recovered.
pub(super) const REDB_CONSISTENT_BYTE: u64 = (1 << 62) + 4;
/// A reader of commit n locks the n-th byte from here, and the writer spares that commit's pages.
pub(super) const REDB_PINS: u64 = (1 << 62) + 1024;

/// The same locks in our file.
pub(crate) const PINS: Range<u64> = 1 << 48..1 << 62;

#[derive(Clone, Copy, Debug, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Root {
    /// The length of the file as redb sees it.
    pub(super) length: U64,
    /// redb writes nothing else in its page 0.
    pub(super) header: [u8; 320],
}

impl Root {
    /// The number of redb's latest commit.
    pub(super) fn commit(&self) -> u64 {
        let start = COMMIT_NUMBERS[usize::from(self.header[FLAGS] & SECOND_SLOT_IS_CURRENT)];
        self.header[start..].first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes))
    }

    /// Whether its writer had the file open.
    pub(super) fn is_open(&self) -> bool {
        self.header[FLAGS] & WRITER_HAS_NOT_CLOSED != 0
    }

    /// redb's note that readers must not use a commit yet. Ours learn of one only after its sync.
    pub(super) fn drop_unsynced_mark(&mut self) {
        self.header[FLAGS] &= !CURRENT_SLOT_IS_UNSYNCED;
    }
}

pub(super) fn pin_of(commit: u64) -> u64 {
    PINS.start.saturating_add(commit).min(PINS.end - 1)
}
