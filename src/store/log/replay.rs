//! Reading a log after the process that wrote it has gone.

use std::sync::Arc;

use parking_lot::RwLock;

use super::frame::{COMMITS, Frame, HEAD_BYTES};
use super::index::Index;
use super::record::{Position, Record, parse_all};
use super::watermark::Watermark;
use super::writer::{LogWriter, Mark};
use super::{Log, START, bodies};
use crate::store::State;
use crate::store::directory::Directory;
use crate::store::disk::File;
use crate::store::header::Kind;
use crate::store::mapping::Mapping;
use crate::store::segment::SegmentRecovery;
use crate::{Error, Result};

/// How far past the last commit to look for a torn one.
const MAX_TAIL_BYTES: usize = 1 << 20;

/// A log whose checksums have been followed as far as they hold.
pub(crate) struct Replay {
    number: u64,
    salt: u32,
    file: File,
    mapping: Mapping,
    watermark: Watermark,
    /// The end of the last whole transaction.
    end: Mark,
    pub commits: u64,
}

impl Replay {
    pub fn scan(directory: &Directory, number: u64, writable: bool) -> Result<Self> {
        let file = directory.open_file(Kind::Log, number, writable)?;
        let length = file.length()?.min(Position::MAX_OFFSET as u64) as usize;
        if length < START {
            return Err(file.damaged(format!("expected at least {START} bytes, found {length}")));
        }
        let (mapping, salt) = (file.map(length)?, directory.header(Kind::Log, number).salt());
        let mut at = Mark { offset: START, checksum: salt };
        let (mut end, mut commits) = (at, 0);
        while let Some(frame) = Frame::parse(&mapping.bytes()[at.offset..], at.checksum) {
            // An empty frame after a commit only marks a sync.
            let is_whole = frame.flags & COMMITS != 0 || (frame.body.is_empty() && at == end);
            at = Mark { offset: frame.end(at.offset), checksum: frame.checksum };
            if at.offset > length {
                break;
            }
            if is_whole {
                end = at;
                commits += u64::from(frame.flags & COMMITS);
            }
        }
        Ok(Self {
            number,
            salt,
            file,
            watermark: Watermark::read(mapping.bytes(), salt),
            mapping,
            end,
            commits,
        })
    }

    /// A log of no frames in place of a lost one, for reading only. It maps the start of the
    /// tables' file, and reads none of it.
    pub fn stand_in(directory: &Directory, number: u64) -> Result<Self> {
        let file = directory.open_file(Kind::Tables, 0, false)?;
        file.read(START as u64 - 1, &mut [0])?;
        let (mapping, end) = (file.map(START)?, Mark { offset: START, checksum: 0 });
        Ok(Self { number, salt: 0, file, mapping, watermark: Watermark::none(), end, commits: 0 })
    }

    /// The error to report, if the frames end before a point that was synced.
    pub fn damage(&self) -> Option<Error> {
        let (found, synced) = (self.end.offset, self.watermark.synced.get());
        let detail =
            || format!("its commits were synced up to byte {synced}, but are intact only up to byte {found}");
        ((found as u64) < synced).then(|| self.file.damaged(detail()))
    }

    /// Whether part of a transaction follows the last whole one.
    pub fn has_torn_tail(&self) -> bool {
        self.mapping.bytes()[self.end.offset..].iter().take(MAX_TAIL_BYTES).any(|&byte| byte != 0)
    }

    pub fn has_successor(&self) -> bool {
        self.watermark.has_successor()
    }

    /// Indexes the whole transactions, which lead on from `state`, and gives their vectors to `segment`.
    pub fn index(self, state: &mut State, segment: &mut SegmentRecovery) -> Result<LogWriter> {
        let Self { number, salt, file, watermark, end, .. } = self;
        let (mapping, mut index) = (self.mapping.prefix(end.offset), Index::default());
        let mut slots = state.slots;
        for (start, body) in bodies(mapping.bytes(), START) {
            let senseless = || {
                file.damaged(format!(
                    "the frame at byte {} does not follow from those before",
                    start - HEAD_BYTES
                ))
            };
            for parsed in parse_all(body) {
                let (offset, parsed) = parsed.ok_or_else(senseless)?;
                match parsed.record {
                    Record::Vector(vector) if slots < crate::node::Slot::LIMIT => {
                        segment.push(vector)?;
                        slots += 1;
                    }
                    Record::Vector(_) => return Err(senseless()),
                    Record::List { id, .. } if id.slot.0 >= slots => return Err(senseless()),
                    Record::Commit(bytes) => {
                        let follows =
                            |next: &State| next.commits == state.commits + 1 && segment.agrees_with(next);
                        *state =
                            State::read(bytes).map(|(next, _)| next).filter(follows).ok_or_else(senseless)?;
                    }
                    Record::List { .. } | Record::Entry { .. } => {}
                }
                if index.replace(parsed.record, Position::at(start + offset)) != parsed.previous {
                    return Err(senseless());
                }
            }
        }
        if !segment.agrees_with(state) {
            return Err(file.damaged("its last commit does not count the vectors before it"));
        }
        let synced = (watermark.synced.get().min(end.offset as u64) as usize).max(START);
        let (file_bytes, log) = (
            self.mapping.bytes().len(),
            Arc::new(Log { number, file, latest: RwLock::new((index, mapping)) }),
        );
        Ok(LogWriter { log, salt, end, committed: end, synced, file_bytes, watermark, sync_failed: false })
    }
}
