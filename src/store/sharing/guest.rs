//! A reader's standing with the writers: it follows them, or it keeps them out.

use std::sync::OnceLock;
use std::time::Duration;

use super::status::{self, ANNOUNCING, Announcement, FOLLOWING, STATUS_BYTES, WRITER};
use crate::Result;
use crate::store::directory::Directory;
use crate::store::disk::{Attempt, File, Folder, FolderLock, Medium, Mode, SharedWord};
use crate::system::{Deadline, Mutex};

/// The first format whose writers announce their commits.
const FIRST_ANNOUNCED_VERSION: u32 = 2;

/// How long a reader waits for a writer that is just making the database one that can be followed.
const UPGRADE: Duration = Duration::from_secs(30);

/// How long an announcement may stay torn. It is written by one system call.
const TORN: Duration = Duration::from_secs(2);

/// What a reader sees of the writer.
#[derive(Clone, Copy, PartialEq)]
#[expect(clippy::large_enum_variant, reason = "read before every call, which should not allocate")]
pub(super) enum Sight {
    Writer(Announcement),
    /// None has announced itself. The word is what the file begins with, and the next will change it.
    Nobody(Option<u64>),
}

impl Sight {
    pub fn word(&self) -> Option<u64> {
        match self {
            Self::Writer(announcement) => Some(announcement.turn.get()),
            Self::Nobody(word) => *word,
        }
    }

    /// Whether the tables that were the latest at `earlier` still are, and no log has been removed since.
    pub fn has_files_of(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::Writer(now), Self::Writer(then)) => now.has_tables_of(then),
            _ => self == earlier,
        }
    }
}

struct Line {
    status: File,
    first_word: SharedWord,
}

pub(crate) struct Guest {
    folder: Folder,
    database: u64,
    /// There once writers can be followed.
    line: OnceLock<Line>,
    /// Until then, what keeps them out: on this host, and on others.
    barriers: Mutex<Option<(FolderLock, Option<File>)>>,
}

impl Guest {
    /// For a caller that has the directory's lock, so that no writer can come.
    pub fn alone(directory: &Directory) -> Self {
        Self {
            folder: directory.folder.clone(),
            database: directory.database,
            line: OnceLock::new(),
            barriers: Mutex::default(),
        }
    }

    pub fn enter(directory: &Directory) -> Result<Self> {
        let (folder, guest) = (&directory.folder, Self::alone(directory));
        let (mut version, deadline) = (directory.version, Deadline::after(UPGRADE));
        let mut has_looked_again = false;
        while !guest.connect(version)? {
            if let Some(lock) = folder.try_lock(Mode::Shared)? {
                *guest.barriers.lock() = Some((lock, guest.bar_other_hosts()?));
                break;
            }
            let is_upgrading = folder.medium() == Medium::Local && status::has_writer(folder)?;
            if (has_looked_again && !is_upgrading) || deadline.has_passed() {
                return Err(status::in_use(folder));
            }
            std::thread::sleep(Duration::from_millis(10));
            (version, has_looked_again) =
                (Directory::open(folder).map_err(|_| status::in_use(folder))?.version, true);
        }
        Ok(guest)
    }

    fn bar_other_hosts(&self) -> Result<Option<File>> {
        let status =
            if self.folder.medium() == Medium::Remote { status::open(&self.folder, false)? } else { None };
        match &status {
            Some(file) if file.try_lock(WRITER, Mode::Shared)? == Attempt::Refused => {
                Err(status::in_use(&self.folder))
            }
            _ => Ok(status),
        }
    }

    /// Returns whether writers can be followed from now on.
    fn connect(&self, version: u32) -> Result<bool> {
        if version < FIRST_ANNOUNCED_VERSION || self.folder.medium() == Medium::Remote {
            return Ok(false);
        }
        let (Some(status), Some(mapped)) =
            (status::open(&self.folder, false)?, status::open(&self.folder, false)?)
        else {
            return Ok(false);
        };
        if status.length()? < STATUS_BYTES {
            return Ok(false);
        }
        match status.try_lock(FOLLOWING, Mode::Shared)? {
            Attempt::Taken => {}
            Attempt::Refused => return Err(status::in_use(&self.folder)),
            Attempt::Unsupported => return Ok(false),
        }
        let line = Line { status, first_word: mapped.map_first_word()? };
        self.line.get_or_init(|| line);
        Ok(true)
    }

    /// Whether a writer may be at work, now or later, so that [`give_way`](Self::give_way) or following is needed.
    pub fn may_meet_writers(&self) -> bool {
        self.line.get().is_some() || self.folder.medium() == Medium::Local
    }

    /// Stops keeping writers out, if one has made it possible to follow. To be called every so often.
    pub fn give_way(&self) -> Result<()> {
        let mut barriers = self.barriers.lock();
        if barriers.is_some()
            && status::has_writer(&self.folder)?
            && self.connect(Directory::open(&self.folder)?.version)?
        {
            *barriers = None;
        }
        Ok(())
    }

    /// Changes with each announcement. It costs no system call.
    #[inline]
    pub fn word(&self) -> Option<u64> {
        self.line.get().map(|line| line.first_word.load())
    }

    pub(super) fn look(&self) -> Result<Sight> {
        let Some(Line { status, .. }) = self.line.get() else { return Ok(Sight::Nobody(None)) };
        let deadline = Deadline::after(TORN);
        loop {
            // A writer that comes after this reading changes the word, so the reader will look again.
            let before = Announcement::read(status)?;
            if !status::is_held_exclusively(status, ANNOUNCING)? {
                return Ok(Sight::Nobody(Some(before.turn.get())));
            }
            let announcement = Announcement::read(status)?;
            if announcement.is_intact(self.database) {
                return Ok(Sight::Writer(announcement));
            }
            if deadline.has_passed() {
                return Err(status.damaged("the writer's announcement fails its checksum"));
            }
            std::thread::yield_now();
        }
    }

    /// Whether a writer has the database, even one that is still recovering.
    pub(super) fn has_writer(&self) -> bool {
        self.line.get().is_some_and(|line| status::is_held_exclusively(&line.status, WRITER).unwrap_or(false))
    }

    /// Lets go of every lock, though views may keep the reader's files open.
    pub fn leave(&self) {
        *self.barriers.lock() = None;
        if let Some(line) = self.line.get() {
            line.status.unlock();
        }
    }
}
