//! The pass that commits the rows, a batch at a time.

use std::io::Write;

use indicatif::ProgressBar;
use knndb::{Database, Error};

use super::survey::Keys;
use crate::failure::Outcome;
use crate::input::Rows;
use crate::progress;
use crate::terminal::print_if_read;

pub enum Written {
    All,
    /// A batch was too large for one transaction, and was undone. Another pass goes on from there.
    Overflow {
        rows: u64,
        error: Error,
    },
}

pub struct Writer<'a> {
    db: &'a Database,
    keys: Keys,
    /// Leading rows that an earlier run committed.
    skipped: u64,
    pub committed: u64,
    bar: ProgressBar,
    json: bool,
}

impl<'a> Writer<'a> {
    pub fn new(db: &'a Database, keys: Keys, skipped: u64, bar: ProgressBar, json: bool) -> Self {
        Self { db, keys, skipped, committed: 0, bar, json }
    }

    /// Commits the rows that are not committed yet.
    pub fn write(&mut self, mut rows: Rows, batch: u64) -> Outcome<Written> {
        for _ in 0..self.skipped + self.committed {
            rows.next_row()?;
        }
        self.bar.set_position(self.committed);
        let mut next = rows.next_row()?;
        while next.is_some() {
            let (mut tx, mut queued, mut written) = (self.db.begin_write()?, 0, Ok(()));
            while let Some(row) = next.take_if(|_| queued < batch && written.is_ok()) {
                let key = self.keys.of(&row, self.skipped + self.committed + queued);
                written = match row.payload {
                    Some(payload) => tx.insert_with_payload(key, row.vector, payload),
                    None => tx.insert(key, row.vector),
                };
                queued += 1;
                next = rows.next_row()?;
            }
            let _watch = progress::watch_next(self.bar.clone(), queued);
            match written.and_then(|()| tx.commit()) {
                Err(error @ Error::TransactionTooLarge { .. }) => {
                    return Ok(Written::Overflow { rows: queued, error });
                }
                written => written?,
            }
            self.committed += queued;
            self.bar.set_position(self.committed);
            self.report()?;
        }
        Ok(Written::All)
    }

    fn report(&self) -> Outcome {
        self.bar.set_message(format!("({} committed)", self.committed));
        if !self.json {
            return Ok(());
        }
        self.bar.suspend(|| print_if_read(|out| writeln!(out, "{{\"committed\":{}}}", self.committed)))
    }
}
