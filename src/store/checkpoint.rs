//! Folding a full log into the tables. It runs beside both the writer and the readers.

use std::sync::Arc;

use super::image::{History, Image};
use super::tables::{Changed, Checkpoint, Lists, STEP_BYTES, TablesView, TablesWriter};
use crate::Result;
use crate::node::ListId;

/// If one list in this many has changed, so has nearly every page. Writing the table anew is then
/// quicker, and fills its pages.
const REWRITE_DIVISOR: usize = 3;
/// Lists that lie farther apart than this are looked up one by one.
const MAX_GAP: u64 = 8;
/// A smaller checkpoint needs too few pages to be worth a commit that frees some.
const MIN_LISTS_TO_RECLAIM: usize = if cfg!(test) { 30 } else { 1000 };

/// Appends a list's stored form to the buffer, and tells whether the list exists.
type Fold<'f> = &'f dyn Fn(ListId, History<'_>, &mut Vec<u8>) -> Result<bool>;

impl Image {
    /// Writes the log of an image [at its seal](Self::at_seal) into the tables. Its file stays. With no `changes`,
    /// the search file is of no more use.
    pub fn checkpoint(&self, changes: Option<&Changed>, fold: Fold<'_>) -> Result<Arc<TablesView>> {
        let (log, tables) = (&self.active, &self.tables.tables);
        let tails = self.segment.sync(&log.state)?;
        let changed = log.lists();
        if changed.len() >= MIN_LISTS_TO_RECLAIM {
            tables.reclaim(&self.tables.checkpoint)?;
        }
        // A rewrite makes its own list, so this one is not kept through it.
        let few = Some(changed).filter(|ids| ids.len() * REWRITE_DIVISOR < log.state.levels.nodes(0));
        tables.write(if few.is_some() { Lists::Kept } else { Lists::Cleared }, |writer| {
            match &few {
                Some(ids) => self.write_lists(ids, writer, fold)?,
                None => self.write_all_lists(writer, fold)?,
            }
            writer.set_entries(log.entries(&[], &[u8::MAX]))?;
            writer.set_changed(changes)?;
            Ok(Checkpoint { next_log: log.number() + 1, state: log.state, tails })
        })?;

        tables.view().map(Arc::new)
    }

    fn write_lists(&self, ids: &[ListId], writer: &mut TablesWriter<'_>, fold: Fold<'_>) -> Result<()> {
        let mut bytes = Vec::new();
        ids.chunk_by(|a, b| b.to_bits() - a.to_bits() <= MAX_GAP).try_for_each(|run| {
            self.lists_among(run, |id, history| {
                bytes.clear();
                let exists = fold(id, history, &mut bytes)?;
                writer.set_list(id, exists.then_some(&bytes))
            })
        })
    }

    fn write_all_lists(&self, writer: &mut TablesWriter<'_>, fold: Fold<'_>) -> Result<()> {
        let (mut bytes, mut places) = (Vec::new(), Vec::new());
        self.all_lists(|id, history| {
            let start = bytes.len();
            if fold(id, history, &mut bytes)? {
                places.push((id, start..bytes.len()));
            }
            if bytes.len() >= STEP_BYTES {
                writer.append_lists(places.drain(..).map(|(id, place)| (id, &bytes[place])))?;
                bytes.clear();
            }
            Ok(())
        })?;
        writer.append_lists(places.into_iter().map(|(id, place)| (id, &bytes[place])))
    }

    /// Syncs all that the segment's files hold, committed or not.
    pub fn sync_segment(&self) -> Result<()> {
        self.segment.sync(self.state()).map(drop)
    }

    /// Writes nothing more to the tables' file.
    pub fn freeze(&self) {
        self.tables.tables.freeze();
    }

    /// The writer's last work on the tables. No image may be read after this.
    pub fn close_tables(&self) -> Result<()> {
        self.tables.tables.close()
    }
}
