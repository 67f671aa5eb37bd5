//! One life of a database on the simulated disk: it is opened or made, checked, used and closed.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::allowed::Allowed;
use super::{Action, Choices, Event, Fault, FileSystem, Model, Recorder, Verdict, Workload, verify};
use crate::store::{Disk, Site};
use crate::{Database, Error, Options, Result};

pub(crate) const DATABASE: &str = "db";
const SNAPSHOT: &str = "snapshot";

fn keep_last<T>(states: &mut Vec<T>) {
    states.drain(..states.len() - 1);
}

/// What a life is to do.
#[derive(Clone)]
pub(crate) struct Plan {
    pub workload: Workload,
    pub steps: usize,
    pub sync_commits: bool,
    /// Whether the database's directory is there, empty, from the start.
    pub in_place: bool,
    /// If given, the database is made by restoring this snapshot of these items.
    pub origin: Option<(Arc<[u8]>, Arc<Model>)>,
    pub fault: Option<Fault>,
    /// A sync that the disk is to ignore.
    pub ignored: Option<Site>,
}

/// A disk between two lives.
#[derive(Clone)]
pub(crate) struct Scene {
    disk: FileSystem,
    allowed: Arc<Allowed>,
}

/// What a life did.
pub(crate) struct History {
    start: Scene,
    ignored: Option<Site>,
    pub events: Vec<Event>,
    pub operations: usize,
}

impl History {
    /// The scene that a kill just before each event would leave.
    pub fn kills(&self) -> impl Iterator<Item = (&Event, Scene)> {
        let mut disk = self.start.disk.clone();
        self.events.iter().map(move |event| {
            let scene = Scene { disk: disk.clone(), allowed: event.allowed.clone() };
            if !matches!(event.action, Action::Sync(site) if Some(site) == self.ignored) {
                disk.apply(event);
            }
            (event, scene)
        })
    }

    /// The scene after `count` events, or after all.
    pub fn kill_after(&self, count: usize) -> Scene {
        self.kills()
            .nth(count.min(self.events.len() - 1))
            .map_or_else(|| self.start.clone(), |(_, scene)| scene)
    }
}

impl Scene {
    pub fn empty(plan: &Plan) -> Self {
        Self {
            disk: if plan.in_place { FileSystem::with_folder(DATABASE) } else { FileSystem::default() },
            allowed: Arc::default(),
        }
    }

    pub fn after_power_cut(&self, choices: &mut Choices) -> Self {
        Self { disk: self.disk.after_power_cut(&mut choices.rng), allowed: self.allowed.clone() }
    }

    /// Fails if the life finds anything that is not allowed, or meets an error that no fault explains.
    pub fn live(&self, plan: &Plan, choices: &mut Choices) -> Verdict<History> {
        let root = tempfile::tempdir().map_err(|error| error.to_string())?;
        self.disk.materialize(root.path()).map_err(|error| error.to_string())?;
        let recorder = Recorder::new(root.path(), self.allowed.clone(), plan.fault);
        let mut options = Options::new().threads(1).memory(4 << 20).sync_commits(plan.sync_commits);
        (options.disk, options.maintenance_thread, options.budget.miniature) =
            (Disk { monitor: Some(recorder.clone()) }, false, true);

        let found = self.inspect(root.path(), plan)?;
        let mut life = Life {
            plan,
            options,
            root: root.path().into(),
            recorder: &recorder,
            model: Arc::default(),
            db: None,
        };
        let result = life.run(found, choices);
        life.judge(result)?;
        drop(life);

        let notes = &mut *recorder.notes.lock();
        notes.push(PathBuf::new(), Action::Nothing);
        Ok(History {
            start: self.clone(),
            ignored: plan.ignored,
            events: std::mem::take(&mut notes.events),
            operations: notes.operations,
        })
    }

    /// Looks at the files without changing them.
    fn inspect(&self, root: &Path, plan: &Plan) -> Verdict<Option<Arc<Model>>> {
        if !self.allowed.snapshots.contains(&std::fs::read(root.join(SNAPSHOT)).ok().map(Arc::from)) {
            return Err("the snapshot is neither the last acknowledged nor the last attempted".into());
        }
        let path = root.join(DATABASE);
        let found = match Options::new().read_only(true).open(&path) {
            Ok(db) => Some(Arc::new(verify(&db)?)),
            Err(Error::NotFound { .. }) if plan.in_place || !path.exists() => None,
            Err(error) => return Err(format!("opening read-only: {error}")),
        };
        match self.allowed.items.contains(&found) {
            true => Ok(found),
            false => {
                Err(format!("found {:?} items, which no allowed state has", found.map(|items| items.len())))
            }
        }
    }
}

