//! The vectors, by slot. A record is a vector, zeros up to a multiple of four bytes, and a checksum.
//!
//! Where vectors vary in length, a second file holds the position at which each vector ends.

use std::path::Path;

use super::column::{Column, Mending};
use super::directory::{Access, Directory};
use super::disk::File;
use super::header::{Kind, checksum};
use super::state::State;
use crate::node::Slot;
use crate::vector::MAX_BYTES;
use crate::{Error, Result};

const CHECKSUM_BYTES: usize = 4;
const OFFSET_BYTES: usize = 8;

/// The size of the record of a vector of `length` bytes.
pub(crate) fn record_bytes(length: usize) -> usize {
    length.next_multiple_of(4) + CHECKSUM_BYTES
}

#[derive(Clone)]
enum Positions {
    /// Every vector has this many bytes.
    Fixed(usize),
    Listed(Column),
}

/// The first so many vectors of a generation.
#[derive(Clone)]
pub(crate) struct Segment {
    records: Column,
    positions: Positions,
    slots: u32,
    salt: u32,
}

/// The bytes that append vectors to each of the two files.
struct Encoder {
    slots: u32,
    end: u64,
    salt: u32,
    records: Vec<u8>,
    offsets: Vec<u8>,
}

impl Encoder {
    fn new(slots: u32, end: u64, salt: u32) -> Self {
        Self { slots, end, salt, records: Vec::new(), offsets: Vec::new() }
    }

    fn push(&mut self, vector: &[u8]) {
        self.records.extend_from_slice(vector);
        self.records.resize(self.records.len().next_multiple_of(4), 0);
        self.records.extend_from_slice(&checksum(self.salt ^ self.slots, vector).to_le_bytes());
        self.offsets.extend_from_slice(&(self.end + vector.len() as u64).to_le_bytes());
        self.end += record_bytes(vector.len()) as u64;
        self.slots += 1;
    }
}

impl Segment {
    /// `vector_bytes` is the size of every vector, if they have one size.
    pub(super) fn create(directory: &Directory, vector_bytes: Option<usize>) -> Result<Self> {
        let create = |kind| Column::open(directory.create_file(kind, 0, 1)?, 0);
        let positions = match vector_bytes {
            Some(bytes) => Positions::Fixed(bytes),
            None => Positions::Listed(create(Kind::Offsets)?),
        };
        Ok(Self {
            records: create(Kind::Vectors)?,
            positions,
            slots: 0,
            salt: directory.header(Kind::Vectors, 0).salt(),
        })
    }

    pub fn path(&self) -> &Path {
        self.records.file.path()
    }

    pub fn slots(&self) -> u32 {
        self.slots
    }

    /// The size of all records.
    pub fn bytes(&self) -> u64 {
        self.records.len() as u64
    }

    /// The position and length of a vector.
    #[inline]
    fn locate(&self, slot: Slot) -> Option<(usize, usize)> {
        match &self.positions {
            Positions::Fixed(bytes) => Some((slot.index() * record_bytes(*bytes), *bytes)),
            Positions::Listed(offsets) => {
                let end = |index: usize| {
                    let end =
                        u64::from_le_bytes(offsets.get(index * OFFSET_BYTES, OFFSET_BYTES)?.try_into().ok()?);
                    (end < 1 << 56).then_some(end as usize)
                };
                let start =
                    slot.index().checked_sub(1).map_or(Some(0), |before| end(before).map(record_bytes))?;
                Some((start, end(slot.index())?.checked_sub(start).filter(|&length| length <= MAX_BYTES)?))
            }
        }
    }

    /// A vector that has not been checked, or whose check the caller remembers.
    #[inline]
    pub fn unverified(&self, slot: Slot) -> Option<&[u8]> {
        let (start, length) = self.locate(slot)?;
        self.records.get(start, length)
    }

