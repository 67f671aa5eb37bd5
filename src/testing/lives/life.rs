//! One life of a database on the simulated disk: it is opened or made, used and closed.

use std::sync::Arc;

use super::allowed::{Ledger, keep_last};
use super::baton::Baton;
use super::onlookers::Onlookers;
use super::{Choices, Model, Verdict, Workload, verify};
use crate::progress::Watcher;
use crate::store::{Kind, Site};
use crate::system::Mutex;
use crate::{Database, Error, Fault, Options, Result};

pub(super) const DATABASE: &str = "db";
pub(super) const SNAPSHOT: &str = "snapshot";

/// What a life is to do.
#[derive(Clone)]
pub(crate) struct Plan {
    pub workload: Workload,
    pub steps: usize,
    pub sync_commits: bool,
    /// Whether the database's directory is there, empty, from the start.
    pub in_place: bool,
    /// Whether some checkpoints and compactions run on a second thread, beside transactions. The order of
    /// operations may then differ from run to run.
    pub overlaps: bool,
    /// Whether readers look at it before each change to the disk.
    pub is_watched: bool,
    /// If given, the database is made by restoring this snapshot of these items.
    pub origin: Option<(Arc<[u8]>, Arc<Model>)>,
    pub fault: Option<Fault>,
    /// A sync that the disk is to ignore.
    pub ignored: Option<Site>,
}

impl Plan {
    pub fn new(workload: Workload, steps: usize) -> Self {
        let (origin, fault, ignored) = (None, None, None);
        Self {
            workload,
            steps,
            sync_commits: true,
            in_place: false,
            overlaps: false,
            is_watched: false,
            origin,
            fault,
            ignored,
        }
    }

    pub fn of_steps(&self, steps: usize) -> Self {
        Self { steps, ..self.clone() }
    }
}

pub(super) struct Life<'a> {
    plan: &'a Plan,
    options: Options,
    ledger: &'a Arc<Ledger>,
    /// After the last commit that returned.
    model: Arc<Model>,
    db: Option<Database>,
}

impl<'a> Life<'a> {
    pub fn new(plan: &'a Plan, ledger: &'a Arc<Ledger>) -> Self {
        let options = Options::new().threads(1).memory(4 << 20).sync_commits(plan.sync_commits);
        Self { plan, options: options.simulated_disk(&ledger.disk), ledger, model: Arc::default(), db: None }
    }

    pub fn live(mut self, found: Option<Arc<Model>>, choices: &mut Choices) -> Verdict {
        let disk = &self.ledger.disk;
        disk.recorder.notes.lock().ignored = self.plan.ignored;
        if let Some(fault) = self.plan.fault {
            disk.fail(fault);
        }
        let onlookers = self.plan.is_watched.then(|| {
            Arc::new(Mutex::new(Onlookers::new(
                self.ledger,
                &self.options,
                &disk.path().join(DATABASE),
                self.plan.sync_commits,
            )))
        });
        if let Some(onlookers) = onlookers.clone() {
            onlookers.lock().look();
            self.set_hook(Some(Arc::new(move |is_change| {
                // The readers' own operations come here too.
                match onlookers.try_lock() {
                    Some(mut onlookers) if is_change => onlookers.look(),
                    Some(mut onlookers) => onlookers.give_way(),
                    None => {}
                }
            })));
        }
        let result = self.run(found, choices);
        self.set_hook(None);
        onlookers.map_or(Ok(()), |onlookers| onlookers.lock().verdict.clone())?;
        self.judge(result)
    }

    fn set_hook(&self, hook: Option<Arc<dyn Fn(bool) + Send + Sync>>) {
        *self.ledger.disk.recorder.hook.lock() = hook;
    }

    fn run(&mut self, found: Option<Arc<Model>>, choices: &mut Choices) -> Result<()> {
        let path = self.ledger.disk.path().join(DATABASE);
        self.model =
            found.clone().or(self.plan.origin.as_ref().map(|(_, items)| items.clone())).unwrap_or_default();
        self.ledger.change(|allowed| allowed.items.push(Some(self.model.clone())));
        self.db = Some(match (found, &self.plan.origin) {
            (Some(_), _) => self.options.open(&path)?,
            (None, Some((snapshot, _))) => self.options.restore_from(&snapshot[..], &path)?,
            (None, None) => self.options.create(&path, self.plan.workload.schema.clone())?,
        });
        self.acknowledge();
        for _ in 0..self.plan.steps {
            if choices.below(20) == 0 {
                self.db.take().map_or(Ok(()), Database::close)?;
                self.db = Some(self.options.open(&path)?);
                self.acknowledge();
            } else if let Some(db) = self.db.clone() {
                self.step(&db, choices)?;
            }
        }
        if let Some(db) = self.db.as_ref().filter(|_| self.plan.fault.is_none()) {
            assert_eq!(verify(db).as_ref(), Ok(&*self.model));
        }
        self.db.take().map_or(Ok(()), Database::close)?;
        self.acknowledge();
        Ok(())
    }

