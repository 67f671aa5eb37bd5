//! Appending to a log.

use std::sync::Arc;

use super::batch::Batch;
use super::frame::{COMMITS, HEAD_BYTES, SYNCED};
use super::index::Index;
use super::record::{Parsed, Position, parse, parse_all, set_previous};
use super::scan::{Mark, START};
use super::view::{Log, LogView, bodies};
use super::watermark::Watermark;
use crate::store::State;
use crate::store::directory::Directory;
use crate::store::disk::{BLOCK, File};
use crate::store::header::Kind;
use crate::{Error, Result};

/// The most zeros written ahead at once. A sync into a file that need not grow is much quicker.
const MAX_AHEAD: usize = 256 << 10;

/// A rollback lets the readers at the index after this many records.
const UNDONE_AT_ONCE: usize = 512;

/// After any error, the log must not be written again until it has been recovered.
pub(crate) struct LogWriter {
    log: Arc<Log>,
    salt: u32,
    end: Mark,
    committed: Mark,
    synced: usize,
    file_bytes: usize,
    watermark: Watermark,
}

impl LogWriter {
    /// Makes an empty log, durably. The names of any other new files become durable with its own.
    pub fn create(directory: &Directory, number: u64) -> Result<Self> {
        let file = directory.create_file(Kind::Log, number, START / BLOCK)?;
        file.sync()?;
        directory.folder.sync()?;
        let salt = directory.header(Kind::Log, number).salt();
        Self::resume(Log::new(number, file)?, salt, Mark { offset: START, checksum: salt }, Watermark::none())
    }

    /// Goes on after `end`, up to which the log is durable.
    pub(super) fn resume(log: Arc<Log>, salt: u32, end: Mark, watermark: Watermark) -> Result<Self> {
        let file_bytes = log.file.length()? as usize;
        Ok(Self { log, salt, end, committed: end, synced: end.offset, file_bytes, watermark })
    }

    /// All that has been appended, committed or not.
    pub fn view(&self, state: State) -> LogView {
        self.log.view(self.end, state)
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
        if self.synced == self.end.offset {
            return Ok(());
        }
        self.mark()?;
        self.sync()
    }

    /// Makes what recovery dropped gone for good, before anything is written in its place. The last writer may
    /// have cut a failed commit off without a sync, so this is needed even where nothing follows the end.
    pub fn settle(&mut self) -> Result<()> {
        self.cut_back()?;
        self.sync()
    }

    /// Ends the block, ahead of a sync of the file that this returns.
    pub(super) fn mark(&mut self) -> Result<&File> {
        self.write(&mut Batch::default(), SYNCED)?;
        Ok(&self.log.file)
    }

    fn sync(&mut self) -> Result<()> {
        self.log.file.sync()?;
        (self.synced, self.committed) = (self.end.offset, self.end);
        self.watermark.advance(&self.log.file, self.salt, self.synced, false)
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
            unindex(index, parse_all(batch.body()).flatten(), start);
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
        let (mapping, start) = (self.log.latest.read().1.clone(), self.committed.offset);
        let mut records =
            bodies(mapping.bytes(), start).flat_map(|(_, body)| parse_all(body).flatten()).peekable();
        while records.peek().is_some() {
            unindex(&mut self.log.latest.write().0, records.by_ref().take(UNDONE_AT_ONCE), start);
        }
        self.log.latest.write().1 = mapping.prefix(start);
        self.end = self.committed;
    }

    /// Cuts the file back to its last frame.
    pub fn cut_back(&mut self) -> Result<()> {
        self.file_bytes = self.end.offset;
        self.log.file.set_length(self.end.offset as u64)
    }
}

/// Points the index back to before `offset` for each subject of `records`.
fn unindex<'a>(index: &mut Index, records: impl Iterator<Item = (usize, Parsed<'a>)>, offset: usize) {
    for (_, parsed) in records.filter(|(_, parsed)| parsed.previous.offset() < offset) {
        index.replace(parsed.record, parsed.previous);
    }
}
