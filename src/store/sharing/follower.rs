//! Reading the latest commit of a database that another process may be writing.

use std::sync::Arc;
use std::time::Duration;

use super::guest::{Guest, Sight};
use super::status::Announcement;
use crate::progress::Watcher;
use crate::store::directory::Directory;
use crate::store::image::Image;
use crate::store::log::{Record, Replay, Tally};
use crate::store::recovery::{Logs, Opening, Recovery};
use crate::store::tables::{Tables, Verification};
use crate::{Error, Result};

/// A reader starts again when a checkpoint, a compaction or a new writer comes between its steps. Each attempt
/// takes less work than any of those, so this many never fail in a row.
const MAX_ATTEMPTS: usize = 1000;

/// A recovering writer removes files before it announces anything. A reader that misses one tries this often.
const MAX_ATTEMPTS_IN_RECOVERY: usize = 20;

/// What it takes to go on from one commit of a live writer to a later one.
struct Trail {
    announcement: Announcement,
    log: Replay,
    image: Image,
}

pub(crate) struct Follower {
    pub guest: Arc<Guest>,
    /// As last seen.
    pub directory: Directory,
    opening: Opening,
    trail: Option<Trail>,
    /// The [`Guest::word`] of the last image.
    pub word: Option<u64>,
}

impl Follower {
    pub fn new(guest: Arc<Guest>, directory: &Directory, opening: Opening) -> Self {
        Self { guest, directory: directory.clone(), opening, trail: None, word: None }
    }

    /// The latest commit. It changes no file.
    pub fn latest(&mut self) -> Result<(Image, Recovery)> {
        self.attempt(|follower, sight| match follower.go_on(sight)? {
            Some(image) => Ok((image, Recovery::default())),
            None => follower.load(sight),
        })
    }

    /// As [`latest`](Self::latest), after verifying every page of the tables.
    pub fn latest_verified(&mut self, watcher: &Watcher) -> Result<(Image, Recovery)> {
        self.attempt(|follower, sight| {
            let (image, recovery) = follower.load(sight)?;
            let verification =
                if follower.guest.has_writer() { Verification::Tables } else { Verification::Everything };
            image.tables.tables.verify(verification, follower.opening.cache_bytes, watcher)?;
            Ok((image, recovery))
        })
    }

    /// An error counts only if the files stood still meanwhile.
    fn attempt<T>(&mut self, read: impl Fn(&mut Self, &Sight) -> Result<T>) -> Result<T> {
        let mut attempts = 0;
        loop {
            let sight = self.guest.look()?;
            let error = match read(self, &sight) {
                Ok(found) => {
                    self.word = sight.word();
                    return Ok(found);
                }
                Err(error @ (Error::Damaged { .. } | Error::InUse { .. })) => error,
                Err(error) => return Err(error),
            };
            attempts += 1;
            if self.guest.look()?.has_files_of(&sight) {
                let is_recovering = matches!(sight, Sight::Nobody(_)) && self.guest.has_writer();
                if !is_recovering || attempts >= MAX_ATTEMPTS_IN_RECOVERY {
                    return Err(error);
                }
                std::thread::sleep(Duration::from_millis(attempts as u64));
            } else if attempts >= MAX_ATTEMPTS {
                return Err(Error::in_use(&self.directory.folder.path));
            }
        }
    }

    /// Reads only what has been added to the logs. `None` if more than that has changed.
    fn go_on(&mut self, sight: &Sight) -> Result<Option<Image>> {
        let (Some(Trail { announcement: last, mut log, mut image }), &Sight::Writer(announcement)) =
            (self.trail.take(), sight)
        else {
            return Ok(None);
        };
        if !announcement.has_tables_of(&last) {
            return Ok(None);
        }
        let (end, mut tally) = (announcement.end(), Tally::new(*image.state(), self.opening.vector_bytes));
        let mut take_in = |log: &mut Replay| {
            log.damage().map_or(Ok(()), Err)?;
            log.index(&mut tally, |_| Ok(()))?;
            Ok::<_, Error>(log.view(tally.state))
        };
        log.read_on(end.limit_of(log.number()))?;
        image.active = take_in(&mut log)?;
        if log.number() < end.number {
            log = Replay::open(&self.directory, end.number, false, Some(end.offset))?;
            image.sealed = Some(std::mem::replace(&mut image.active, take_in(&mut log)?));
        }
        if !image.segment.grow_to(&tally.state)? {
            return Ok(None);
        }
        self.trail = Some(Trail { announcement, log, image: image.clone() });
        Ok(Some(image))
    }

    fn load(&mut self, sight: &Sight) -> Result<(Image, Recovery)> {
        let announcement = match *sight {
            Sight::Writer(announcement) => Some(announcement),
            Sight::Nobody(_) => None,
        };
        let directory = self.current_directory(announcement)?;
        let confirm = || match self.guest.look()?.has_files_of(sight) {
            true => Ok(()),
            false => Err(Error::in_use(&directory.folder.path)),
        };
        let root = announcement.map(|announcement| announcement.root);
        let tables =
            Arc::new(Tables::open_pinned(&directory, root, self.opening.cache_bytes, &confirm)?).view()?;
        let end = announcement.map(|announcement| announcement.end());
        let (mut logs, recovery) = self.opening.scan_logs(&directory, tables.checkpoint.next_log, end)?;
        if announcement.is_none() || !recovery.damage.is_empty() {
            // A new writer's last frames may yet be undone, and a log that it removed is no damage.
            confirm()?;
        }
        if logs.active.is_in_doubt() {
            logs.active.make_durable(&directory)?;
        }
        let image = self.opening.assemble(&directory, tables, &mut logs)?;
        let Logs { active: log, .. } = logs;
        self.trail = announcement.map(|announcement| Trail { announcement, log, image: image.clone() });
        self.directory = directory;
        Ok((image, recovery))
    }

    /// A damaged manifest is for whoever opened the directory to report.
    fn current_directory(&self, announcement: Option<Announcement>) -> Result<Directory> {
        let found = match Directory::open(&self.directory.folder) {
            Ok(found) if found.database == self.directory.database => found,
            Ok(_) | Err(Error::Damaged { .. } | Error::NotFound { .. }) => self.directory.clone(),
            Err(error) => return Err(error),
        };
        Ok(announcement
            .map_or(found.clone(), |announcement| found.at_generation(announcement.generation.get())))
    }
}

impl Image {
    /// Whether its slots are those of `earlier`, which is an earlier state of the same database.
    pub fn continues(&self, earlier: &Self) -> bool {
        self.generation == earlier.generation && self.state().commits >= earlier.state().commits
    }

    /// Visits the records that lead here from an image that this one [`continues`](Self::continues). Returns
    /// false if a checkpoint has taken some out of reach.
    pub fn visit_records_since(&self, earlier: &Self, mut visit: impl FnMut(Record<'_>)) -> Result<bool> {
        let checkpoint = &self.tables.checkpoint;
        if checkpoint.next_log > earlier.active.number() {
            let commits = earlier.state().commits + earlier.active.read_on(&mut visit)?;
            if commits != checkpoint.state.commits {
                return Ok(false);
            }
        }
        self.records_since(earlier).for_each(visit);
        Ok(true)
    }
}
