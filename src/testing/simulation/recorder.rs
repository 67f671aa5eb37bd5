//! Noting every operation on the disk, and failing a chosen one.

use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::store::{Monitor, Operation, Site};
use crate::system::Mutex;

#[derive(Clone, Debug)]
pub(crate) enum Action {
    Create,
    CreateDirectory,
    Write(usize, Arc<[u8]>),
    SetLength(usize),
    Sync(Site),
    /// As on Linux, the pages stay readable and count as written, though only some were. The number decides which.
    FailedSync(u64),
    Rename(PathBuf),
    Exchange(PathBuf),
    Remove,
}

#[derive(Clone, Debug)]
pub(crate) struct Event {
    pub path: PathBuf,
    pub action: Action,
    /// The application's, just before this.
    pub mark: u64,
}

/// An I/O error for a [`SimulatedDisk`](crate::SimulatedDisk) to make.
#[derive(Clone, Copy, Debug)]
pub struct Fault {
    operation: u64,
    kind: ErrorKind,
    is_short: bool,
    pub(crate) is_lasting: bool,
    awaits_sync: bool,
}

impl Fault {
    /// Fails one operation, counted from 0 as [`SimulatedDisk::operations`](crate::SimulatedDisk::operations) does.
    ///
    /// If that is a sync, what it covered stays readable until a power cut, but only some of it is on the disk.
    pub fn at(operation: u64) -> Self {
        Self { operation, kind: ErrorKind::Other, is_short: false, is_lasting: false, awaits_sync: false }
    }

    /// Fails the first sync of a file from that operation on.
    pub fn at_sync_from(operation: u64) -> Self {
        Self { awaits_sync: true, ..Self::at(operation) }
    }

    /// Sets the kind of error, such as [`ErrorKind::StorageFull`].
    #[must_use]
    pub fn kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    /// Lets a write get half its bytes out before it fails.
    #[must_use]
    pub fn short(self, is_short: bool) -> Self {
        Self { is_short, ..self }
    }

    /// Makes all later operations fail too.
    #[must_use]
    pub fn lasting(self, is_lasting: bool) -> Self {
        Self { is_lasting, ..self }
    }
}

/// The first operation that was made to fail.
#[derive(Clone)]
#[cfg_attr(not(test), expect(dead_code, reason = "only our own tests judge how a failure was met"))]
pub(crate) struct Failure {
    pub path: PathBuf,
    pub was_sync: bool,
    /// The events, and the operations, up to and including it.
    pub events: usize,
    pub operations: u64,
}

#[derive(Default)]
pub(crate) struct Notes {
    pub events: Vec<Event>,
    pub operations: u64,
    pub mark: u64,
    pub fault: Option<Fault>,
    pub failure: Option<Failure>,
    /// A sync that is to have no effect.
    pub ignored: Option<Site>,
}

/// Runs before each operation, on its thread. It is told whether that changes anything.
pub(crate) type Hook = Arc<dyn Fn(bool) + Send + Sync>;

pub(crate) struct Recorder {
    root: PathBuf,
    pub notes: Mutex<Notes>,
    pub hook: Mutex<Option<Hook>>,
}

impl std::fmt::Debug for Recorder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.root.fmt(f)
    }
}

impl Recorder {
    pub fn new(root: &Path, mark: u64) -> Arc<Self> {
        Arc::new(Self {
            root: root.into(),
            notes: Mutex::new(Notes { mark, ..Notes::default() }),
            hook: Mutex::default(),
        })
    }

    fn relative(&self, path: &Path) -> PathBuf {
        path.strip_prefix(&self.root).unwrap_or(path).into()
    }

    fn fail(&self, notes: &mut Notes, fault: Fault, path: &Path, operation: Operation<'_>) -> io::Result<()> {
        match operation {
            Operation::Write { offset, bytes } if fault.is_short && notes.failure.is_none() => {
                let half = &bytes[..bytes.len() / 2];
                std::fs::OpenOptions::new().write(true).open(path)?.write_all_at(half, offset)?;
                notes.push(self.relative(path), Action::Write(offset as usize, half.into()));
            }
            Operation::Sync(_) => notes.push(self.relative(path), Action::FailedSync(notes.operations)),
            _ => {}
        }
        let was_sync = matches!(operation, Operation::Sync(_) | Operation::SyncDirectory(_));
        let failure = Failure {
            path: self.relative(path),
            was_sync,
            events: notes.events.len(),
            operations: notes.operations,
        };
        notes.failure.get_or_insert(failure);
        notes.fault = notes.fault.filter(|_| fault.is_lasting).map(|_| Fault { awaits_sync: false, ..fault });
        Err(fault.kind.into())
    }
}

impl Notes {
    fn push(&mut self, path: PathBuf, action: Action) {
        self.events.push(Event { path, action, mark: self.mark });
    }
}

impl Monitor for Recorder {
    fn before(&self, path: &Path, operation: Operation<'_>) -> io::Result<()> {
        if matches!(operation, Operation::Create | Operation::CreateDirectory)
            && !path.starts_with(&self.root)
        {
            return Err(io::Error::other("this is not on the simulated disk"));
        }
        let hook = self.hook.lock().clone();
        if let Some(hook) = hook {
            hook(!matches!(operation, Operation::Read));
        }
        let notes = &mut *self.notes.lock();
        notes.operations += 1;
        let is_due = |fault: &Fault| {
            notes.operations > fault.operation
                && (!fault.awaits_sync || matches!(operation, Operation::Sync(_)))
        };
        if let Some(fault) = notes.fault.filter(is_due) {
            return self.fail(notes, fault, path, operation);
        }
        let action = match operation {
            Operation::Read => return Ok(()),
            Operation::Create => Action::Create,
            Operation::CreateDirectory => Action::CreateDirectory,
            Operation::Write { offset, bytes } => Action::Write(offset as usize, bytes.into()),
            Operation::SetLength(length) => Action::SetLength(length as usize),
            Operation::Sync(site) | Operation::SyncDirectory(site) => Action::Sync(site),
            Operation::Rename { to } => Action::Rename(self.relative(to)),
            Operation::Exchange { with } => Action::Exchange(self.relative(with)),
            Operation::Remove => Action::Remove,
        };
        notes.push(self.relative(path), action);
        Ok(())
    }
}
