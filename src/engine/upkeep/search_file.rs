//! Writing the search file, deciding when it is out of date, and checking it.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::Zeroable;

use crate::engine::cache::{EdgeRow, StoredRow, VectorCache};
use crate::engine::session::Engine;
use crate::engine::state::entries::encode_key;
use crate::engine::state::{Config, lists};
use crate::node::{Slot, runs_of};
use crate::progress::Meter;
use crate::store::{Changed, Description, Directory, Image, SearchFile, SearchFileWriter};
use crate::vector::{Checked, UNIT};
use crate::{Error, Result};

/// The file is written anew when one row in this many has changed or is missing.
const STALE_DIVISOR: usize = 4;

/// A thread makes the rows and codes of about so many bytes of vectors at a time.
const RUN_BYTES: usize = 2 << 20;

/// The file, if its codes still have the right centre and no damage has been met in it.
pub(super) fn serving(image: &Image) -> Option<&Arc<SearchFile>> {
    image
        .search
        .as_ref()
        .filter(|file| VectorCache::has_center_of(file, image.state().slots) && !file.has_shown_damage())
}

/// What the next checkpoint must record for the search file to stay in use. `None` if it is to be replaced.
pub(super) fn changes_to_record(config: &Config, sealed: &Image) -> Result<Option<Changed>> {
    let Some(file) = serving(sealed) else { return Ok(None) };
    let since = file.description.commits.get();
    let is_few = |bits: &Vec<u8>| {
        let count: usize = bits.iter().map(|byte| byte.count_ones() as usize).sum();
        count * STALE_DIVISOR < sealed.state().slots as usize
    };
    Ok(config.entries(sealed).changed_since(since)?.filter(is_few).map(|bits| Changed { since, bits }))
}

impl Engine {
    /// A new search file for `image`, which must be durable, unless the database is too small to need one. It is whole
    /// without it, so a failure stops nothing.
    pub(super) fn make_search_file(&self, directory: &Directory, image: &Image) -> Option<Arc<SearchFile>> {
        if self.require_running().is_err()
            || image.state().slots < self.config.budget.least_search_file_slots()
        {
            return None;
        }
        let written = self.write_search_file(directory, image).and_then(|()| SearchFile::open(directory));
        written
            .inspect_err(|error| self.note_background_failure("writing the search file", error))
            .ok()?
            .map(Arc::new)
    }

    fn write_search_file(&self, directory: &Directory, image: &Image) -> Result<()> {
        let (config, workers, slots) = (&self.config, &self.resources.workers, image.state().slots);
        let coder = VectorCache::coder(config, &image.segment, slots);
        let (codes_start, layout) =
            (StoredRow::bytes_for(slots), coder.as_ref().map(|coder| coder.layout(slots)));
        let (center, bytes) = (
            coder.as_ref().map_or(0, |coder| coder.center_sum()),
            codes_start + layout.map_or(0, |layout| layout.bytes),
        );
        let vector_bytes = image.state().vector_bytes as usize / slots as usize;
        let step =
            (RUN_BYTES / vector_bytes.max(size_of::<StoredRow>())).next_multiple_of(UNIT).max(UNIT) as u32;
        let runs = runs_of(slots, step);

        let description = Description::new(image.state().commits, slots, center, bytes);
        SearchFileWriter::replace(directory, description, |file| {
            let write_run = |(rows, codes): &mut (Vec<StoredRow>, Vec<u8>), run: &Range<u32>| {
                make_rows(config, image, run.clone(), rows)?;
                let first = run.start as usize;
                file.write(first * size_of::<StoredRow>(), bytemuck::cast_slice(rows))?;
                let Some((coder, layout)) = coder.as_ref().zip(layout) else { return Ok(()) };
                let vectors: Result<Vec<_>> = run.clone().map(|slot| image.segment.get(Slot(slot))).collect();
                coder.encode_run(&vectors?, codes);
                let [code_part, scale_part] = layout.parts(first..first + rows.len());
                let (code_bytes, scale_bytes) = codes.split_at(code_part.len());
                file.write(codes_start + code_part.start, code_bytes)?;
                file.write(codes_start + scale_part.start, scale_bytes)
            };
            workers.map(&mut vec![(Vec::new(), Vec::new()); workers.threads()], &runs, write_run).map(drop)
        })
    }
}

fn advise(error: Error) -> Error {
    match error {
        Error::Damaged { path, detail } => {
            Error::damaged(&path, format!("{detail}; it may be deleted, and is then made anew"))
        }
        other => other,
    }
}

/// Fails for a file so damaged that opening the database passes over it.
pub(super) fn check_search_file_opens(directory: &Directory) -> Result<()> {
    SearchFile::open(directory).map(drop).map_err(advise)
}

/// Verifies the checksums of the file that is in use, and holds its rows against the lists and the keys.
pub(super) fn check_search_file(config: &Config, image: &Image, meter: &mut Meter) -> Result<()> {
    let Some(file) = &image.search else { return Ok(()) };
    file.verify(0..file.bytes().len()).map_err(advise)?;
    let Some(changed) = config.entries(image).changed_since(file.description.commits.get())? else {
        return Ok(());
    };
    let (slots, mut rows) = (file.description.slots.get(), Vec::new());
    let mut stored = file.bytes().chunks_exact(size_of::<StoredRow>());
    for run in runs_of(slots, UNIT as u32) {
        meter.tell(0)?;
        make_rows(config, image, run.clone(), &mut rows)?;
        for (slot, row) in run.map(Slot).zip(&rows) {
            let has_changed = changed[slot.index() / 8] >> (slot.0 % 8) & 1 == 1;
            if stored.next() != Some(bytemuck::bytes_of(row)) && !has_changed {
                return Err(advise(Error::damaged(
                    file.path(),
                    format!("the row of {slot} disagrees with the tables"),
                )));
            }
        }
    }
    Ok(())
}

/// Leaves in `rows` those of a run of slots, and zeros up to a whole unit.
fn make_rows(config: &Config, image: &Image, run: Range<u32>, rows: &mut Vec<StoredRow>) -> Result<()> {
    rows.clear();
    rows.resize(run.len().next_multiple_of(UNIT), StoredRow::zeroed());
    let place = |slot: Slot| (slot.0 - run.start) as usize;
    lists::visit_run(image, run.clone(), |slot, list| rows[place(slot)].edges = EdgeRow::of(list))?;
    config.entries(image).lone_keys(run.clone(), |slot, key| {
        let (row, key) = (&mut rows[place(slot)], encode_key(key));
        if let Some(room) = row.key.get_mut(..key.len()) {
            room.copy_from_slice(&key);
            row.key_end = key.len() as u32 + 1;
        }
    })
}
