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
struct Head {
    /// Of the rest of the frame.
    checksum: U32,
    flags: U32,
    body_bytes: U32,
}

pub(crate) const HEAD_BYTES: usize = size_of::<Head>();

pub(crate) struct Frame<'a> {
    pub body: &'a [u8],
    pub flags: u32,
    pub checksum: u32,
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
        let (flags, sum) = (head.flags.get(), head.checksum.get());
        let is_whole =
            flags & PRESENT != 0 && body.len().is_multiple_of(4) && checksum(previous, &frame[4..]) == sum;
        is_whole.then_some(Self { body, flags, checksum: sum })
    }

    /// The body of the frame at the start of `bytes`, which is known to be whole.
    pub(super) fn trusted(bytes: &'a [u8]) -> Option<Self> {
        let (head, rest) = Head::ref_from_prefix(bytes).ok()?;
        let body = rest.get(..head.body_bytes.get() as usize)?;
        Some(Self { body, flags: head.flags.get(), checksum: head.checksum.get() })
    }

    /// Where the next frame begins, if this one begins at `offset`.
    pub(super) fn end(&self, offset: usize) -> usize {
        let end = offset + HEAD_BYTES + self.body.len();
        if self.flags & SYNCED != 0 { end.next_multiple_of(crate::store::disk::BLOCK) } else { end }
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
