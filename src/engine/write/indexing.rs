//! Adding and dropping indexes.

use std::ops::ControlFlow::{self, Continue};

use super::draft::Draft;
use crate::engine::session::Writer;
use crate::engine::state::entries::{Entry, go_on_if};
use crate::engine::state::{Index, Stage};
use crate::filter::Payload;
use crate::progress::{Meter, Task, Watcher};
use crate::{Error, Result};

const MAX_INDEXES: usize = 64;

/// Entries go to the log after this many items, or entries, have been seen.
const STEP: usize = 1024;

/// That number, and the memory of the log's index at which to stop.
type Pace = (usize, usize);

impl Draft {
    fn index_on(&mut self, field: &str) -> Option<&mut Index> {
        self.indexes.iter_mut().find(|index| index.field == field && index.stage != Stage::Dropped)
    }

    /// Returns whether it is new. Its entries are left to [`work_on_indexes`](Self::work_on_indexes).
    pub fn declare_index(&mut self, field: &str, writer: &mut Writer) -> Result<bool> {
        if self.index_on(field).is_some() {
            return Ok(false);
        }
        let declared = self.indexes.iter().filter(|index| index.stage != Stage::Dropped).count();
        let free = (0..=u8::MAX).find(|&number| self.indexes.iter().all(|index| index.number != number));
        let too_many = || Error::InvalidSettings(format!("a database may have {MAX_INDEXES} indexes"));
        let number = free.filter(|_| declared < MAX_INDEXES).ok_or_else(too_many)?;
        let index = Index { number, field: field.into(), stage: Stage::Building(None) };
        index.write(&mut writer.store.batch);
        self.indexes.push(index);
        self.has_changes = true;
        Ok(true)
    }

    /// Returns whether there was one.
    pub fn drop_index(&mut self, field: &str, writer: &mut Writer) -> bool {
        let Some(index) = self.index_on(field) else { return false };
        index.stage = Stage::Dropped;
        index.write(&mut writer.store.batch);
        self.has_changes = true;
        true
    }

    pub fn has_unfinished_indexes(&self) -> bool {
        self.indexes.iter().any(|index| index.stage != Stage::Ready)
    }

    /// Builds and clears indexes, as far as one transaction's memory allows.
    pub fn work_on_indexes(&mut self, writer: &mut Writer, watcher: &Watcher) -> Result<()> {
        let (mut unfinished, config) = (self.indexes.clone(), self.config.clone());
        unfinished.retain(|index| index.stage != Stage::Ready);
        let meter = &mut watcher.begin(Task::Index, Some(unfinished.len() as u64 * self.state.items))?;
        self.catch_up(writer)?;
        let pace = config.budget.indexing(STEP, self.image.active_log().memory());
        for index in unfinished {
            let next = match &index.stage {
                Stage::Dropped => self.clear(index.clone(), writer, pace, meter)?,
                _ => Some(self.build(index.clone(), writer, pace, meter)?),
            };
            match &next {
                Some(next) => next.write(&mut writer.store.batch),
                None => index.delete(&mut writer.store.batch),
            }
            self.indexes.retain(|other| other.number != index.number);
            self.indexes.extend(next);
            self.has_changes = true;
        }
        meter.finish()
    }

    fn build(
        &mut self,
        mut index: Index,
        writer: &mut Writer,
        pace: Pace,
        meter: &mut Meter,
    ) -> Result<Index> {
        let Stage::Building(last) = index.stage.clone() else { return Ok(index) };
        let (image, config, mut flow) = (self.image.clone(), self.config.clone(), Continue(()));
        let (entries, mut count) = (config.entries(&image), 0);
        entries.keys(last.as_ref(), |key, slot| {
            let payload = entries.payload(slot, &key)?;
            index.stage = Stage::Building(Some(key.clone()));
            index.change(
                &mut writer.store.batch,
                (&key, slot),
                None,
                Some(&Payload::read(payload.as_deref())),
            );
            flow = self.keep_pace(&mut count, writer, pace, meter)?;
            Ok(flow)
        })?;
        Ok(if flow.is_continue() { Index { stage: Stage::Ready, ..index } } else { index })
    }

    /// `None` once nothing is left of it.
    fn clear(
        &mut self,
        index: Index,
        writer: &mut Writer,
        pace: Pace,
        meter: &mut Meter,
    ) -> Result<Option<Index>> {
        let (image, config, mut flow, mut count) = (self.image.clone(), self.config.clone(), Continue(()), 0);
        config.entries(&image).indexed(index.number, None, |value, slot, key| {
            Entry::Indexed { number: index.number, value, slot, key, is_set: false }
                .write(&mut writer.store.batch);
            flow = self.keep_pace(&mut count, writer, pace, meter)?;
            Ok(flow)
        })?;
        Ok(flow.is_break().then_some(index))
    }

    /// Counts an item or an entry, and says whether there is room for more.
    fn keep_pace(
        &mut self,
        count: &mut usize,
        writer: &mut Writer,
        (step, limit): Pace,
        meter: &mut Meter,
    ) -> Result<ControlFlow<()>> {
        *count += 1;
        if !count.is_multiple_of(step) && writer.store.batch.len() < self.config.budget.step() {
            return Ok(Continue(()));
        }
        writer.store.write_batch(&mut self.image)?;
        meter.advance(std::mem::take(count) as u64)?;
        Ok(go_on_if(self.image.active_log().memory() < limit))
    }
}
