//! One consistent state of everything stored: the tables, the logs after them, and the segment.

use std::ops::{ControlFlow, RangeInclusive};
use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

use super::log::{Change, LogView, Record};
use super::search_file::SearchFile;
use super::segment::Segment;
use super::state::State;
use super::tables::TablesView;
use crate::Result;
use crate::node::{ListId, Slot};

/// Lists whose chains are walked together.
const RUN: usize = 64;

/// A stored list: how it last stood whole, and the amendments since, oldest first.
pub(crate) struct History<'a> {
    /// `None` if there is no such list.
    pub whole: Option<&'a [u8]>,
    pub amendments: SmallVec<[&'a [u8]; 32]>,
}

/// Nothing that an image shows ever changes, and it holds up no writer.
#[derive(Clone)]
pub(crate) struct Image {
    pub(super) generation: u64,
    pub(super) tables: Arc<TablesView>,
    /// A full log that is waiting for its checkpoint.
    pub(super) sealed: Option<LogView>,
    pub(super) active: LogView,
    pub segment: Segment,
    /// The tables know what has changed since it was written.
    pub search: Option<Arc<SearchFile>>,
}

impl Image {
    pub fn state(&self) -> &State {
        &self.active.state
    }

    pub fn tables_path(&self) -> &Path {
        self.tables.tables.path()
    }

    pub fn active_log(&self) -> &LogView {
        &self.active
    }

    pub fn awaits_checkpoint(&self) -> bool {
        self.sealed.is_some()
    }

    /// Newest first.
    pub fn logs(&self) -> impl DoubleEndedIterator<Item = &LogView> {
        [&self.active].into_iter().chain(&self.sealed)
    }

    /// About how many bytes the tables need, and how many more they and the logs' dropped payloads take.
    pub fn needed_and_spare_bytes(&self) -> (u64, u64) {
        let (needed, spare) = self.tables.needed_and_spare_bytes();
        let dropped: u64 = self.logs().map(|log| log.state.dropped_bytes).sum();
        (needed.saturating_sub(dropped), spare + dropped)
    }

    /// The numbers of the logs that the tables lack.
    pub fn log_numbers(&self) -> RangeInclusive<u64> {
        self.tables.checkpoint.next_log..=self.active.number()
    }

    /// The heap that the indexes of the logs take.
    pub fn memory(&self) -> usize {
        self.logs().map(LogView::memory).sum()
    }

    /// Takes over the tables of `latest`, which may have had a checkpoint since this image was made.
    pub fn rebase(&mut self, latest: &Self) {
        (self.tables, self.sealed) = (latest.tables.clone(), latest.sealed.clone());
        self.search = latest.search.clone();
    }

    /// Moves on to the tables that [`checkpoint`](Self::checkpoint) returned.
    pub fn adopt(&mut self, tables: Arc<TablesView>) {
        self.search = self.search.take().filter(|file| tables.can_use(file));
        (self.tables, self.sealed) = (tables, None);
    }

    /// The state at the end of the sealed log, if there is one.
    pub fn at_seal(&self) -> Option<Self> {
        Some(Self { sealed: None, active: self.sealed.clone()?, ..self.clone() })
    }

    /// The state at the last checkpoint. The segment still shows any later vectors.
    pub fn without_logs(&self) -> Self {
        let active = self.sealed.as_ref().unwrap_or(&self.active).at_start(self.tables.checkpoint.state);
        Self { sealed: None, active, ..self.clone() }
    }

    /// The bits of [`Changed`](super::Changed), if they go back to that commit.
    pub fn changed_in_tables(&self, since: u64) -> Result<Option<Vec<u8>>> {
        (self.tables.changes_since <= since).then(|| self.tables.changed()).transpose()
    }

    /// What the logs say of a list, and whether that is all there is to say.
    fn logged(&self, id: ListId) -> (History<'_>, bool) {
        let mut history = History { whole: None, amendments: SmallVec::new() };
        let mut is_complete = false;
        for (change, bytes) in self.logs().flat_map(|log| log.changes(id)) {
            if change != Change::Amend {
                (history.whole, is_complete) = ((change == Change::Put).then_some(bytes), true);
                break;
            }
            history.amendments.push(bytes);
        }
        history.amendments.reverse();
        (history, is_complete)
    }

