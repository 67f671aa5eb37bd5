//! Letting the first item choose the kind of key.
//!
//! The library fixes that kind at creation. So an empty database of the wrong kind is replaced, whole or not at
//! all, by restoring over it the snapshot of an empty one of the right kind.

use std::ops::ControlFlow;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use knndb::{Database, Error, KeyKind, Options, Task};
use pyo3::prelude::*;

use crate::call;
use crate::failure::{Failure, Outcome, in_use, misuse};
use crate::lease::lock;
use crate::settings::Settings;

/// Where and how a database was opened.
pub struct Origin {
    path: PathBuf,
    settings: Settings,
    /// The device and inode of its directory.
    identity: Mutex<Option<(u64, u64)>>,
}

/// Whether `database` looks as `open` leaves one whose kind of key was not named, but for added indexes.
pub fn is_unused(database: &Database) -> Outcome<bool> {
    Ok(database.is_empty()
        && database.schema().key_kind == KeyKind::Integer
        && database.stats()?.commit_number <= database.indexes()?.len() as u64)
}

impl Origin {
    pub fn new(path: PathBuf, settings: Settings) -> Self {
        Self { identity: Mutex::new(identity_of(&path)), path, settings }
    }

    /// Returns the database that is open afterwards, if any, and whether all went well.
    pub fn remake(&self, py: Python<'_>, old: Database, kind: KeyKind) -> (Option<Database>, PyResult<()>) {
        if identity_of(&self.path) != *lock(&self.identity) {
            return (
                Some(old),
                Err(misuse(py, "the database has moved: open it again before the first add")),
            );
        }
        let snapshot = match call::run(py, || empty_snapshot(&old, kind)) {
            Ok(snapshot) => snapshot,
            Err(error) => return (Some(old), Err(error)),
        };
        let (database, outcome) = match call::run(py, || self.replace(old, &snapshot)) {
            Ok(Some(new)) => (Some(new), Ok(())),
            Ok(None) => self.reopen(py, kind, self.held_elsewhere(py, kind)),
            Err(error) => self.reopen(py, kind, error),
        };
        *lock(&self.identity) = identity_of(&self.path);
        (database, outcome)
    }

    /// `None` if another handle has the database open.
    fn replace(&self, old: Database, snapshot: &[u8]) -> Outcome<Option<Database>> {
        // The old one keeps other writers out until the new one is written, and only its check is left.
        let old = Mutex::new(Some(old));
        let options = self.settings.options().overwrite(true).progress(move |progress| {
            if progress.task == Task::Check {
                drop(lock(&old).take());
            }
            ControlFlow::Continue(())
        });
        match options.restore_from(snapshot, &self.path) {
            Ok(new) => Ok(Some(new.with_progress(call::report))),
            Err(Error::InUse { .. }) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Another writer may have settled the kind meanwhile, and then `error` no longer matters.
    fn reopen(&self, py: Python<'_>, kind: KeyKind, error: PyErr) -> (Option<Database>, PyResult<()>) {
        match self.settings.patiently(py, None, |options| options.open(&self.path)) {
            Ok(database) if database.schema().key_kind == kind => (Some(database), Ok(())),
            reopened => (reopened.ok(), Err(error)),
        }
    }

    fn held_elsewhere(&self, py: Python<'_>, kind: KeyKind) -> PyErr {
        let advice = format!("close the other, or create the database with key_kind=\"{kind}\"");
        in_use(
            py,
            &format!(
                "{} cannot take {kind} keys while another handle has it open: {advice}",
                self.path.display()
            ),
        )
    }
}

fn identity_of(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().map(|found| (found.dev(), found.ino()))
}

fn empty_snapshot(like: &Database, kind: KeyKind) -> Outcome<Vec<u8>> {
    let folder = tempfile::tempdir().map_err(Failure::System)?;
    let model = Options::new().threads(1).create(folder.path(), like.schema().clone().key_kind(kind))?;
    let mut transaction = model.begin_write()?;
    for field in like.indexes()? {
        transaction.create_index(&field)?;
    }
    transaction.commit()?;
    let mut snapshot = Vec::new();
    model.snapshot_to(&mut snapshot)?;
    Ok(snapshot)
}
