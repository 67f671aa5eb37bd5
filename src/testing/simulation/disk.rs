//! The simulated disk as an application sees it.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use tempfile::TempDir;

use super::file_system::FileSystem;
use super::recorder::{Action, Event, Fault, Recorder};
use crate::{Error, Options, Result};

/// A disk that shows what a crash at any moment would have left. Needs the feature `testing`.
///
/// Run a workload on it through [`Options::simulated_disk`], then go through its [`moments`](Self::moments).
/// Only knndb's own files are simulated. The same workload on one thread gives the same moments.
///
/// ```
/// use knndb::{Metric, Options, Schema, SimulatedDisk};
///
/// let open = |disk: &SimulatedDisk| {
///     Options::new().simulated_disk(disk).open_or_create(disk.path().join("db"), Schema::new(1, Metric::L2))
/// };
/// let disk = SimulatedDisk::new()?;
/// let db = open(&disk)?;
/// let mut tx = db.begin_write()?;
/// tx.insert(7, &[0.5f32])?;
/// tx.commit()?;
/// disk.mark(1);
/// db.close()?;
///
/// for (seed, moment) in (0..).zip(disk.moments()) {
///     let after = moment.power_cut(seed)?;
///     assert!(open(&after)?.len() >= moment.mark(), "{moment}");
/// }
/// # Ok::<(), knndb::Error>(())
/// ```
pub struct SimulatedDisk {
    root: TempDir,
    start: FileSystem,
    pub(crate) recorder: Arc<Recorder>,
}

impl SimulatedDisk {
    /// An empty disk. It lives in a temporary directory, which is removed when it is dropped.
    pub fn new() -> Result<Self> {
        Self::holding(FileSystem::default(), 0)
    }

    pub(crate) fn holding(start: FileSystem, mark: u64) -> Result<Self> {
        let temporary = std::env::temp_dir();
        let root = temporary
            .canonicalize()
            .and_then(tempfile::tempdir_in)
            .map_err(|error| Error::io(&temporary, error))?;
        start.materialize(root.path()).map_err(|error| Error::io(root.path(), error))?;
        Ok(Self { recorder: Recorder::new(root.path(), mark), root, start })
    }

    /// The directory under which databases and snapshots must lie.
    pub fn path(&self) -> &Path {
        self.root.path()
    }

    /// Notes how far the application has come, such as how many commits have returned. Each later
    /// [`Moment`] gives this number back.
    pub fn mark(&self, mark: u64) {
        self.recorder.notes.lock().mark = mark;
    }

    /// How many operations there have been, reads included.
    pub fn operations(&self) -> u64 {
        self.recorder.notes.lock().operations
    }

    /// Arranges an I/O error, in place of any earlier one.
    pub fn fail(&self, fault: Fault) {
        self.recorder.notes.lock().fault = Some(fault);
    }

    /// The moment before each change so far, and then the present one.
    pub fn moments(&self) -> impl Iterator<Item = Moment> + use<> {
        let notes = self.recorder.notes.lock();
        let (mut files, ignored, last_mark) = (self.start.clone(), notes.ignored, notes.mark);
        notes.events.clone().into_iter().map(Some).chain([None]).map(move |next| {
            let before = files.clone();
            if let Some(event) = next
                .as_ref()
                .filter(|event| !matches!(event.action, Action::Sync(site) if Some(site) == ignored))
            {
                files.apply(event);
            }
            Moment { files: before, mark: next.as_ref().map_or(last_mark, |event| event.mark), next }
        })
    }
}

impl fmt::Debug for SimulatedDisk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SimulatedDisk").field("path", &self.path()).finish_non_exhaustive()
    }
}

impl Options {
    /// Uses `disk`, and makes logs and queues fill after a few items, so that a short workload meets checkpoints.
    /// Maintenance then has no thread: it runs when a write needs room, at closing, and when it is called.
    #[must_use]
    pub fn simulated_disk(mut self, disk: &SimulatedDisk) -> Self {
        self.settings.disk.monitor = Some(disk.recorder.clone());
        (self.settings.miniature, self.settings.lacks_background) = (true, true);
        self
    }
}

/// A point between two operations of a [`SimulatedDisk`]. It displays as the operation that comes next.
#[derive(Clone)]
pub struct Moment {
    files: FileSystem,
    mark: u64,
    pub(crate) next: Option<Event>,
}

impl Moment {
    /// The number that was last given to [`SimulatedDisk::mark`], or 0.
    pub fn mark(&self) -> u64 {
        self.mark
    }

    /// What the next process would find if this one were killed now. What was not synced is still there, and a
    /// later power cut may still take it.
    pub fn kill(&self) -> Result<SimulatedDisk> {
        SimulatedDisk::holding(self.files.clone(), self.mark)
    }

    /// What a power cut now may leave. `seed` decides which unsynced sectors and names are kept, lost or garbled.
    pub fn power_cut(&self, seed: u64) -> Result<SimulatedDisk> {
        SimulatedDisk::holding(self.files.after_power_cut(&mut fastrand::Rng::with_seed(seed)), self.mark)
    }
}

impl fmt::Display for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Event { path, action, .. }) = &self.next else { return f.write_str("at the end") };
        let doing = match action {
            Action::Create | Action::CreateDirectory => "creating",
            Action::Write(..) => "writing to",
            Action::SetLength(_) => "resizing",
            Action::Sync(_) => "syncing",
            Action::FailedSync(_) => "failing to sync",
            Action::Rename(_) | Action::Exchange(_) => "renaming",
            Action::Remove => "removing",
        };
        write!(f, "before {doing} ./{}", path.display())
    }
}

impl fmt::Debug for Moment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Moment({self}, mark {})", self.mark)
    }
}