struct Life<'a> {
    plan: &'a Plan,
    options: Options,
    root: PathBuf,
    recorder: &'a Recorder,
    /// After the last commit that returned.
    model: Arc<Model>,
    db: Option<Database>,
}

impl Life<'_> {
    fn run(&mut self, found: Option<Arc<Model>>, choices: &mut Choices) -> Result<()> {
        let path = self.root.join(DATABASE);
        self.model =
            found.clone().or(self.plan.origin.as_ref().map(|(_, items)| items.clone())).unwrap_or_default();
        self.recorder.allow(|allowed| allowed.items.push(Some(self.model.clone())));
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
            } else if let Some(db) = self.db.take() {
                let stepped = self.step(&db, choices);
                self.db = Some(db);
                stepped?;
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
        self.recorder.allow(|allowed| keep_last(&mut allowed.items));
    }

    fn step(&mut self, db: &Database, choices: &mut Choices) -> Result<()> {
        match choices.below(20) {
            0..12 => return self.transact(db, choices),
            12 => {
                return self.plan.workload.change(
                    &mut db.begin_write()?,
                    &mut Model::clone(&self.model),
                    choices,
                );
            }
            13..15 => return db.engine.maintain(),
            15 => db.checkpoint()?,
            16 => db.flush()?,
            17 => return self.snapshot(db),
            _ => {
                let mut meanwhile = Ok(());

                let commits =
                    if db.engine.version().image.awaits_checkpoint() { 0 } else { choices.below(3) };
                // With full logs, a commit on this thread would wait for this very compaction.
                let mut turns = (0..commits).take_while(|_| !db.engine.logs_are_full());
                let work = || meanwhile = turns.try_for_each(|_| self.transact(db, choices));
                let compacted = db.engine.compact(&mut db.engine.maintaining.lock(), work);
                meanwhile.and(compacted)?;
            }
        }
        self.acknowledge();
        Ok(())
    }

    fn transact(&mut self, db: &Database, choices: &mut Choices) -> Result<()> {
        let (mut transaction, mut model) = (db.begin_write()?, Model::clone(&self.model));
        self.plan.workload.change(&mut transaction, &mut model, choices)?;
        let model = Arc::new(model);
        self.recorder.allow(|allowed| allowed.items.push(Some(model.clone())));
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
        self.recorder.allow(|allowed| allowed.snapshots.push(Some(bytes.into())));
        db.snapshot(self.root.join(SNAPSHOT))?;
        self.recorder.allow(|allowed| keep_last(&mut allowed.snapshots));
        Ok(())
    }

    /// Holds the way that a life ended against the fault that it met, if any.
    fn judge(&self, result: Result<()>) -> Verdict {
        let failed = self.recorder.notes.lock().failed.clone();
        let Some((file, was_sync)) = failed else { return result.map_err(|error| error.to_string()) };
        let name = file.file_name().map(|name| name.to_string_lossy()).unwrap_or_default();
        match result {
            Err(Error::Io { .. } | Error::Stopped { .. }) => {}
            // Closing redb writes only what spares the next open a little work.
            Ok(()) if name.starts_with("tables") => {}
            other => return Err(format!("a failure on {name} ended in {other:?}")),
        }
        let Some(db) = &self.db else { return Ok(()) };
        let is_in_use = db.engine.maintaining.lock().path_of(crate::store::Kind::Vectors, 0).extension()
            == name.split('.').nth(1).map(AsRef::as_ref);
        if was_sync && is_in_use && !matches!(db.begin_write(), Err(Error::Stopped { .. })) {
            return Err(format!("writes went on after a failed sync of {name}"));
        }
        // A failed read of the tables ends all reads of them.
        let reads_work = self.plan.fault.is_some_and(|fault| !fault.is_lasting)
            && (was_sync || !name.starts_with("tables"));
        match verify(db) {
            Ok(items) if items != *self.model => Err("reads after the failure show other items".into()),
            Err(error) if reads_work => Err(format!("reads stopped after a failure on {name}: {error}")),
            _ => Ok(()),
        }
    }
}