    pub fn list<R>(&self, id: ListId, read: impl FnOnce(History<'_>) -> Result<R>) -> Result<R> {
        match self.logged(id) {
            (history, true) => read(history),
            (history, false) => {
                let stored = self.tables.list(id)?;
                let whole = stored.as_ref().map(|bytes| bytes.value());
                read(History { whole, amendments: SmallVec::from_slice(&history.amendments) })
            }
        }
    }

    /// Visits those of `ids`, which must be in order, and reads the table as one run. That is
    /// quicker than one at a time unless they lie far apart.
    pub fn lists_among(
        &self,
        ids: &[ListId],
        visit: impl FnMut(ListId, History<'_>) -> Result<()>,
    ) -> Result<()> {
        ids.first().map_or(Ok(()), |&first| self.merge_lists(ids, first, false, visit))
    }

    /// Visits every list that is or was, in order.
    pub fn all_lists(&self, visit: impl FnMut(ListId, History<'_>) -> Result<()>) -> Result<()> {
        let mut changed = self.active.lists();
        changed.extend(self.sealed.iter().flat_map(LogView::lists));
        changed.sort_unstable();
        changed.dedup();
        self.merge_lists(&changed, ListId::new(0, Slot(0)), true, visit)
    }

    /// Visits `ids`, and `with_others` also the table's other lists from `start` on, which the logs
    /// must say nothing of.
    fn merge_lists(
        &self,
        ids: &[ListId],
        start: ListId,
        with_others: bool,
        mut visit: impl FnMut(ListId, History<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut rows = self.tables.lists(start)?;
        let mut row = rows.next().transpose()?;
        let runs = ids.chunks(RUN).map(|run| self.preloaded(run));
        // `None` stands after the last list.
        for id in runs.flatten().copied().map(Some).chain(with_others.then_some(None)) {
            let mut stored = None;
            while stored.is_none()
                && let Some((at, bytes)) = row.take_if(|(at, _)| id.is_none_or(|id| *at <= id))
            {
                if Some(at) == id {
                    stored = Some(bytes);
                } else if with_others {
                    visit(at, History { whole: Some(bytes.value()), amendments: SmallVec::new() })?;
                }
                row = rows.next().transpose()?;
            }
            let Some(id) = id else { break };
            let (History { whole, amendments }, is_complete) = self.logged(id);
            let whole = if is_complete { whole } else { stored.as_ref().map(|bytes| bytes.value()) };
            visit(id, History { whole, amendments: SmallVec::from_slice(&amendments) })?;
        }
        Ok(())
    }

    fn preloaded<'a>(&self, ids: &'a [ListId]) -> &'a [ListId] {
        for log in self.logs() {
            log.preload(ids);
        }
        ids
    }

    pub fn entry<R>(&self, key: &[u8], read: impl FnOnce(&[u8]) -> R) -> Result<Option<R>> {
        match self.logs().find_map(|log| log.entry(key)) {
            Some(value) => Ok(value.map(read)),
            None => Ok(self.tables.entry(key)?.map(|value| read(value.value()))),
        }
    }

    /// Visits the entries from `start` up to `end`, in order.
    pub fn entries(
        &self,
        start: &[u8],
        end: &[u8],
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut logs: SmallVec<[_; 2]> = self.logs().map(|log| log.entries(start, end).peekable()).collect();
        let mut rows = self.tables.entries(start, end)?;
        let mut row = rows.next().transpose()?;
        loop {
            // Of equal keys, the minimum is the first: that of the newest log.
            let logged = logs.iter_mut().filter_map(|log| log.peek()).min_by(|a, b| a.0.cmp(&b.0));
            let stored = row.as_ref().map(|(key, value)| (key.value(), value.value()));
            let (flow, is_row_done) = match logged
                .filter(|(key, _)| stored.is_none_or(|stored| key[..] <= *stored.0))
                .cloned()
            {
                Some((key, value)) => {
                    logs.iter_mut().for_each(|log| drop(log.next_if(|(other, _)| *other == key)));
                    let flow = value.map_or(Ok(ControlFlow::Continue(())), |value| visit(&key, value))?;
                    (flow, stored.is_some_and(|stored| key[..] == *stored.0))
                }
                None => (stored.map_or(Ok(ControlFlow::Break(())), |(key, value)| visit(key, value))?, true),
            };
            if flow.is_break() {
                return Ok(());
            }
            if is_row_done {
                row = rows.next().transpose()?;
            }
        }
    }

    /// The highest key from `start` up to `end`.
    pub fn last_key(&self, start: &[u8], end: &[u8]) -> Result<Option<Vec<u8>>> {
        let mut end = end.to_vec();
        while *start < *end {
            let stored = self
                .tables
                .entries(start, &end)?
                .next_back()
                .transpose()?
                .map(|(key, _)| key.value().to_vec());
            match self.logs().filter_map(|log| log.last_key(start, &end)).chain(stored).max() {
                Some(deleted) if self.entry(&deleted, |_| ())?.is_none() => end = deleted,
                last => return Ok(last),
            }
        }
        Ok(None)
    }

    /// The records that were committed after `earlier`, with no checkpoint between.
    pub fn records_since<'a>(&'a self, earlier: &Self) -> impl Iterator<Item = Record<'a>> + use<'a> {
        let (number, bytes) = (earlier.active.number(), earlier.active.bytes());
        let later = self.logs().rev().filter(move |log| log.number() >= number);
        later.flat_map(move |log| log.records_after(if log.number() == number { bytes } else { 0 }))
    }
}
