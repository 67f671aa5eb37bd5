//! An append-only file that counts as synced only at checkpoints.
//!
//! What was appended since then is in the log. A power cut may also tear the block in which the
//! synced bytes end, so each checkpoint keeps a copy of that block's bytes: the tail. Recovery puts
//! back the tail and all that follows it.

use std::sync::Arc;

use super::disk::{BLOCK, File, Mapping};
use crate::Result;

/// A state of the file's contents. Positions do not count the header's block.
#[derive(Clone)]
pub(super) struct Column {
    pub file: Arc<File>,
    mapping: Mapping,
    /// Where a read-only open could not mend the file: a position, and the contents from there on.
    patch: Option<Arc<(usize, Vec<u8>)>>,
}

impl Column {
    /// Shows the first `length` bytes. Those of them that the file lacks cannot be read.
    pub fn open(file: File, length: u64) -> Result<Self> {
        let mapping = file.map(file.length()?.min(length + BLOCK as u64) as usize)?;
        Ok(Self { file: Arc::new(file), mapping, patch: None })
    }

    pub fn len(&self) -> usize {
        match self.patch.as_deref() {
            Some((start, bytes)) => start + bytes.len(),
            None => self.mapping.bytes().len().saturating_sub(BLOCK),
        }
    }

    #[inline]
    pub fn get(&self, start: usize, length: usize) -> Option<&[u8]> {
        match self.mapping.bytes().get(BLOCK + start..BLOCK + start + length) {
            Some(bytes) => Some(bytes),
            None => self
                .patch
                .as_deref()
                .and_then(|(from, bytes)| bytes.get(start.checked_sub(*from)?..)?.get(..length)),
        }
    }

    /// Copies without touching the mapping. Returns false where that fails or a patch may apply.
    pub fn read(&self, start: usize, bytes: &mut [u8]) -> bool {
        BLOCK + start + bytes.len() <= self.mapping.bytes().len()
            && self.file.read((BLOCK + start) as u64, bytes).is_ok()
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        let end = BLOCK + self.len();
        self.file.write(end as u64, bytes)?;
        self.file.write_back(end..end + bytes.len());
        self.file.remap(&mut self.mapping, end + bytes.len())
    }

    /// Shows `length` bytes, which another process has written. Returns false if the file lacks them, or needs a patch.
    pub fn grow_to(&mut self, length: u64) -> Result<bool> {
        let (wanted, found) = (BLOCK as u64 + length, self.file.length()?);
        if self.patch.is_some() || found < wanted {
            return Ok(false);
        }
        self.file.remap(&mut self.mapping, wanted as usize)?;
        Ok(true)
    }

    /// Cuts off what a transaction appended after this state.
    pub fn cut_back(&self) -> Result<()> {
        self.file.set_length((BLOCK + self.len()) as u64)
    }

    /// The tail, when the file was `length` long.
    pub fn tail(&self, length: u64) -> Option<&[u8]> {
        let (length, partial) = (length as usize, length as usize % BLOCK);
        self.get(length - partial, partial)
    }
}

/// Puts back what follows the last whole block of a checkpoint.
pub(super) struct Mending {
    column: Column,
    /// The position of the first byte of `waiting`.
    position: usize,
    waiting: Vec<u8>,
    /// Whether the file is to be written. If not, `waiting` collects all from the first difference on.
    writable: bool,
    differs: bool,
}

impl Mending {
    pub fn new(file: File, length: u64, tail: &[u8], writable: bool) -> Result<Self> {
        let column = Column::open(file, u64::MAX / 2)?;
        let position = length as usize / BLOCK * BLOCK;
        if tail.len() != length as usize - position {
            return Err(column.file.damaged("the last checkpoint's copy of its tail has the wrong length"));
        }
        let mut mending = Self { column, position, waiting: Vec::new(), writable: false, differs: false };
        mending.push(tail)?;
        // What comes from the log is written even if the file seems to have it. After a failed sync
        // it may be in the page cache only, marked as written.
        mending.writable = writable;
        Ok(mending)
    }

    /// Fails if the file lacks blocks that the checkpoint synced.
    pub fn require_synced_part(&self) -> Result<()> {
        match self.column.mapping.bytes().len() {
            found if found >= BLOCK + self.position => Ok(()),
            found => Err(self
                .column
                .file
                .damaged(format!("expected at least {} bytes, found {found}", BLOCK + self.position))),
        }
    }

    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        self.differs |= self.writable || self.column.get(self.position, bytes.len()) != Some(bytes);
        if !self.differs {
            self.position += bytes.len();
            return Ok(());
        }
        self.waiting.extend_from_slice(bytes);
        if self.writable && self.waiting.len() >= 1 << 20 { self.write() } else { Ok(()) }
    }

    fn write(&mut self) -> Result<()> {
        self.column.file.write((BLOCK + self.position) as u64, &self.waiting)?;
        self.position += self.waiting.len();
        self.waiting.clear();
        Ok(())
    }

    /// `longest` is the longest read that the column must serve.
    pub fn finish(mut self, longest: usize) -> Result<Column> {
        if self.writable {
            if !self.waiting.is_empty() {
                self.write()?;
            }
            let found = self.column.mapping.bytes().len();
            self.column.file.remap(&mut self.column.mapping, BLOCK + self.position)?;
            if found > BLOCK + self.position {
                self.column.cut_back()?;
            }
            return Ok(self.column);
        }
        let mut column = self.column;
        if !self.waiting.is_empty() {
            // The patch begins early enough to hold any record that the mapping ends within.
            let early = self.position.saturating_sub(longest.max(BLOCK));
            let (start, before) = column
                .get(early, self.position - early)
                .map_or((self.position, &[][..]), |bytes| (early, bytes));
            column.patch = Some(Arc::new((start, [before, &self.waiting].concat())));
        }
        column.mapping = column.mapping.prefix(BLOCK + self.position);
        Ok(column)
    }
}
