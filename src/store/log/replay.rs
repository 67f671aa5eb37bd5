//! Reading a log that another process has written, or is writing.

use std::sync::Arc;

use super::frame::HEAD_BYTES;
use super::index::Index;
use super::record::{Position, Record, parse_all};
use super::scan::{Mark, START, scan};
use super::view::{Log, LogView, bodies};
use super::watermark::Watermark;
use super::writer::LogWriter;
use crate::node::Slot;
use crate::store::State;
use crate::store::directory::{Directory, NEXT_LOG};
use crate::store::header::Kind;
use crate::store::segment::record_bytes;
use crate::{Error, Result};

/// How far past the last commit to look for a torn one.
const MAX_TAIL_BYTES: usize = 1 << 20;

const COPY_BYTES: usize = 1 << 20;

/// What the records so far add up to.
#[derive(Clone, Copy)]
pub(crate) struct Tally {
    /// After the last commit.
    pub state: State,
    slots: u32,
    vector_bytes: u64,
    /// The size of every vector, if they have one size.
    fixed_bytes: Option<usize>,
}

impl Tally {
    pub fn new(state: State, fixed_bytes: Option<usize>) -> Self {
        Self { state, slots: state.slots, vector_bytes: state.vector_bytes, fixed_bytes }
    }

    /// Whether the vectors so far are those that `state` counts.
    fn agrees_with(&self, state: &State) -> bool {
        let fits = |bytes| u64::from(state.slots) * record_bytes(bytes) as u64 == state.vector_bytes;
        (self.slots, self.vector_bytes) == (state.slots, state.vector_bytes)
            && self.fixed_bytes.is_none_or(fits)
    }

    /// `None` if the record cannot follow those before.
    fn add(&mut self, record: Record<'_>) -> Option<()> {
        match record {
            Record::Vector(_) if self.slots >= Slot::LIMIT => return None,
            Record::Vector(vector) => {
                self.slots += 1;
                self.vector_bytes += record_bytes(vector.len()) as u64;
            }
            Record::List { id, .. } if id.slot.0 >= self.slots => return None,
            Record::Commit(bytes) => {
                let follows = |next: &State| next.commits == self.state.commits + 1 && self.agrees_with(next);
                self.state = State::of_commit(bytes).filter(follows)?;
            }
            Record::List { .. } | Record::Entry { .. } => {}
        }
        Some(())
    }
}

/// A log whose checksums have been followed up to some commit.
pub(crate) struct Replay {
    log: Arc<Log>,
    salt: u32,
    watermark: Watermark,
    /// The end of the last whole transaction.
    end: Mark,
    /// How far its writer has vouched for it.
    promised: usize,
    indexed: usize,
    pub commits: u64,
}

impl Replay {
    /// Goes up to `limit`, which a live writer has announced, or else as far as the checksums hold.
    pub fn open(directory: &Directory, number: u64, writable: bool, limit: Option<usize>) -> Result<Self> {
        let file = directory.open_file(Kind::Log, number, writable)?;
        let length = file.length()?;
        if length < START as u64 {
            return Err(file.damaged(format!("expected at least {START} bytes, found {length}")));
        }
        let mut replay = Self::unread(Log::new(number, file)?, directory.header(Kind::Log, number).salt());
        replay.read_on(limit)?;
        Ok(replay)
    }

    /// A log of no frames in place of a lost one, for reading only. It maps the start of the
    /// tables' file, and reads none of it.
    pub fn stand_in(directory: &Directory, number: u64) -> Result<Self> {
        let file = directory.open_file(Kind::Tables, 0, false)?;
        file.read(START as u64 - 1, &mut [0])?;
        Ok(Self::unread(Log::new(number, file)?, 0))
    }

    fn unread(log: Arc<Log>, salt: u32) -> Self {
        let end = Mark { offset: START, checksum: salt };
        Self { log, salt, watermark: Watermark::none(), end, promised: START, indexed: START, commits: 0 }
    }

    /// Takes in what has been written since, as [`open`](Self::open) does.
    pub fn read_on(&mut self, limit: Option<usize>) -> Result<()> {
        if limit.is_none() {
            self.watermark = Watermark::read(&self.log.file, self.salt)?;
        }
        let (end, commits) = scan(&self.log.file, self.end, limit)?;
        (self.end, self.commits) = (end, self.commits + commits);
        self.promised = limit.unwrap_or(self.watermark.synced.get() as usize).max(START);
        Ok(())
    }

    pub fn number(&self) -> u64 {
        self.log.number
    }

    /// The error to report, if the frames end before a point that was synced or announced.
    pub fn damage(&self) -> Option<Error> {
        let (found, promised) = (self.end.offset, self.promised);
        let detail = || {
            format!("its commits were synced up to byte {promised}, but are intact only up to byte {found}")
        };
        (found < promised).then(|| self.log.file.damaged(detail()))
    }

