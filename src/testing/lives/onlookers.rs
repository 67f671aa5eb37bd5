//! Read-only handles that look at a database before each of its writer's operations.

use std::path::Path;
use std::sync::Arc;

use super::allowed::Ledger;
use super::{Model, Verdict, verify};
use crate::engine::session::Role;
use crate::{Database, Filter, Item, Options, Search};

pub(super) struct Onlookers {
    ledger: Arc<Ledger>,
    options: Options,
    path: Arc<Path>,
    /// Whether a commit that has been seen must be durable.
    sees_only_durable: bool,
    /// One that looks every time, and one that falls behind.
    handles: Vec<Database>,
    looks: usize,
    pub verdict: Verdict,
}

impl Onlookers {
    pub fn new(ledger: &Arc<Ledger>, options: &Options, path: &Path, sees_only_durable: bool) -> Self {
        let (ledger, options) = (ledger.clone(), options.clone().read_only(true));
        let mut own = Self {
            ledger,
            options,
            path: path.into(),
            sees_only_durable,
            handles: Vec::new(),
            looks: 0,
            verdict: Ok(()),
        };
        own.handles.extend((0..2).filter_map(|_| own.options.open(path).ok()));
        own
    }

    /// Does what the readers' maintenance threads would. A writer may wait for that without changing the disk.
    pub fn give_way(&mut self) {
        for db in &self.handles {
            if let Role::Reader(following) = &db.handle.first_engine().role
                && let Err(error) = following.guest.give_way()
            {
                self.verdict = Err(format!("a reader cannot give way: {error}"));
            }
        }
    }

    pub fn look(&mut self) {
        self.give_way();
        self.looks += 1;
        if self.verdict.is_ok() {
            self.verdict =
                self.try_looking().map_err(|why| format!("a reader, at look {}: {why}", self.looks));
        }
    }

    fn try_looking(&mut self) -> Verdict {
        for (index, db) in self.handles.iter().enumerate() {
            if index == 0 || self.looks.is_multiple_of(67) {
                self.judge(db)?;
            }
        }
        // A new reader waits for a writer that is making or upgrading the database, and this one is held up.
        let has_writer_begun = std::fs::read(self.path.join("status"))
            .is_ok_and(|bytes| bytes.iter().take(8).any(|&byte| byte != 0));
        if has_writer_begun && std::fs::read(self.path.join("manifest")).is_ok_and(|bytes| bytes[8] > 1) {
            let db = self.options.open(&self.path).map_err(|error| error.to_string())?;
            self.judge(&db)?;
            if self.handles.len() < 2 {
                self.handles.push(db);
            }
        }
        Ok(())
    }

    fn judge(&self, db: &Database) -> Verdict {
        let found = Arc::new(verify(db)?);
        require_true_caches(db, &found)?;
        self.ledger.change(|allowed| {
            let position = allowed.items.iter().position(|items| items.as_ref() == Some(&found));
            let position = position
                .ok_or_else(|| format!("it sees {} items, which no allowed state has", found.len()))?;
            if self.sees_only_durable && allowed.items[0].is_some() {
                allowed.items.drain(..position);
            }
            Ok(())
        })
    }
}

/// Searches and filters read the caches, which must have dropped whatever has changed.
fn require_true_caches(db: &Database, model: &Model) -> Verdict {
    let has_one = |item: &&Item| {
        item.payload
            .as_ref()
            .is_some_and(|text| text.starts_with(br#"{"a": 1"#) || text.starts_with(br#"{"a": [1"#))
    };
    let counted = db.count(&Filter::field("a").eq(1)).map_err(|error| error.to_string())?;
    if counted != model.values().filter(has_one).count() as u64 {
        return Err(format!("a filter counts {counted}"));
    }
    for item in model.values().step_by(7) {
        let hits =
            db.search_with(&item.vector, &Search::new(2).effort(2)).map_err(|error| error.to_string())?;
        if hits.len() != model.len().min(2) || hits.iter().any(|hit| !model.contains_key(&hit.key)) {
            return Err(format!("a search gives {hits:?}"));
        }
    }
    Ok(())
}