    fn verified<'r>(&self, slot: Slot, record: &'r [u8], length: usize) -> Option<&'r [u8]> {
        let (padded, sum) = record.split_last_chunk()?;
        (checksum(self.salt ^ slot.0, &padded[..length]) == u32::from_le_bytes(*sum))
            .then_some(&padded[..length])
    }

    /// As [`get`](Self::get), but by a system call, which costs less than a page's first fault.
    pub fn copy<'a>(&'a self, slot: Slot, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        let copied = self.locate(slot).and_then(|(start, length)| {
            buffer.resize(record_bytes(length), 0);
            self.records.read(start, buffer).then(|| self.verified(slot, buffer, length))?
        });
        copied.map_or_else(|| self.get(slot), Ok)
    }

    pub fn get(&self, slot: Slot) -> Result<&[u8]> {
        let verified = self.locate(slot).and_then(|(start, length)| {
            self.verified(slot, self.records.get(start, record_bytes(length))?, length)
        });
        verified.ok_or_else(|| {
            self.records.file.damaged(match &self.positions {
                Positions::Fixed(_) => format!("the vector in {slot} fails its checksum"),
                Positions::Listed(offsets) => {
                    format!(
                        "the vector in {slot} fails its checksum, or {} misplaces it",
                        offsets.file.path().display()
                    )
                }
            })
        })
    }

    /// A transaction must log the same vectors, in the same order.
    pub fn append<'v>(&mut self, vectors: impl Iterator<Item = &'v [u8]> + Clone) -> Result<()> {
        if self.slots as usize + vectors.clone().count() > Slot::LIMIT as usize {
            return Err(Error::TransactionTooLarge {
                limit: format!("a database may hold {} vectors", Slot::LIMIT),
            });
        }
        let mut encoder = Encoder::new(self.slots, self.bytes(), self.salt);
        encoder.records.reserve(vectors.clone().map(|vector| record_bytes(vector.len())).sum());
        vectors.for_each(|vector| encoder.push(vector));
        self.records.append(&encoder.records)?;
        if let Positions::Listed(offsets) = &mut self.positions {
            offsets.append(&encoder.offsets)?;
        }
        self.slots = encoder.slots;
        Ok(())
    }

    fn columns(&self) -> impl Iterator<Item = &Column> {
        let offsets = match &self.positions {
            Positions::Fixed(_) => None,
            Positions::Listed(offsets) => Some(offsets),
        };
        [&self.records].into_iter().chain(offsets)
    }

    /// Shows the vectors of a later commit, by another process. Returns false if the files must be opened anew.
    pub(super) fn grow_to(&mut self, state: &State) -> Result<bool> {
        let [records, offsets] = lengths(state);
        self.slots = state.slots;
        Ok(self.records.grow_to(records)?
            && match &mut self.positions {
                Positions::Fixed(_) => true,
                Positions::Listed(column) => column.grow_to(offsets)?,
            })
    }

    pub(super) fn cut_back(&self) -> Result<()> {
        self.columns().try_for_each(Column::cut_back)
    }

    /// Makes the vectors of `state` durable. Returns the tails of the files, one after the other.
    pub(super) fn sync(&self, state: &State) -> Result<Vec<u8>> {
        let mut tails = Vec::new();
        for (column, length) in self.columns().zip(lengths(state)) {
            column.file.sync()?;
            tails.extend_from_slice(
                column.tail(length).ok_or_else(|| column.file.damaged("it is too short"))?,
            );
        }
        Ok(tails)
    }
}

fn lengths(state: &State) -> [u64; 2] {
    [state.vector_bytes, u64::from(state.slots) * OFFSET_BYTES as u64]
}

/// Brings a segment from its last checkpoint to the end of the log.
pub(super) struct SegmentRecovery {
    records: Mending,
    offsets: Option<Mending>,
    vector_bytes: Option<usize>,
    encoder: Encoder,
}

impl SegmentRecovery {
    pub fn new(
        directory: &Directory,
        vector_bytes: Option<usize>,
        state: &State,
        tails: &[u8],
        access: Access,
    ) -> Result<Self> {
        let [records, offsets] = lengths(state);
        let (first, second) = tails.split_at(tails.len().min(records as usize % super::disk::BLOCK));
        let mend = |kind, length, tail| {
            let file: File = match access {
                // Each record's checksum is tied to the header that the file should have.
                Access::Salvage => directory.folder.open_file(&directory.name(kind, 0), false)?,
                _ => directory.open_file(kind, 0, access == Access::Write)?,
            };
            let mending = Mending::new(file, length, tail, access == Access::Write)?;
            if access != Access::Salvage {
                mending.require_synced_part()?;
            }
            Ok(mending)
        };
        Ok(Self {
            records: mend(Kind::Vectors, records, first)?,
            offsets: vector_bytes.is_none().then(|| mend(Kind::Offsets, offsets, second)).transpose()?,
            vector_bytes,
            encoder: Encoder::new(state.slots, state.vector_bytes, directory.header(Kind::Vectors, 0).salt()),
        })
    }

    pub fn push(&mut self, vector: &[u8]) -> Result<()> {
        self.encoder.push(vector);
        self.records.push(&self.encoder.records)?;
        self.offsets.as_mut().map_or(Ok(()), |offsets| offsets.push(&self.encoder.offsets))?;
        self.encoder.records.clear();
        self.encoder.offsets.clear();
        Ok(())
    }

    pub fn finish(self) -> Result<Segment> {
        let positions = match self.offsets {
            Some(offsets) => Positions::Listed(offsets.finish(OFFSET_BYTES)?),
            None => Positions::Fixed(self.vector_bytes.unwrap_or_default()),
        };
        let records = self.records.finish(record_bytes(self.vector_bytes.unwrap_or(MAX_BYTES)))?;
        Ok(Segment { records, positions, slots: self.encoder.slots, salt: self.encoder.salt })
    }
}
