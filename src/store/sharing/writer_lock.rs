//! Being the one writer, and telling the readers what has been written.
//!
//! There are two locks. That on the directory is all that the first release knows, and works where byte ranges
//! cannot be locked. That in the `status` file reaches other hosts.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use zerocopy::IntoBytes;

use super::status::{self, ANNOUNCING, Announcement, FOLLOWING, WRITER};
use crate::store::directory::{Directory, STATUS};
use crate::store::disk::{Attempt, File, Folder, FolderLock, Medium, Mode};
use crate::store::header::Kind;
use crate::store::image::Image;
use crate::store::tables::PINS;
use crate::system::Deadline;
use crate::{Error, Result};

/// How long readers get to notice that they can follow this writer, and let go of the directory.
const HANDOVER: Duration = Duration::from_secs(3);

const RETRY: Duration = Duration::from_millis(10);

pub(crate) struct WriterLock {
    folder: Folder,
    status: File,
    database: u64,
    session: u64,
    announced: Option<Announcement>,
    _directory: FolderLock,
}

impl WriterLock {
    /// `held` is the lock of a directory that was just made. `accept` sees the database before anything is
    /// changed, and may refuse it.
    pub fn acquire<T>(
        folder: &Folder,
        held: Option<FolderLock>,
        accept: impl FnOnce(&Directory) -> Result<T>,
    ) -> Result<(Self, Directory, T)> {
        let (lock, is_alone) =
            match held.map_or_else(|| folder.try_lock(Mode::Exclusive), |lock| Ok(Some(lock)))? {
                Some(lock) => (lock, true),
                None => (join_readers(folder)?, false),
            };
        let directory = Directory::open(folder)?;
        let accepted = accept(&directory)?;
        let status = open_status(&directory)?;
        lock_status(folder, &status, folder.medium() == Medium::Remote)?;
        status::sign(&status)?;
        // A writer on another host may have been at work until now.
        let mut directory = Directory::open(folder)?;
        let lock = if is_alone {
            lock
        } else {
            // From here on no writer of the first release can come between.
            directory.upgrade()?;
            drop(lock);
            while_in_use(HANDOVER, || {
                folder.try_lock(Mode::Exclusive)?.ok_or_else(|| Error::in_use(&folder.path))
            })?
        };
        let (database, session) =
            (directory.database, RandomState::new().hash_one(std::time::SystemTime::now()));
        let own =
            Self { folder: folder.clone(), status, database, session, announced: None, _directory: lock };
        Ok((own, directory, accepted))
    }

    /// Keeps out readers too, while a database that may be damaged is taken away.
    pub(in crate::store) fn exclude_all(folder: &Folder) -> Result<(Option<File>, FolderLock)> {
        let lock = folder.try_lock(Mode::Exclusive)?.ok_or_else(|| status::in_use(folder))?;
        let status = status::open(folder, true)?;
        if let Some(status) = &status {
            lock_status(folder, status, true)?;
        }
        Ok((status, lock))
    }

    /// Shows `image` to the readers in other processes. Its files must stay, and its tables stay in use, until the
    /// next has been announced.
    pub fn announce(&mut self, image: &Image) -> Result<()> {
        let turn = self.announced.map_or(self.session, |last| last.turn.get().wrapping_add(1));
        let next = Announcement::new(image, self.session, turn, self.database);
        self.status.write(0, next.as_bytes())?;
        if self.announced.replace(next).is_none()
            && self.status.try_lock(ANNOUNCING, Mode::Exclusive)? == Attempt::Refused
        {
            return Err(Error::in_use(&self.folder.path));
        }
        Ok(())
    }
}

impl Drop for WriterLock {
    fn drop(&mut self) {
        self.folder.forbid_writes();
    }
}

/// Shares the directory's lock with those who have it, if some of them are readers that will let go of it once
/// they can follow: those pin the tables, and the first release's readers do not.
fn join_readers(folder: &Folder) -> Result<FolderLock> {
    let has_pins = || {
        let tables =
            Directory::open(folder).and_then(|directory| directory.open_file(Kind::Tables, 0, false));
        tables.and_then(|file| file.would_refuse(PINS, Mode::Exclusive)).unwrap_or(false)
    };
    let lock =
        if folder.medium() == Medium::Local && has_pins() { folder.try_lock(Mode::Shared)? } else { None };
    lock.ok_or_else(|| status::in_use(folder))
}

/// Tries again, for as long as `wait`, while the database is in use.
pub(crate) fn while_in_use<T>(wait: Duration, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let deadline = Deadline::after(wait);
    loop {
        match attempt() {
            Err(Error::InUse { .. }) if !deadline.has_passed() => {
                std::thread::sleep(deadline.left().min(RETRY))
            }
            outcome => return outcome,
        }
    }
}

fn open_status(directory: &Directory) -> Result<File> {
    let folder = &directory.folder;
    if let Some(file) = status::open(folder, true)? {
        return Ok(file);
    }
    match folder.create_file(STATUS, directory.ownership()) {
        Err(Error::Io { source, .. }) if source.kind() == std::io::ErrorKind::AlreadyExists => {
            folder.open_file(STATUS, true)
        }
        created => created,
    }
}

fn lock_status(folder: &Folder, status: &File, shuts_out_followers: bool) -> Result<()> {
    if status.try_lock(WRITER, Mode::Exclusive)? == Attempt::Refused {
        return Err(status::in_use(folder));
    }
    if shuts_out_followers && status.try_lock(FOLLOWING, Mode::Exclusive)? == Attempt::Refused {
        return Err(Error::in_use(&folder.path));
    }
    Ok(())
}
