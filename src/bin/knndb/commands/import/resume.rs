//! Resuming an import. It keeps no record: the database itself shows how far the last run came, because
//! that run committed whole batches in the order of the file.

use half::f16;
use knndb::{Database, Item, Key, Vector};

use super::survey::Keys;
use crate::failure::Outcome;
use crate::formats::Row;
use crate::input::Rows;
use crate::terminal::{counted, note};

/// Where an earlier run began numbering rows without keys.
#[derive(Clone, Copy)]
pub struct Start {
    pub first_key: u64,
    /// How many rows it must have committed, to end at the highest key.
    rows: u64,
}

/// Looks for the longest run of keys that ends at the highest one, and that starts and ends as the file's
/// leading rows do. [`count_stored`] compares the rows in between.
pub fn find_start(db: &Database, mut rows: Rows) -> Outcome<Option<Start>> {
    let Some(Key::Integer(highest)) = db.view().last_key()? else { return Ok(None) };
    let (Some(last), Some(first)) = (db.get(highest)?, rows.next_row()?) else { return Ok(None) };
    let mut start = if holds(&last, &first) { Some(Start { first_key: highest, rows: 1 }) } else { None };
    for index in 1..=highest {
        let Some(row) = rows.next_row()? else { break };
        if holds(&last, &row) && db.get(highest - index)?.is_some_and(|item| holds(&item, &first)) {
            start = Some(Start { first_key: highest - index, rows: index + 1 });
        }
    }
    Ok(start)
}

/// Counts the leading rows that are stored already.
pub fn count_stored(db: &Database, mut rows: Rows, keys: Keys, start: Option<Start>) -> Outcome<u64> {
    let (view, mut skipped) = (db.view(), 0);
    let next = loop {
        match rows.next_row()? {
            Some(row) if view.get(keys.of(&row, skipped))?.is_some_and(|item| holds(&item, &row)) => {
                skipped += 1
            }
            other => break other,
        }
    };
    if let Some(row) = next.as_ref().filter(|_| start.is_some_and(|start| skipped < start.rows)) {
        let why = "cannot resume: the database has this file's rows around this one, but not this one; give \
                   --first-key to say where the file starts";
        return Err(rows.source.bad_row(row.place, why));
    }
    note(format_args!("resuming after {} stored already", counted(skipped, "row")));
    Ok(skipped)
}

/// Whether inserting `row` would give `item`.
fn holds(item: &Item, row: &Row) -> bool {
    let members = |set: &[u32]| set.iter().copied().collect::<std::collections::BTreeSet<_>>();
    let same_vector = match (&item.vector, &row.vector) {
        (Vector::Set(stored), Vector::Set(read)) => members(stored) == members(read),
        (Vector::F16(stored), Vector::F32(read)) => {
            stored.iter().copied().eq(read.iter().map(|&number| f16::from_f32(number).to_bits()))
        }
        (stored, read) => stored.to_f32() == read.to_f32(),
    };
    same_vector && item.payload == row.payload
}
