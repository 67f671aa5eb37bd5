//! Appending to a log.

use std::sync::Arc;

use parking_lot::RwLock;

use super::batch::Batch;
use super::frame::{COMMITS, HEAD_BYTES, SYNCED};
use super::index::Index;
use super::record::{Position, parse, parse_all, set_previous};
use super::watermark::Watermark;
use super::{Log, LogView, START, bodies};
use crate::store::State;
use crate::store::directory::Directory;
use crate::store::disk::BLOCK;
use crate::store::header::Kind;
use crate::{Error, Result};

/// The most zeros written ahead at once. A sync into a file that need not grow is much quicker.
const MAX_AHEAD: usize = 256 << 10;

/// A point between two frames.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Mark {
    pub offset: usize,
    /// Of the frame before.
    pub checksum: u32,
}

/// After any error, the log must not be written again until it has been recovered.
pub(crate) struct LogWriter {
    pub(super) log: Arc<Log>,
    pub(super) salt: u32,
    pub(super) end: Mark,
    pub(super) committed: Mark,
    pub(super) synced: usize,
    pub(super) file_bytes: usize,
    pub(super) watermark: Watermark,
    pub(super) sync_failed: bool,
}

impl LogWriter {
    /// Makes an empty log, durably. The names of any other new files become durable with its own.
    pub fn create(directory: &Directory, number: u64) -> Result<Self> {
        let file = directory.create_file(Kind::Log, number, START / BLOCK)?;
        file.sync()?;
        directory.disk.sync_directory(&directory.path)?;
        let latest = RwLock::new((Index::default(), file.map(START)?));
        let salt = directory.header(Kind::Log, number).salt();
        let start = Mark { offset: START, checksum: salt };
        let log = Arc::new(Log { number, file, latest });
        Ok(Self {
            log,
            salt,
            end: start,
            committed: start,
            synced: START,
            file_bytes: START,
            watermark: Watermark::none(),
            sync_failed: false,
        })
    }

    /// All that has been appended, committed or not.
    pub fn view(&self, state: State) -> LogView {
        LogView { log: self.log.clone(), mapping: self.log.latest.read().1.prefix(self.end.offset), state }
    }

    /// Appends part of a transaction, and empties `batch`.
    pub fn append(&mut self, batch: &mut Batch) -> Result<()> {
        self.write(batch, 0)
    }

    /// Appends the end of a transaction, and empties `batch`.
    pub fn commit(&mut self, batch: &mut Batch, state: State, sync: bool) -> Result<()> {
        batch.commit(state);
        self.write(batch, if sync { COMMITS | SYNCED } else { COMMITS })?;
        if sync {
            return self.sync();
        }
        self.committed = self.end;
        Ok(())
    }

    /// Makes every commit durable. No transaction may be under way.
    pub fn flush(&mut self) -> Result<()> {
        if self.synced == self.end.offset { Ok(()) } else { self.mark_and_sync() }
    }

    /// Makes what recovery found durable, and what it dropped gone for good, before anything is
    /// built on either.
    pub fn settle(&mut self) -> Result<()> {
        if self.file_bytes == self.synced {
            return Ok(());
        }
        self.cut_back()?;
        self.mark_and_sync()
    }

    fn mark_and_sync(&mut self) -> Result<()> {
        self.write(&mut Batch::default(), SYNCED)?;
        self.sync()
    }

    fn sync(&mut self) -> Result<()> {
        self.log.file.sync().inspect_err(|_| self.sync_failed = true)?;
        (self.synced, self.committed) = (self.end.offset, self.end);
        self.watermark.advance(&self.log.file, self.salt, self.synced, false)
    }

    /// Cuts off what a failed sync covered. The system may go on showing those bytes without ever
    /// writing them, and the next recovery must not build on them. No view may be left.
    pub fn close(&self) -> Result<()> {
        if self.sync_failed { self.log.file.set_length(self.synced as u64) } else { Ok(()) }
    }

    /// Notes that the next log exists, so that its loss would be noticed.
    pub fn note_successor(&mut self) -> Result<()> {
        self.watermark.advance(&self.log.file, self.salt, self.synced, true)
    }

    fn write(&mut self, batch: &mut Batch, flags: u32) -> Result<()> {
        batch.check_size()?;
        let start = self.end.offset;
        let size = HEAD_BYTES + batch.len();
        let end = if flags & SYNCED != 0 { (start + size).next_multiple_of(BLOCK) } else { start + size };
        if end > Position::MAX_OFFSET {
            return Err(Error::TransactionTooLarge { limit: "a log may hold 16 GiB".into() });
        }
        if end > self.file_bytes {
            self.grow(start + size, end, flags & SYNCED != 0 && end - self.synced < MAX_AHEAD / 4)?;
        }

        let mut latest = self.log.latest.write();
        let (index, mapping) = &mut *latest;
        let mut offset = HEAD_BYTES;
        while let Some(parsed) = parse(&batch.bytes[offset..]) {
            let (previous, size) = (index.replace(parsed.record, Position::at(start + offset)), parsed.size);
            set_previous(&mut batch.bytes[offset..], previous);
            offset += size;
        }
        let written = batch.frame(flags, self.end.checksum).and_then(|(frame, checksum)| {
            self.log.file.write(start as u64, frame)?;
            self.log.file.remap(mapping, end)?;
            Ok(Mark { offset: end, checksum })
        });
        if written.is_err() {
            unindex(index, &batch.bytes[HEAD_BYTES..], start);
        }
        // Readers need the lock, and must not wait for the disk.
        drop(latest);
        batch.clear();
        self.end = written?;
        self.log.file.write_back(start..end);
        Ok(())
    }

    /// Makes the file at least `end` long, given that a frame will be written up to `filled`.
    fn grow(&mut self, filled: usize, end: usize, write_ahead: bool) -> Result<()> {
        let from = filled.max(self.file_bytes);
        self.file_bytes = end + if write_ahead { (end - START).min(MAX_AHEAD) } else { 0 };
        match self.file_bytes - from {
            0 => Ok(()),
            zeros => self.log.file.write(from as u64, &vec![0; zeros]),
        }
    }

    /// Takes what was appended since the last commit out of the index.
    pub fn forget_uncommitted(&mut self) {
        let (index, mapping) = &mut *self.log.latest.write();
        for (_, body) in bodies(mapping.bytes(), self.committed.offset) {
            unindex(index, body, self.committed.offset);
        }
        *mapping = mapping.prefix(self.committed.offset);
        self.end = self.committed;
    }

    /// Cuts the file back to its last frame.
    pub fn cut_back(&mut self) -> Result<()> {
        self.file_bytes = self.end.offset;
        self.log.file.set_length(self.end.offset as u64)
    }
}

/// Points the index back to before `offset` for each subject of the records in `body`.
fn unindex(index: &mut Index, body: &[u8], offset: usize) {
    for (_, parsed) in parse_all(body).flatten().filter(|(_, parsed)| parsed.previous.offset() < offset) {
        index.replace(parsed.record, parsed.previous);
    }
}
