//! Reading a log up to some point.

use std::ops::Bound;
use std::sync::Arc;

use super::frame::{Frame, HEAD_BYTES};
use super::index::{EntryKey, Index};
use super::record::{Change, Parsed, Position, Record, parse, records};
use super::scan::{Mark, START, scan};
use crate::Result;
use crate::node::ListId;
use crate::store::State;
use crate::store::disk::{File, Mapping};
use crate::system::RwLock;
use crate::vector::prefetch;

/// One log file, as the writer and all readers share it.
pub(super) struct Log {
    pub number: u64,
    pub file: File,
    /// The index, and a mapping of all that it points to, committed or not.
    pub latest: RwLock<(Index, Mapping)>,
}

impl Log {
    /// With nothing in its index.
    pub fn new(number: u64, file: File) -> Result<Arc<Self>> {
        let latest = RwLock::new((Index::default(), file.map(START)?));
        Ok(Arc::new(Self { number, file, latest }))
    }

    /// All up to `end` must be in the index.
    pub fn view(self: &Arc<Self>, end: Mark, state: State) -> LogView {
        LogView {
            log: self.clone(),
            mapping: self.latest.read().1.prefix(end.offset),
            checksum: end.checksum,
            state,
        }
    }
}

/// A log up to some point. Records before that point never change.
#[derive(Clone)]
pub(crate) struct LogView {
    log: Arc<Log>,
    mapping: Mapping,
    /// Of the last frame.
    checksum: u32,
    /// After the last commit before that point.
    pub(in crate::store) state: State,
}

impl LogView {
    pub(in crate::store) fn number(&self) -> u64 {
        self.log.number
    }

    /// Shows no record. It cannot be read on from.
    pub(in crate::store) fn at_start(&self, state: State) -> Self {
        Self { mapping: self.mapping.prefix(START), state, ..self.clone() }
    }

    /// Where the last frame ends.
    pub(in crate::store) fn end(&self) -> usize {
        self.mapping.bytes().len()
    }

    /// Visits the records that follow this view in its file, which no one may be writing. Returns how many commits they make.
    pub(in crate::store) fn read_on(&self, mut visit: impl FnMut(Record<'_>)) -> Result<u64> {
        let (end, commits) =
            scan(&self.log.file, Mark { offset: self.end(), checksum: self.checksum }, None)?;
        let mapping = self.log.file.map(end.offset)?;
        for (_, body) in bodies(mapping.bytes(), self.end()) {
            records(body).flatten().for_each(&mut visit);
        }
        Ok(commits)
    }

    /// The size of the frames.
    pub fn bytes(&self) -> usize {
        self.mapping.bytes().len() - START
    }

    /// The heap that the index takes.
    pub fn memory(&self) -> usize {
        self.log.latest.read().0.memory
    }

    #[inline]
    fn record(&self, position: Position) -> Option<Parsed<'_>> {
        parse(self.mapping.bytes().get(position.offset()..).filter(|_| position != Position::NONE)?)
    }

    /// Goes back along a chain until it is within this view.
    #[inline]
    fn rewind(&self, mut position: Position, latest: &Mapping) -> Position {
        while position.offset() >= self.mapping.bytes().len() {
            position = latest
                .bytes()
                .get(position.offset()..)
                .and_then(parse)
                .map_or(Position::NONE, |parsed| parsed.previous);
        }
        position
    }

    fn last_change(&self, id: ListId) -> Position {
        let (index, latest) = &*self.log.latest.read();
        self.rewind(index.list(id), latest)
    }

    /// The changes to a list, newest first.
    pub(in crate::store) fn changes(&self, id: ListId) -> impl Iterator<Item = (Change, &[u8])> {
        let chain =
            std::iter::successors(self.record(self.last_change(id)), |parsed| self.record(parsed.previous));
        chain.filter_map(|parsed| match parsed.record {
            Record::List { change, bytes, .. } => Some((change, bytes)),
            _ => None,
        })
    }

    /// Walks many chains in step, so that their cache misses overlap and do not come one by one later.
    pub(in crate::store) fn preload(&self, ids: &[ListId]) {
        let mut positions: Vec<Position> = ids.iter().map(|&id| self.last_change(id)).collect();
        while !positions.is_empty() {
            positions.retain_mut(|position| {
                *position = self.record(*position).map_or(Position::NONE, |parsed| parsed.previous);
                prefetch(self.mapping.bytes().as_ptr().wrapping_add(position.offset()));
                *position != Position::NONE
            });
        }
    }

    /// The lists that this log changes, in order, and perhaps some that it changes only later.
    pub fn lists(&self) -> Vec<ListId> {
        self.log.latest.read().0.lists()
    }

    fn value(&self, position: Position) -> Option<Option<&[u8]>> {
        match self.record(position)?.record {
            Record::Entry { value, .. } => Some(value),
            _ => None,
        }
    }

    /// `None` if the log says nothing of the entry, and `Some(None)` if it deletes it.
    pub(in crate::store) fn entry(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        let (index, latest) = &*self.log.latest.read();
        self.value(self.rewind(*index.entries.get(key)?, latest))
    }

    /// The entries from `start` up to `end` that the log sets or deletes, in order.
    pub fn entries<'a>(
        &'a self,
        start: &[u8],
        end: &'a [u8],
    ) -> impl Iterator<Item = (EntryKey, Option<&'a [u8]>)> + use<'a> {
        // The lock is held for a few entries at a time, and never while the caller runs.
        let mut next = Some(Bound::Included(EntryKey::from(start)));
        let mut wanted = 4;
        let chunks = std::iter::from_fn(move || {
            let start = next.take()?;
            let (index, latest) = &*self.log.latest.read();
            let range =
                index.entries.range::<[u8], _>((start.as_ref().map(|key| &key[..]), Bound::Excluded(end)));
            let chunk: Vec<_> =
                range.take(wanted).map(|(key, &last)| (key.clone(), self.rewind(last, latest))).collect();
            for (_, position) in &chunk {
                prefetch(self.mapping.bytes().as_ptr().wrapping_add(position.offset()));
            }
            next = chunk.get(wanted - 1).map(|(key, _)| Bound::Excluded(key.clone()));
            wanted = (wanted * 4).min(256);
            Some(chunk)
        });
        chunks.flatten().filter_map(|(key, position)| Some((key, self.value(position)?)))
    }

    /// The highest key from `start` up to `end` that the log has ever set or deleted.
    pub(in crate::store) fn last_key(&self, start: &[u8], end: &[u8]) -> Option<Vec<u8>> {
        let index = &self.log.latest.read().0;
        index
            .entries
            .range::<[u8], _>((Bound::Included(start), Bound::Excluded(end)))
            .next_back()
            .map(|(key, _)| key.to_vec())
    }

    /// The records that follow the first `skip` bytes of frames.
    pub(in crate::store) fn records_after(&self, skip: usize) -> impl Iterator<Item = Record<'_>> {
        bodies(self.mapping.bytes(), START + skip).flat_map(|(_, body)| records(body).flatten())
    }
}

/// The offset and the body of each frame in `bytes` from `offset` on. They must be known to be whole.
pub(super) fn bodies(bytes: &[u8], mut offset: usize) -> impl Iterator<Item = (usize, &[u8])> {
    std::iter::from_fn(move || {
        let (start, frame) = (offset, Frame::trusted(bytes.get(offset..)?)?);
        offset = frame.head.end(start);
        Some((start + HEAD_BYTES, frame.body))
    })
}
