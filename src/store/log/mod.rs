//! The write-ahead log, which is also where unwritten changes live.
//!
//! Each record points back to the last one about the same list or entry, and an index in memory
//! points to the newest. So a reader finds the changes to one list, up to any commit, by walking
//! a chain through the mapped file. Nothing is replayed at recovery but the index, and a large
//! transaction costs little heap.

mod batch;
mod frame;
mod index;
mod record;
mod replay;
mod watermark;
mod writer;

use std::ops::Bound;
use std::sync::Arc;

use parking_lot::RwLock;

use super::State;
use super::disk::{BLOCK, File};
use super::mapping::Mapping;
use crate::node::ListId;
use crate::vector::prefetch;
pub(crate) use batch::Batch;
pub(crate) use frame::{Frame, HEAD_BYTES};
use index::{EntryKey, Index};
pub(crate) use record::{Change, Record, records};
use record::{Parsed, Position, parse};
pub(super) use replay::Replay;
pub(super) use writer::LogWriter;

/// Frames begin after the header's block and the two watermarks'.
const START: usize = 3 * BLOCK;

/// One log file, as the writer and all readers share it.
struct Log {
    number: u64,
    file: File,
    /// The index, and a mapping of all that it points to, committed or not.
    latest: RwLock<(Index, Mapping)>,
}

/// A log up to some point. Records before that point never change.
#[derive(Clone)]
pub(crate) struct LogView {
    log: Arc<Log>,
    mapping: Mapping,
    /// After the last commit before that point.
    pub(super) state: State,
}

impl LogView {
    pub(super) fn number(&self) -> u64 {
        self.log.number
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
    pub(super) fn changes(&self, id: ListId) -> impl Iterator<Item = (Change, &[u8])> {
        let chain =
            std::iter::successors(self.record(self.last_change(id)), |parsed| self.record(parsed.previous));
        chain.filter_map(|parsed| match parsed.record {
            Record::List { change, bytes, .. } => Some((change, bytes)),
            _ => None,
        })
    }

    /// Walks many chains in step, so that their cache misses overlap and do not come one by one later.
    pub(super) fn preload(&self, ids: &[ListId]) {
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
    pub(super) fn lists(&self) -> Vec<ListId> {
        self.log.latest.read().0.lists()
    }

    fn value(&self, position: Position) -> Option<Option<&[u8]>> {
        match self.record(position)?.record {
            Record::Entry { value, .. } => Some(value),
            _ => None,
        }
    }

    /// `None` if the log says nothing of the entry, and `Some(None)` if it deletes it.
    pub(super) fn entry(&self, key: &[u8]) -> Option<Option<&[u8]>> {
        let (index, latest) = &*self.log.latest.read();
        self.value(self.rewind(*index.entries.get(key)?, latest))
    }

    /// The entries from `start` up to `end` that the log sets or deletes, in order.
    pub(super) fn entries<'a>(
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
            next = chunk.get(wanted - 1).map(|(key, _)| Bound::Excluded(key.clone()));
            wanted = (wanted * 4).min(256);
            Some(chunk)
        });
        chunks.flatten().filter_map(|(key, position)| Some((key, self.value(position)?)))
    }

    /// The highest key from `start` up to `end` that the log has ever set or deleted.
    pub(super) fn last_key(&self, start: &[u8], end: &[u8]) -> Option<Vec<u8>> {
        let index = &self.log.latest.read().0;
        index
            .entries
            .range::<[u8], _>((Bound::Included(start), Bound::Excluded(end)))
            .next_back()
            .map(|(key, _)| key.to_vec())
    }

    /// The records that follow the first `skip` bytes of frames.
    pub(super) fn records_after(&self, skip: usize) -> impl Iterator<Item = Record<'_>> {
        bodies(self.mapping.bytes(), START + skip).flat_map(|(_, body)| records(body).flatten())
    }
}

/// The offset and the body of each frame in `bytes` from `offset` on. They must be known to be whole.
fn bodies(bytes: &[u8], mut offset: usize) -> impl Iterator<Item = (usize, &[u8])> {
    std::iter::from_fn(move || {
        let (start, frame) = (offset, Frame::trusted(bytes.get(offset..)?)?);
        offset = frame.end(start);
        Some((start + HEAD_BYTES, frame.body))
    })
}