    /// Whether it ends with frames whose sync may have failed, or never come.
    pub fn is_in_doubt(&self) -> bool {
        self.end.offset > self.promised
    }

    /// Whether part of a transaction follows the last whole one.
    pub fn has_torn_tail(&self) -> Result<bool> {
        let mut tail =
            vec![0; (self.log.file.length()? as usize).saturating_sub(self.end.offset).min(MAX_TAIL_BYTES)];
        let length = self.log.file.read_some(self.end.offset as u64, &mut tail)?;
        Ok(tail[..length].iter().any(|&byte| byte != 0))
    }

    pub fn has_successor(&self) -> bool {
        self.watermark.has_successor()
    }

    /// For a reader, which must not show a commit that a power cut could still take back.
    pub fn make_durable(&self, directory: &Directory) -> Result<()> {
        use std::io::ErrorKind::{InvalidInput, ReadOnlyFilesystem, Unsupported};
        match self.log.file.sync() {
            Err(Error::Io { source, .. })
                if matches!(source.kind(), InvalidInput | ReadOnlyFilesystem | Unsupported) =>
            {
                Ok(())
            }
            Err(error) => Err(error),
            Ok(()) => directory.settle(),
        }
    }

    /// Puts a synced copy in the log's place.
    ///
    /// A sync would not do: if an earlier one failed, the system shows pages that it will never write. Nor would
    /// writing them again in place: they may be the only copy of a commit whose watermark a power cut lost.
    pub fn rewrite(self, directory: &Directory) -> Result<Self> {
        directory.remove_where(|name| name == NEXT_LOG)?;
        let file = directory.folder.create_file(NEXT_LOG, directory.ownership())?;
        let mut bytes = vec![0; COPY_BYTES.min(self.end.offset)];
        for offset in (0..self.end.offset).step_by(COPY_BYTES) {
            let piece = &mut bytes[..COPY_BYTES.min(self.end.offset - offset)];
            self.log.file.read(offset as u64, piece)?;
            file.write(offset as u64, piece)?;
            file.write_back(offset..offset + piece.len());
        }
        // The copy ends as a synced log does, so that its last block need not be written again.
        let mut copy =
            LogWriter::resume(Log::new(self.number(), file)?, self.salt, self.end, self.watermark)?;
        let file = copy.mark()?;
        file.sync()?;
        directory.folder.rename(NEXT_LOG, directory.name(Kind::Log, self.number()))?;
        // A reader takes the watermark's word that the commits are durable, so the name must be so first.
        directory.folder.sync()?;
        let mut replay = Self::open(directory, self.number(), true, None)?;
        replay.watermark.advance(&replay.log.file, self.salt, replay.end.offset, false)?;
        replay.promised = replay.end.offset;
        Ok(replay)
    }

    /// Indexes the transactions that are new, which lead on from `tally`, and gives their vectors to `keep`.
    pub fn index(&mut self, tally: &mut Tally, mut keep: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let Log { file, latest, .. } = &*self.log;
        if self.indexed == START {
            tally.state.dropped_bytes = 0;
        }
        let mut mapping = latest.read().1.clone();
        file.remap(&mut mapping, self.end.offset)?;
        latest.write().1 = mapping.clone();
        for (start, body) in bodies(mapping.bytes(), self.indexed) {
            if index_frame(&mut latest.write().0, start, body, tally, &mut keep)?.is_none() {
                let at = start - HEAD_BYTES;
                return Err(file.damaged(format!("the frame at byte {at} does not follow from those before")));
            }
        }
        self.indexed = self.end.offset;
        match tally.agrees_with(&tally.state) {
            true => Ok(()),
            false => Err(file.damaged("its last commit does not count the vectors before it")),
        }
    }

    /// All must have been indexed, and led to `state`.
    pub fn view(&self, state: State) -> LogView {
        self.log.view(self.end, state)
    }

    /// Nothing may be in doubt.
    pub fn into_writer(self) -> Result<LogWriter> {
        LogWriter::resume(self.log, self.salt, self.end, self.watermark)
    }
}

/// `None` if the records make no sense.
fn index_frame(
    index: &mut Index,
    start: usize,
    body: &[u8],
    tally: &mut Tally,
    keep: &mut impl FnMut(&[u8]) -> Result<()>,
) -> Result<Option<()>> {
    for parsed in parse_all(body) {
        let Some((offset, parsed)) = parsed.filter(|(_, parsed)| tally.add(parsed.record).is_some()) else {
            return Ok(None);
        };
        if let Record::Vector(vector) = parsed.record {
            keep(vector)?;
        }
        let previous = index.replace(parsed.record, Position::at(start + offset));
        if previous != parsed.previous {
            // Earlier views go on following the index.
            index.replace(parsed.record, previous);
            return Ok(None);
        }
    }
    Ok(Some(()))
}
