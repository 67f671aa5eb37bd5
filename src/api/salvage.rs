//! Saving the intact items of a damaged database. The graph is not copied but built anew.

use std::ops::ControlFlow::Continue;

use crate::engine::state::Config;
use crate::engine::upkeep::Inspection;
use crate::node::Slot;
use crate::store::{Access, Directory, Image};
use crate::vector::decode;
use crate::{Database, Error, Key, Report, Result, Transaction};

/// Items in one transaction of the new database.
const BATCH: u64 = 10_000;

pub(crate) struct Salvage<'a> {
    config: &'a Config,
    directory: &'a Directory,
    image: Image,
    report: Report,
}

/// Inserts into the new database, and commits now and then.
struct Saver<'db> {
    database: &'db Database,
    transaction: Option<Transaction<'db>>,
    count: u64,
}

impl Saver<'_> {
    fn save(&mut self, config: &Config, key: Key, vector: &[u8], payload: Option<&[u8]>) -> Result<()> {
        let mut transaction = self.transaction.take().map_or_else(|| self.database.begin_write(), Ok)?;
        let vector = decode(vector, config.schema.element);
        match payload {
            Some(payload) => transaction.insert_with_payload(key, vector, payload)?,
            None => transaction.insert(key, vector)?,
        }
        self.transaction = Some(transaction);
        self.count += 1;
        if self.count.is_multiple_of(BATCH) { self.commit() } else { Ok(()) }
    }

    fn commit(&mut self) -> Result<()> {
        self.transaction.take().map_or(Ok(()), Transaction::commit)
    }
}

impl<'a> Salvage<'a> {
    pub fn open(inspection: &'a Inspection, mut report: Report) -> Result<Self> {
        let (config, directory) = (&inspection.config, &inspection.directory);
        config.measure.require()?;
        let (image, recovery) = inspection.follower(Access::Salvage).latest()?;
        for error in recovery.damage {
            if let Error::Damaged { path, detail } = error {
                report.add(path, None, format!("{detail}; any later commits are lost"));
            }
        }
        Ok(Self { config, directory, image, report })
    }

    pub fn copy_into(mut self, database: &Database) -> Result<Report> {
        let mut saver = Saver { database, transaction: None, count: 0 };
        let is_whole = self.copy_members(&mut saver)?;
        saver.commit()?;
        self.copy_indexes(database)?;
        if !is_whole {
            self.name_the_lost(database)?;
        }
        self.report.items = database.len();
        let expected = self.image.state().items;
        if self.report.items < expected {
            self.report.add(
                &*self.directory.folder.path,
                None,
                format!("{} of {expected} items are lost", expected - self.report.items),
            );
        }
        Ok(self.report)
    }

    /// They are built anew, after the items, so that no payload is refused for them.
    fn copy_indexes(&mut self, database: &Database) -> Result<()> {
        let Some(fields) = self.report.note(None, self.config.entries(&self.image).indexed_fields())? else {
            return self.config.opening(Access::Salvage).reopen_tables(&mut self.image);
        };
        let mut transaction = database.begin_write()?;
        for field in fields {
            transaction.create_index(&field)?;
        }
        transaction.commit()
    }

    /// Returns whether the table could be read all through.
    fn copy_members(&mut self, saver: &mut Saver<'_>) -> Result<bool> {
        let (mut next, mut is_whole, mut failures) = (0, true, 0);
        while next < self.image.segment.slots() {
            let (image, report) = (&self.image, &mut self.report);
            let scanned = self.config.entries(image).members(next.., |slot, key, payload| {
                (next, failures) = (slot.0, 0);
                if let Some(vector) = report.note(Some(&key), image.segment.get(slot))? {
                    saver.save(self.config, key, vector, payload)?;
                }
                Ok(Continue(()))
            });
            if report.note(None, scanned)?.is_some() {
                break;
            }
            // Feel for the end of the damage. A page holds a few hundred slots, so longer runs of
            // failures take longer strides.
            (is_whole, failures) = (false, failures + 1);
            next += 1 + failures / 512;
            self.config.opening(Access::Salvage).reopen_tables(&mut self.image)?;
        }
        Ok(is_whole)
    }

    /// The other half of the table may still know the keys that were on the damaged pages.
    fn name_the_lost(&mut self, database: &Database) -> Result<()> {
        let (image, report) = (&self.image, &mut self.report);
        let scanned = self.config.entries(image).keys(None, |key, slot: Slot| {
            if !database.contains(&key)? && image.segment.get(slot).is_ok() {
                report.add(image.tables_path(), Some(key), "the item's entry is on a damaged page");
            }
            Ok(Continue(()))
        });
        report.note(None, scanned).map(drop)
    }
}
