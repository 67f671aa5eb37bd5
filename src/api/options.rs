//! The settings of one handle, and all the ways to get one.

use std::io::{BufReader, Read};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::handle::Handle;
use super::salvage::Salvage;
use crate::engine::session::{Group, Settings};
use crate::engine::state::Config;
use crate::engine::upkeep::check::check_files;
use crate::engine::upkeep::snapshot::{STREAM, SnapshotReader};
use crate::engine::upkeep::{Inspection, Request};
use crate::progress::Watcher;
use crate::store::{
    Creation, Directory, Folder, FolderLock, Follower, Guest, State, while_in_use, write_generation,
};
use crate::vector::CustomMetric;
use crate::{Database, Error, Progress, Report, Result, Schema, Task, Vector};

/// How to open a database. Unlike the [`Schema`], none of this is stored.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("shop.db");
/// use knndb::{Metric, Options, Schema};
///
/// let db = Options::new().memory(256 << 20).threads(2).create(&path, Schema::new(384, Metric::Cosine))?;
/// db.close()?;
/// let db = Options::new().read_only(true).open(&path)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub(crate) settings: Settings,
    watcher: Watcher,
    overwrite: bool,
}

impl Options {
    /// The defaults: writable, durable commits, every core, and up to 2 GiB of memory.
    pub fn new() -> Self {
        Self::default()
    }

