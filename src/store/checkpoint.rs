//! Folding a full log into the tables. It runs beside both the writer and the readers.

use std::sync::Arc;

use super::directory::Directory;
use super::header::Kind;
use super::image::{History, Image};
use super::tables::{Checkpoint, TablesView};
use crate::Result;
use crate::node::ListId;

/// Lists whose chains are walked together.
const RUN: usize = 64;

/// Lists that lie farther apart than this are looked up one by one.
const MAX_GAP: u64 = 8;

/// A smaller checkpoint needs too few pages to be worth a commit that frees some.
const MIN_LISTS_TO_RECLAIM: usize = if cfg!(test) { 30 } else { 1000 };

impl Image {
    /// Writes the sealed log, if there is one, into the tables, and removes its file. `fold`
    /// appends a list's stored form to the buffer, and tells whether the list exists.
    pub fn checkpoint(
        &self,
        directory: &Directory,
        mut fold: impl FnMut(ListId, History<'_>, &mut Vec<u8>) -> Result<bool>,
    ) -> Result<Arc<TablesView>> {
        let Some(log) = &self.sealed else { return Ok(self.tables.clone()) };
        let tails = self.segment.sync(&log.state)?;
        let at_its_end = Self { sealed: None, active: log.clone(), ..self.clone() };
        let tables = &self.tables.tables;
        let ids = log.lists();
        if ids.len() >= MIN_LISTS_TO_RECLAIM {
            tables.reclaim(&self.tables.checkpoint)?;
        }
        tables.write(|writer| {
            let mut bytes = Vec::new();
            for run in
                ids.chunk_by(|a, b| b.to_bits() - a.to_bits() <= MAX_GAP).flat_map(|run| run.chunks(RUN))
            {
                at_its_end.lists_among(run, |id, history| {
                    bytes.clear();
                    let exists = fold(id, history, &mut bytes)?;
                    writer.set_list(id, exists.then_some(&bytes))
                })?;
            }
            log.entries(&[], &[u8::MAX]).try_for_each(|(key, value)| writer.set_entry(&key, value))?;
            Ok(Checkpoint { next_log: log.number() + 1, state: log.state, tails })
        })?;
        directory.disk.remove(&directory.path_of(Kind::Log, log.number()))?;
        tables.view().map(Arc::new)
    }

    /// Writes nothing more to the tables' file.
    pub fn freeze(&self) {
        self.tables.tables.freeze();
    }
}
