//! Noting every operation on the disk, and failing a chosen one.

use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::allowed::Allowed;
use crate::store::{Monitor, Operation, Site};

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Create,
    CreateDirectory,
    Write(usize, Arc<[u8]>),
    SetLength(usize),
    Sync(Site),
    /// What Linux does when a sync fails: the pages count as written, and never will be.
    DropDirtyPages,
    Rename(PathBuf),
    Remove,
    /// The end of a life.
    Nothing,
}

#[derive(Clone)]
pub(crate) struct Event {
    pub path: PathBuf,
    pub action: Action,
    /// What recovery may find if a crash comes just before this.
    pub allowed: Arc<Allowed>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Fault {
    /// Counts reads too.
    pub operation: usize,
    pub kind: ErrorKind,
    /// A write gets half its bytes out first.
    pub is_short: bool,
    /// All later operations fail too.
    pub is_lasting: bool,
}

#[derive(Default)]
pub(crate) struct Notes {
    pub events: Vec<Event>,
    pub operations: usize,
    pub allowed: Arc<Allowed>,
    /// The first operation that was made to fail: its file, and whether it was a sync.
    pub failed: Option<(PathBuf, bool)>,
}

pub(crate) struct Recorder {
    root: PathBuf,
    fault: Option<Fault>,
    pub notes: Mutex<Notes>,
}

impl std::fmt::Debug for Recorder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.root.fmt(f)
    }
}

impl Recorder {
    pub fn new(root: &Path, allowed: Arc<Allowed>, fault: Option<Fault>) -> Arc<Self> {
        Arc::new(Self { root: root.into(), fault, notes: Mutex::new(Notes { allowed, ..Notes::default() }) })
    }

    pub fn allow(&self, change: impl FnOnce(&mut Allowed)) {
        change(Arc::make_mut(&mut self.notes.lock().allowed));
    }

    fn relative(&self, path: &Path) -> PathBuf {
        path.strip_prefix(&self.root).unwrap_or(path).into()
    }
}

impl Notes {
    pub fn push(&mut self, path: PathBuf, action: Action) {
        self.events.push(Event { path, action, allowed: self.allowed.clone() });
    }
}

impl Monitor for Recorder {
    fn before(&self, path: &Path, operation: Operation<'_>) -> io::Result<()> {
        let (notes, relative) = (&mut *self.notes.lock(), self.relative(path));
        let number = notes.operations;
        notes.operations += 1;
        if let Some(fault) = self
            .fault
            .filter(|fault| number == fault.operation || (fault.is_lasting && number > fault.operation))
        {
            notes.failed.get_or_insert((
                relative.clone(),
                matches!(operation, Operation::Sync(_) | Operation::SyncDirectory(_)),
            ));
            match operation {
                Operation::Write { offset, bytes } if fault.is_short && number == fault.operation => {
                    let half = &bytes[..bytes.len() / 2];
                    std::fs::OpenOptions::new().write(true).open(path)?.write_all_at(half, offset)?;
                    notes.push(relative, Action::Write(offset as usize, half.into()));
                }
                Operation::Sync(_) if !fault.is_lasting => notes.push(relative, Action::DropDirtyPages),
                _ => {}
            }
            return Err(fault.kind.into());
        }
        let action = match operation {
            Operation::Read => return Ok(()),
            Operation::Create => Action::Create,
            Operation::CreateDirectory => Action::CreateDirectory,
            Operation::Write { offset, bytes } => Action::Write(offset as usize, bytes.into()),
            Operation::SetLength(length) => Action::SetLength(length as usize),
            Operation::Sync(site) | Operation::SyncDirectory(site) => Action::Sync(site),
            Operation::Rename { to } => Action::Rename(self.relative(to)),
            Operation::Remove => Action::Remove,
        };
        notes.push(relative, action);
        Ok(())
    }
}