    /// Every commit so far is durable.
    fn acknowledge(&self) {
        self.ledger.change(|allowed| keep_last(&mut allowed.items));
    }

    fn step(&mut self, db: &Database, choices: &mut Choices) -> Result<()> {
        let maintain = || db.handle.for_writing()?.maintain(&Watcher::default());
        let overlaps = self.plan.overlaps && !self.plan.is_watched;
        match choices.below(20) {
            0..11 => return self.transact(db, choices),
            11 => {
                return self.plan.workload.change(
                    &mut db.begin_write()?,
                    &mut Model::clone(&self.model),
                    choices,
                );
            }
            12..14 if overlaps => return self.transact_beside(db, maintain, choices),
            12..14 => return maintain(),
            14 if overlaps => return self.transact_beside(db, || db.checkpoint(), choices),
            14 | 15 => db.checkpoint()?,
            16 => db.flush()?,
            17 => return self.snapshot(db),
            _ if overlaps => return self.transact_beside(db, || db.compact(), choices),
            _ => db.compact()?,
        }
        self.acknowledge();
        Ok(())
    }

    fn transact_beside(
        &mut self,
        db: &Database,
        other: impl FnOnce() -> Result<()> + Send,
        choices: &mut Choices,
    ) -> Result<()> {
        let baton = Arc::new(Baton::new(choices.rng.u64(..)));
        let hook = baton.clone();
        self.set_hook(Some(Arc::new(move |_| hook.perhaps_hand_over())));
        let finishing = |result| {
            baton.finish();
            result
        };
        let (own, others) = std::thread::scope(|scope| {
            let thread = scope.spawn(|| finishing(other()));
            let own = finishing((0..=choices.below(4)).try_for_each(|_| self.transact(db, choices)));
            (own, thread.join().expect("maintenance does not panic"))
        });
        self.set_hook(None);
        own.and(others)
    }

    fn transact(&mut self, db: &Database, choices: &mut Choices) -> Result<()> {
        let (mut transaction, mut model) = (db.begin_write()?, Model::clone(&self.model));
        self.plan.workload.change(&mut transaction, &mut model, choices)?;
        let model = Arc::new(model);
        self.ledger.change(|allowed| allowed.items.push(Some(model.clone())));
        transaction.commit()?;
        self.model = model;
        if self.plan.sync_commits {
            self.acknowledge();
        }
        Ok(())
    }

    fn snapshot(&self, db: &Database) -> Result<()> {
        let mut bytes = Vec::new();
        db.snapshot_to(&mut bytes)?;
        self.ledger.change(|allowed| allowed.snapshots.push(Some(bytes.into())));
        db.snapshot(self.ledger.disk.path().join(SNAPSHOT))?;
        self.ledger.change(|allowed| keep_last(&mut allowed.snapshots));
        Ok(())
    }

    /// Holds the way that a life ended against the fault that it met, if any.
    fn judge(&self, result: Result<()>) -> Verdict {
        let failure = self.ledger.disk.recorder.notes.lock().failure.clone();
        let Some(failure) = failure else { return result.map_err(|error| error.to_string()) };
        let name = failure.path.file_name().map(|name| name.to_string_lossy()).unwrap_or_default();
        match result {
            Err(Error::Io { .. } | Error::Stopped { .. }) => {}
            // Closing redb writes only what spares the next open a little work.
            Ok(()) if name.starts_with("tables") => {}
            // The database is whole without a search file.
            Ok(()) if name.starts_with("search") => {}
            other => return Err(format!("a failure on {name} ended in {other:?}")),
        }
        let Some(db) = &self.db else { return Ok(()) };
        let vectors = db.handle.first_engine().maintaining.lock().name(Kind::Vectors, 0);
        let is_in_use = vectors.split('.').nth(1) == name.split('.').nth(1);
        if failure.was_sync && is_in_use && !matches!(db.begin_write(), Err(Error::Stopped { .. })) {
            return Err(format!("writes went on after a failed sync of {name}"));
        }
        // A failed read of the tables ends all reads of them.
        let reads_work = self.plan.fault.is_some_and(|fault| !fault.is_lasting)
            && (failure.was_sync || !name.starts_with("tables"));
        match verify(db) {
            Ok(items) if items != *self.model => Err("reads after the failure show other items".into()),
            Err(error) if reads_work => Err(format!("reads stopped after a failure on {name}: {error}")),
            _ => Ok(()),
        }
    }
}
