//! A block that is kept in two copies. A write goes to the older, so a power cut tears only that.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::Result;
use crate::store::disk::{BLOCK, File};
use crate::store::header::{seal, unseal};

pub(super) const CONTENTS_BYTES: usize = BLOCK - 16;

#[derive(Clone, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Block {
    pub contents: [u8; CONTENTS_BYTES],
    /// Counts the writes. Its lowest bit picks the copy.
    pub turn: U64,
    /// Tells a later writer whether the copy may be unsynced. 0 in format 1.
    pub stamp: U32,
    checksum: U32,
}

/// The later intact copy, with any changes since.
#[derive(Debug)]
pub(super) struct Pair {
    first_block: u64,
    pub block: Box<Block>,
    pub is_dirty: bool,
}

impl Pair {
    /// All zeros if neither copy is intact. Also returns the earlier copy, if both are.
    pub fn read(file: &File, salt: u32, first_block: u64) -> Result<(Self, Option<Box<Block>>)> {
        let mut both = [Block::new_zeroed(), Block::new_zeroed()];
        let mut intact = Vec::with_capacity(2);
        if file.try_read(first_block * BLOCK as u64, both.as_mut_bytes())? {
            for (number, copy) in (first_block..).zip(both) {
                if unseal(salt ^ number as u32, copy.as_bytes()).is_some() {
                    intact.push(Box::new(copy));
                }
            }
        }
        intact.sort_by_key(|copy| copy.turn.get());
        let block = intact.pop().unwrap_or_else(|| Box::new(Block::new_zeroed()));
        Ok((Self { first_block, block, is_dirty: false }, intact.pop()))
    }

    /// Has the next write go to the copy that was read, and not to the earlier, which must be one to fall back
    /// on. The later may be in the system's cache only, after a sync that failed or never came.
    pub fn distrust(&mut self) {
        self.block.turn = self.block.turn.get().wrapping_sub(1).into();
        self.is_dirty = true;
    }

    /// `stamp` gets the new turn.
    pub fn write(&mut self, file: &File, salt: u32, stamp: impl FnOnce(u64) -> u32) -> Result<()> {
        if !std::mem::take(&mut self.is_dirty) {
            return Ok(());
        }
        let turn = self.block.turn.get().wrapping_add(1);
        (self.block.turn, self.block.stamp) = (turn.into(), stamp(turn).into());
        let number = self.first_block + turn % 2;
        seal(salt ^ number as u32, self.block.as_mut_bytes());
        file.write(number * BLOCK as u64, self.block.as_bytes())
    }
}
