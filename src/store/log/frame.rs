//! Frames: runs of records under one checksum. Each checksum continues from the one before, so a
//! frame counts only in the very place, and after the very frames, that it was written for.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::store::header::checksum;

/// The frame's last record is a commit.
pub(super) const COMMITS: u32 = 1;

/// The log was synced after this frame, so the next one begins a new block.
pub(super) const SYNCED: u32 = 2;

/// Set in every frame, so that zeros are none.
const PRESENT: u32 = 1 << 31;

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct Head {
    /// Of the rest of the frame.
    pub checksum: U32,
    pub flags: U32,
    pub body_bytes: U32,
}

impl Head {
    pub fn is_plausible(&self) -> bool {
        self.flags.get() & PRESENT != 0 && self.body_bytes.get().is_multiple_of(4)
    }

    /// The checksum that the body continues, if the frame follows the checksum `previous`.
    pub fn seed(&self, previous: u32) -> u32 {
        checksum(previous, &self.as_bytes()[4..])
    }

    /// Where the next frame begins, if this one begins at `offset`.
    pub fn end(&self, offset: usize) -> usize {
        let end = offset + HEAD_BYTES + self.body_bytes.get() as usize;
        if self.flags.get() & SYNCED != 0 { end.next_multiple_of(crate::store::disk::BLOCK) } else { end }
    }
}

pub(crate) const HEAD_BYTES: usize = size_of::<Head>();

pub(crate) struct Frame<'a> {
    pub(super) head: &'a Head,
    pub body: &'a [u8],
}

impl<'a> Frame<'a> {
    /// The size that the frame at the start of `bytes` claims to have.
    pub fn claimed_size(bytes: &[u8]) -> Option<usize> {
        let (head, _) = Head::ref_from_prefix(bytes).ok()?;
        Some(HEAD_BYTES + head.body_bytes.get() as usize)
    }

    /// Reads the frame at the start of `bytes`, if it is whole and follows the checksum `previous`.
    pub fn parse(bytes: &'a [u8], previous: u32) -> Option<Self> {
        let frame = bytes.get(..Self::claimed_size(bytes)?)?;
        let (head, body) = Head::ref_from_prefix(frame).ok()?;
        let is_whole = head.is_plausible() && checksum(head.seed(previous), body) == head.checksum.get();
        is_whole.then_some(Self { head, body })
    }

    pub fn checksum(&self) -> u32 {
        self.head.checksum.get()
    }

    /// The body of the frame at the start of `bytes`, which is known to be whole.
    pub(super) fn trusted(bytes: &'a [u8]) -> Option<Self> {
        let (head, rest) = Head::ref_from_prefix(bytes).ok()?;
        let body = rest.get(..head.body_bytes.get() as usize)?;
        Some(Self { head, body })
    }
}

/// Fills in the head for which `frame` begins with room. Returns the frame's checksum.
pub(super) fn seal(frame: &mut [u8], flags: u32, previous: u32) -> u32 {
    let body_bytes = (frame.len() - HEAD_BYTES) as u32;
    let head = Head { checksum: 0.into(), flags: (flags | PRESENT).into(), body_bytes: body_bytes.into() };
    frame[..HEAD_BYTES].copy_from_slice(head.as_bytes());
    let sum = checksum(previous, &frame[4..]);
    frame[..4].copy_from_slice(&sum.to_le_bytes());
    sum
}