    /// Opens without changing any file, even after a crash, and so works on read-only media. Any number of
    /// read-only handles, in any processes, may read beside one writer, and each call sees its latest commit.
    #[must_use]
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.settings.read_only = read_only;
        self
    }

    /// Sets the budget, at least 4 MiB, for all caches and unwritten changes. Memory is taken only
    /// as it is needed. Mapped files do not count: the system may drop their pages at any time.
    ///
    /// The default is 2 GiB, or a quarter of the limit of the process's container if that is less.
    #[must_use]
    pub fn memory(mut self, bytes: usize) -> Self {
        self.settings.memory = Some(bytes.min(usize::MAX / 4));
        self.regrouped()
    }

    /// Sets how many threads, from 1 to 1,024, work on a transaction, a batch of queries or an
    /// exact search. The graph is the same on any number. Checkpoints and compaction have one more.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.settings.threads = Some(threads);
        self.regrouped()
    }

    /// With `true`, all handles that are opened through these options or their clones have one set of threads,
    /// and divide one memory budget by their databases' sizes. A clone that is then given another budget or
    /// number of threads starts a group of its own.
    #[must_use]
    pub fn share_resources(mut self, share: bool) -> Self {
        self.settings.group = share.then(Group::default);
        self
    }

    fn regrouped(self) -> Self {
        let is_shared = self.settings.group.is_some();
        self.share_resources(is_shared)
    }

    /// With `false`, a commit does not wait for the disk. A power cut may then lose the commits
    /// since the last [`Database::flush`], though never part of one. A killed process loses none.
    #[must_use]
    pub fn sync_commits(mut self, sync_commits: bool) -> Self {
        self.settings.skips_syncs = !sync_commits;
        self
    }

    /// With `true`, every row is linked by the online insertion. Otherwise a transaction that is large beside the
    /// database links its rows in dense blocks, which is several times quicker.
    #[must_use]
    pub fn online(mut self, online: bool) -> Self {
        self.settings.online = online;
        self
    }

    /// Waits up to this long for a database that is in use, before failing with [`Error::InUse`].
    #[must_use]
    pub fn wait(mut self, wait: Duration) -> Self {
        self.settings.wait = wait;
        self
    }

    /// With `true`, a restore replaces the database at its path, once the snapshot has been verified. That
    /// directory must hold nothing else, and no handle may have it open.
    #[must_use]
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// Has restores and checks, and the handles that are opened, report to `callback` as
    /// [`Database::with_progress`] describes.
    #[must_use]
    pub fn progress(self, callback: impl Fn(Progress) -> ControlFlow<()> + Send + Sync + 'static) -> Self {
        Self { watcher: Watcher::new(callback), ..self }
    }

    /// Supplies the function of a [`Metric::Custom`](crate::Metric::Custom). It must be symmetric,
    /// give finite results, and stay the same for as long as the name does.
    ///
    /// Opening fails if the database's metric has another name. Opening without the function works,
    /// and only calls that need a distance fail.
    #[must_use]
    pub fn custom_metric(
        mut self,
        name: &str,
        function: impl Fn(&Vector<'_>, &Vector<'_>) -> f32 + Send + Sync + 'static,
    ) -> Self {
        self.settings.custom_metric = Some(CustomMetric { name: name.into(), function: Arc::new(function) });
        self
    }

    /// Makes a new, empty database. `path` must be absent or an empty directory.
    pub fn create(&self, path: impl AsRef<Path>, schema: Schema) -> Result<Database> {
        while_in_use(self.settings.wait, || self.try_create(path.as_ref(), &schema))
    }

    /// Opens a database, and recovers it if its last writer crashed. Computes no distance.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Database> {
        while_in_use(self.settings.wait, || self.try_open(path.as_ref(), None))
    }

    /// Opens a database, or makes it if there is none.
    ///
    /// One that exists keeps its insert effort and propagation depth. If it differs from `schema` in
    /// anything else, this fails with [`Error::InvalidSettings`].
    pub fn open_or_create(&self, path: impl AsRef<Path>, schema: Schema) -> Result<Database> {
        let path = path.as_ref();
        while_in_use(self.settings.wait, || match self.try_open(path, Some(&schema)) {
            Err(Error::NotFound { .. }) => match self.try_create(path, &schema) {
                // Another may have made it meanwhile.
                Err(exists @ Error::AlreadyExists { .. }) => match self.try_open(path, Some(&schema)) {
                    Err(Error::NotFound { .. }) => Err(exists),
                    opened => opened,
                },
                created => created,
            },
            opened => opened,
        })
    }

    /// Makes a new database from a snapshot file, as [`restore_from`](Self::restore_from) does.
    pub fn restore(&self, snapshot: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<Database> {
        let file = std::fs::File::open(&snapshot).map_err(|error| Error::io(snapshot.as_ref(), error))?;
        let size = file.metadata().ok().filter(|found| found.is_file()).map(|found| found.len());
        self.restore_named(BufReader::new(file), (snapshot.as_ref(), size), path.as_ref())
    }

    /// Makes a new database from a snapshot, which it reads to its end and verifies. The database
    /// has the same items and the same graph, and appears whole or not at all. `path` must be
    /// absent or an empty directory, unless [`overwrite`](Self::overwrite) is on.
    pub fn restore_from(&self, snapshot: impl Read, path: impl AsRef<Path>) -> Result<Database> {
        self.restore_named(snapshot, (Path::new(STREAM), None), path.as_ref())
    }

    /// Verifies every checksum and every invariant of the graph, and changes nothing. Damage is in
    /// the report; an error means that the check could not be made. Beside a writer, it checks the latest commit.
    pub fn check(&self, path: impl AsRef<Path>) -> Result<Report> {
        let mut report = Report::default();
        if let Some(inspection) = Inspection::begin(&self.settings, path.as_ref(), &mut report)? {
            check_files(
                &inspection.config,
                |access| inspection.follower(access),
                &mut report,
                &self.watcher,
            )?;
        }
        Ok(report)
    }

    /// Copies every intact item of a damaged database into a new one, and reports what was lost.
    /// The damaged database is not changed.
    pub fn salvage(&self, damaged: impl AsRef<Path>, new: impl AsRef<Path>) -> Result<Report> {
        let mut report = Report::default();
        let inspection = Inspection::begin(&self.settings, damaged.as_ref(), &mut report)?
            .ok_or_else(|| Error::damaged(damaged.as_ref(), "no copy of its schema is intact"))?;
        let salvage = Salvage::open(&inspection, report)?;
        let database = self.clone().read_only(false).create(new, inspection.config.schema.clone())?;
        let report = salvage.copy_into(&database)?;
        database.close()?;
        Ok(report)
    }

    fn try_open(&self, path: &Path, like: Option<&Schema>) -> Result<Database> {
        self.start(&Folder::open(&self.settings.disk, path)?, None, like)
    }

    fn try_create(&self, path: &Path, schema: &Schema) -> Result<Database> {
        schema.validate()?;
        let config = self.config(schema.clone())?;
        config.measure.require()?;
        if self.settings.read_only {
            return Err(Error::ReadOnly);
        }
        let (folder, lock) = self.creation(path, &schema.to_stored()).make(|directory| {
            write_generation(directory, schema.vector_bytes(), config.budget.tables(), |_| {
                Ok(State::default())
            })
        })?;
        drop(config);
        self.start(&folder, Some(lock), None)
    }

    fn restore_named(
        &self,
        snapshot: impl Read,
        (name, size): (&Path, Option<u64>),
        path: &Path,
    ) -> Result<Database> {
        let (mut reader, schema) = SnapshotReader::new(snapshot, name)?;
        let (stored, config) = (schema.to_stored(), self.config(schema)?);
        let fill = |directory: &Directory| {
            let meter = &mut self.watcher.begin(Task::Restore, size)?;
            write_generation(directory, config.schema.vector_bytes(), config.budget.tables(), |sink| {
                reader.read_contents(sink, meter)
            })?;
            let (mut report, guest) = (Report::default(), Arc::new(Guest::alone(directory)));
            let follower = |access| Follower::new(guest.clone(), directory, config.opening(access));
            check_files(&config, follower, &mut report, &self.watcher)?;
            report.problems.first().map_or(Ok(()), |problem| Err(Error::damaged(name, &problem.detail)))
        };
        let creation = self.creation(path, &stored);
        let (folder, lock) = if self.overwrite { creation.replace(fill)? } else { creation.make(fill)? };
        drop(config);
        self.start(&folder, Some(lock), None)
    }

    fn creation<'a>(&'a self, path: &'a Path, schema: &'a [u8]) -> Creation<'a> {
        Creation { disk: &self.settings.disk, path, schema, wait: self.settings.wait }
    }

    fn config(&self, schema: Schema) -> Result<Config> {
        self.settings.config(&*self.settings.resources()?, schema)
    }

    fn start(&self, folder: &Folder, held: Option<FolderLock>, like: Option<&Schema>) -> Result<Database> {
        let engine = Request { settings: &self.settings, folder, held, like }.open()?;
        Ok(Database { handle: Handle::new(engine, self.settings.clone(), self.watcher.clone()) })
    }
}

/// Short ways to the calls of [`Options`].
impl Database {
    /// Makes a new, empty database: [`Options::create`] with the default options.
    pub fn create(path: impl AsRef<Path>, schema: Schema) -> Result<Self> {
        Options::new().create(path, schema)
    }

    /// Opens a database: [`Options::open`] with the default options.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Opens a database, or makes it if there is none: [`Options::open_or_create`] with the default options.
    pub fn open_or_create(path: impl AsRef<Path>, schema: Schema) -> Result<Self> {
        Options::new().open_or_create(path, schema)
    }

    /// Makes a new database from a snapshot: [`Options::restore`] with the default options.
    pub fn restore(snapshot: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<Self> {
        Options::new().restore(snapshot, path)
    }

    /// Verifies a database: [`Options::check`] with the default options.
    pub fn check(path: impl AsRef<Path>) -> Result<Report> {
        Options::new().check(path)
    }
}
