//! A disk between two lives, and what a life did to it.

use std::path::Path;
use std::sync::Arc;

use super::allowed::{Allowed, Ledger};
use super::life::{DATABASE, Life, SNAPSHOT};
use super::{Choices, Model, Plan, Verdict, verify};
use crate::store::Site;
use crate::testing::simulation::{Action, FileSystem};
use crate::{Error, Moment, Options, SimulatedDisk};

#[derive(Clone)]
pub(crate) struct Scene {
    pub moment: Moment,
    /// The seed of a power cut at that moment. Without one, the process was killed.
    cut: Option<u64>,
    allowed: Allowed,
}

pub(crate) struct History(Arc<Ledger>);

impl History {
    pub fn disk(&self) -> &SimulatedDisk {
        &self.0.disk
    }

    /// The scene that a kill would leave at each moment.
    pub fn kills(&self) -> impl Iterator<Item = Scene> {
        self.disk().moments().map(|moment| Scene { allowed: self.0.at(moment.mark()), moment, cut: None })
    }

    /// The number of changes to the disk.
    pub fn len(&self) -> usize {
        self.disk().recorder.notes.lock().events.len()
    }

    /// The scene after `count` changes, or after all.
    pub fn kill_after(&self, count: usize) -> Scene {
        self.kills().nth(count.min(self.len())).expect("a moment after the last change")
    }

    /// The scene in which the process is killed as soon as its fault has struck, before it can react.
    pub fn kill_at_failure(&self) -> Option<Scene> {
        let events = self.disk().recorder.notes.lock().failure.as_ref()?.events;
        Some(self.kill_after(events))
    }
}

impl Scene {
    pub fn empty(plan: &Plan) -> Self {
        let files =
            if plan.in_place { FileSystem::with_folder(DATABASE, &[]) } else { FileSystem::default() };
        Self::of(files, Allowed::default())
    }

    /// Its database holds `items`.
    pub fn with_database(files: FileSystem, items: Model) -> Self {
        Self::of(files, Allowed { items: vec![Some(items.into())], ..Allowed::default() })
    }

    fn of(files: FileSystem, allowed: Allowed) -> Self {
        let moment = SimulatedDisk::holding(files, 0).ok().and_then(|disk| disk.moments().next());
        Self { moment: moment.expect("a temporary directory"), cut: None, allowed }
    }

    /// The sync that was to come next, if it was one.
    pub fn next_sync(&self) -> Option<Site> {
        match self.moment.next.as_ref()?.action {
            Action::Sync(site) => Some(site),
            _ => None,
        }
    }

    pub fn after_power_cut(&self, choices: &mut Choices) -> Self {
        Self { cut: Some(choices.rng.u64(..)), ..self.clone() }
    }

    pub fn disk(&self) -> Verdict<SimulatedDisk> {
        self.cut
            .map_or_else(|| self.moment.kill(), |seed| self.moment.power_cut(seed))
            .map_err(|error| error.to_string())
    }

    /// Fails if the life finds anything that is not allowed, or meets an error that no fault explains.
    pub fn live(&self, plan: &Plan, choices: &mut Choices) -> Verdict<History> {
        let ledger = Ledger::new(self.disk()?, self.allowed.clone());
        let found = self.inspect(ledger.disk.path(), plan)?;
        Life::new(plan, &ledger).live(found, choices)?;
        Ok(History(ledger))
    }

    /// Looks at the files without changing them.
    fn inspect(&self, root: &Path, plan: &Plan) -> Verdict<Option<Arc<Model>>> {
        if !self.allowed.snapshots.contains(&std::fs::read(root.join(SNAPSHOT)).ok().map(Arc::from)) {
            return Err("the snapshot is neither the last acknowledged nor the last attempted".into());
        }
        // What this handle syncs must not count for the life that follows.
        let (path, aside) = (root.join(DATABASE), SimulatedDisk::new().map_err(|error| error.to_string())?);
        let found = match Options::new()
            .memory(4 << 20)
            .threads(1)
            .simulated_disk(&aside)
            .read_only(true)
            .open(&path)
        {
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
