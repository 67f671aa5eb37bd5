//! The settings of one handle, and all the ways to get one.

use std::io::{BufReader, Read};
use std::path::Path;
use std::sync::Arc;

use super::salvage::Salvage;
use crate::engine::state::{Budget, Config};
use crate::engine::upkeep::check::check_files;
use crate::engine::upkeep::snapshot::{STREAM, SnapshotReader};
use crate::store::{Directory, Disk, Lock, State, write_generation};
use crate::vector::{CustomMetric, Measure};
use crate::{Database, Error, Report, Result, Schema, Vector};

const DEFAULT_MEMORY: usize = 2 << 30;
const MIN_MEMORY: usize = 4 << 20;
const MAX_THREADS: usize = 1024;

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
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) budget: Budget,
    threads: Option<usize>,
    pub(crate) sync_commits: bool,
    custom_metric: Option<CustomMetric>,
    pub(crate) disk: Disk,
    /// Whether a thread runs the checkpoints and compactions that fall due.
    pub(crate) maintenance_thread: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            budget: Budget { total: DEFAULT_MEMORY, read_only: false, miniature: false },
            threads: None,
            sync_commits: true,
            custom_metric: None,
            disk: Disk::default(),
            maintenance_thread: true,
        }
    }
}

impl Options {
    /// The defaults: writable, durable commits, every core, and up to 2 GiB of memory.
    pub fn new() -> Self {
        Self::default()
    }

    /// Opens without changing any file, even after a crash, and so works on read-only media. Any
    /// number of read-only handles may share a database, but not with a writable one.
    #[must_use]
    pub fn read_only(mut self, read_only: bool) -> Self {
        self.budget.read_only = read_only;
        self
    }

    /// Sets the budget, at least 4 MiB, for all caches and unwritten changes. Memory is taken only
    /// as it is needed. Mapped files do not count: the system may drop their pages at any time.
    #[must_use]
    pub fn memory(mut self, bytes: usize) -> Self {
        self.budget.total = bytes.min(usize::MAX / 4);
        self
    }

    /// Sets how many threads, from 1 to 1,024, work on a transaction, a batch of queries or an
    /// exact search. The graph is the same on any number. Checkpoints and compaction have one more.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// With `false`, a commit does not wait for the disk. A power cut may then lose the commits
    /// since the last [`Database::flush`], though never part of one. A killed process loses none.
    #[must_use]
    pub fn sync_commits(self, sync_commits: bool) -> Self {
        Self { sync_commits, ..self }
    }

    /// Supplies the function of a [`Metric::Custom`](crate::Metric::Custom). It must be symmetric,
    /// give finite results, and stay the same for as long as the name does.
    ///
    /// Opening fails if the database's metric has another name. Opening without the function works,
    /// and only calls that need a distance fail.
    #[must_use]
    pub fn custom_metric(
        self,
        name: &str,
        function: impl Fn(&Vector<'_>, &Vector<'_>) -> f32 + Send + Sync + 'static,
    ) -> Self {
        Self { custom_metric: Some(CustomMetric { name: name.into(), function: Arc::new(function) }), ..self }
    }

    /// Makes a new, empty database. `path` must be absent or an empty directory.
    pub fn create(&self, path: impl AsRef<Path>, schema: Schema) -> Result<Database> {
        schema.validate()?;
        let config = self.config(schema)?;
        config.measure.require()?;
        if self.budget.read_only {
            return Err(Error::ReadOnly);
        }
        let lock = Directory::create(&self.disk, path.as_ref(), &config.schema.to_stored(), |directory| {
            write_generation(directory, config.schema.vector_bytes(), self.budget.tables(), |_| {
                Ok(State::default())
            })
        })?;
        self.open_locked(path.as_ref(), lock)
    }

