//! The log's note of how far it was synced, which tells a torn tail from damage.
//!
//! It is written after each sync and made durable by the next, so it never claims too much. Two
//! blocks take turns, so a power cut tears at most one.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use crate::Result;
use crate::store::disk::{BLOCK, File};
use crate::store::header::{seal, unseal};

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct Watermark {
    /// Counts the watermarks of this log. Its lowest bit picks the block.
    turn: U64,
    pub synced: U64,
    /// 1 once the next log exists.
    has_successor: U32,
    checksum: U32,
}

impl Watermark {
    /// What a log has before its first sync.
    pub fn none() -> Self {
        Self::new_zeroed()
    }

    /// The later of the two that are intact.
    pub fn read(file: &File, salt: u32) -> Result<Self> {
        let mut bytes = [0; BLOCK + size_of::<Self>()];
        file.read(BLOCK as u64, &mut bytes)?;
        let both = [0, BLOCK]
            .into_iter()
            .filter_map(|offset| Some(Self::read_from_prefix(&bytes[offset..]).ok()?.0));
        let intact = both.filter(|mark| unseal(salt, mark.as_bytes()).is_some());
        Ok(intact.max_by_key(|mark| mark.turn.get()).unwrap_or_else(Self::none))
    }

    pub fn has_successor(&self) -> bool {
        self.has_successor != 0
    }

    pub fn advance(&mut self, file: &File, salt: u32, synced: usize, has_successor: bool) -> Result<()> {
        self.turn = self.turn.get().wrapping_add(1).into();
        (self.synced, self.has_successor) = ((synced as u64).into(), u32::from(has_successor).into());
        seal(salt, self.as_mut_bytes());
        file.write((1 + self.turn.get() % 2) * BLOCK as u64, self.as_bytes())
    }
}