    /// Opens a database, and recovers it if its last writer crashed. Computes no distance.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Database> {
        self.open_locked(path.as_ref(), self.disk.lock(path.as_ref(), !self.budget.read_only)?)
    }

    /// Opens a database, or makes it if there is none.
    ///
    /// One that exists keeps its insert effort and propagation depth. If it differs from `schema` in
    /// anything else, this fails with [`Error::InvalidSettings`].
    pub fn open_or_create(&self, path: impl AsRef<Path>, schema: Schema) -> Result<Database> {
        let database = match self.open(&path) {
            Err(Error::NotFound { .. }) => return self.create(path, schema),
            opened => opened?,
        };
        database.schema().require_like(&schema)?;
        Ok(database)
    }

    /// Makes a new database from a snapshot file, as [`restore_from`](Self::restore_from) does.
    pub fn restore(&self, snapshot: impl AsRef<Path>, path: impl AsRef<Path>) -> Result<Database> {
        let file = std::fs::File::open(&snapshot).map_err(|error| Error::io(snapshot.as_ref(), error))?;
        self.restore_named(BufReader::new(file), snapshot.as_ref(), path.as_ref())
    }

    /// Makes a new database from a snapshot, which it reads to its end and verifies. The database
    /// has the same items and the same graph, and appears whole or not at all. `path` must be
    /// absent or an empty directory.
    pub fn restore_from(&self, snapshot: impl Read, path: impl AsRef<Path>) -> Result<Database> {
        self.restore_named(snapshot, Path::new(STREAM), path.as_ref())
    }

    /// Verifies every checksum and every invariant of the graph, and changes nothing. Damage is in
    /// the report; an error means that the check could not be made.
    pub fn check(&self, path: impl AsRef<Path>) -> Result<Report> {
        let mut report = Report::default();
        let (_lock, found) = self.inspect(path.as_ref(), &mut report)?;
        if let Some((config, directory)) = found {
            check_files(&config, &directory, &mut report)?;
        }
        Ok(report)
    }

    /// Copies every intact item of a damaged database into a new one, and reports what was lost.
    /// The damaged database is not changed.
    pub fn salvage(&self, damaged: impl AsRef<Path>, new: impl AsRef<Path>) -> Result<Report> {
        let mut report = Report::default();
        let (_lock, found) = self.inspect(damaged.as_ref(), &mut report)?;
        let (config, directory) =
            found.ok_or_else(|| Error::damaged(damaged.as_ref(), "no copy of its schema is intact"))?;
        let salvage = Salvage::open(&config, &directory, report)?;
        let database = self.clone().read_only(false).create(new, config.schema.clone())?;
        let report = salvage.copy_into(&database)?;
        database.close()?;
        Ok(report)
    }

    fn restore_named(&self, snapshot: impl Read, name: &Path, path: &Path) -> Result<Database> {
        let (mut reader, schema) = SnapshotReader::new(snapshot, name)?;
        let config = self.config(schema)?;
        let made = Directory::create(&self.disk, path, &config.schema.to_stored(), |directory| {
            write_generation(directory, config.schema.vector_bytes(), self.budget.tables(), |sink| {
                reader.read_contents(sink)
            })?;
            let mut report = Report::default();
            check_files(&config, directory, &mut report)?;
            report.problems.first().map_or(Ok(()), |problem| Err(Error::damaged(name, &problem.detail)))
        });
        self.open_locked(path, made?)
    }

    /// Finds the schema and the files of a database that may be damaged.
    fn inspect(&self, path: &Path, report: &mut Report) -> Result<(Lock, Option<(Config, Directory)>)> {
        let lock = self.disk.lock(path, false)?;
        let directory = match report.note(None, Directory::open(&self.disk, path))? {
            Some(directory) => Some(directory),
            None => Directory::open_without_manifest(&self.disk, path)?,
        };
        let Some(directory) = directory else { return Ok((lock, None)) };
        Ok((lock, report.note(None, self.config_of(&directory))?.map(|config| (config, directory))))
    }

    fn open_locked(&self, path: &Path, lock: Lock) -> Result<Database> {
        // The handle must outlive a change of the working directory.
        let path = std::path::absolute(path).map_err(|error| Error::io(path, error))?;
        let directory = Directory::open(&self.disk, &path)?;
        let settings = (self.thread_count(), self.sync_commits, self.maintenance_thread);
        Database::start(settings, self.config_of(&directory)?, directory, lock)
    }

    fn config_of(&self, directory: &Directory) -> Result<Config> {
        let schema = Schema::from_stored(&directory.schema);
        self.config(
            schema.ok_or_else(|| Error::damaged(&directory.manifest_path(), "its schema makes no sense"))?,
        )
    }

    fn config(&self, schema: Schema) -> Result<Config> {
        if self.budget.total < MIN_MEMORY {
            return Err(Error::InvalidSettings(format!(
                "the memory budget must be at least 4 MiB, found {} bytes",
                self.budget.total
            )));
        }
        if let Some(threads) = self.threads.filter(|threads| !(1..=MAX_THREADS).contains(threads)) {
            return Err(Error::InvalidSettings(format!(
                "threads must be from 1 to {MAX_THREADS}, found {threads}"
            )));
        }
        let measure = Measure::new(schema.element, &schema.metric, self.custom_metric.as_ref())?;
        Ok(Config { schema, measure, budget: self.budget, distance_computations: 0.into() })
    }

    pub(crate) fn thread_count(&self) -> usize {
        self.threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from))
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

    /// Verifies a database that no writer has open: [`Options::check`] with the default options.
    pub fn check(path: impl AsRef<Path>) -> Result<Report> {
        Options::new().check(path)
    }
}
