//! The `status` file: what it says, and what its locks mean. It is never synced, and is believed only while
//! its writer lives.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout};

use crate::store::directory::STATUS;
use crate::store::disk::{File, Folder, Mode};
use crate::store::header::{checksum, seal, unseal};
use crate::store::image::Image;
use crate::store::recovery::LogEnd;
use crate::store::tables::Root;
use crate::{Error, Result};

/// Held exclusively by the writer, and shared by readers that cannot follow one.
pub(super) const WRITER: u64 = 1 << 30;
/// Held by the writer from its first announcement on.
pub(super) const ANNOUNCING: u64 = WRITER + 2;
/// Shared by the readers that follow, and held exclusively by a writer that cannot be followed.
pub(super) const FOLLOWING: u64 = WRITER + 4;

/// The latest state that readers may see.
#[derive(Clone, Copy, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct Announcement {
    /// Counts on from `session`.
    pub turn: U64,
    /// Drawn at random by each writer.
    pub session: U64,
    pub generation: U64,
    log: U64,
    offset: U64,
    pub root: Root,
    checksum: U32,
}

impl Announcement {
    pub fn new(image: &Image, session: u64, turn: u64, database: u64) -> Self {
        let mut announcement = Self {
            turn: turn.into(),
            session: session.into(),
            generation: image.generation.into(),
            log: image.active.number().into(),
            offset: (image.active.end() as u64).into(),
            root: image.tables.root,
            checksum: 0.into(),
        };
        seal(database as u32, announcement.as_mut_bytes());
        announcement
    }

    /// Whatever the file holds.
    pub fn read(file: &File) -> Result<Self> {
        let mut announcement = Self::new_zeroed();
        file.read(0, announcement.as_mut_bytes())?;
        Ok(announcement)
    }

    pub fn is_intact(&self, database: u64) -> bool {
        unseal(database as u32, self.as_bytes()).is_some()
    }

    pub fn end(&self) -> LogEnd {
        LogEnd { number: self.log.get(), offset: self.offset.get() as usize }
    }

    pub fn has_tables_of(&self, other: &Self) -> bool {
        (self.session, self.generation, self.root) == (other.session, other.generation, other.root)
    }
}

/// Who last took the writer's lock. It follows the announcement, and ends the file.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Holder {
    process: U32,
    /// The checksum of the host's name, from the process's id.
    host: U32,
}

const HOLDER_OFFSET: u64 = size_of::<Announcement>() as u64;
pub(super) const STATUS_BYTES: u64 = HOLDER_OFFSET + size_of::<Holder>() as u64;

fn host(process: u32) -> u32 {
    checksum(process, rustix::system::uname().nodename().to_bytes())
}

pub(super) fn sign(file: &File) -> Result<()> {
    let process = std::process::id();
    file.write(HOLDER_OFFSET, Holder { process: process.into(), host: host(process).into() }.as_bytes())
}

/// `None` if there is no such file.
pub(super) fn open(folder: &Folder, writable: bool) -> Result<Option<File>> {
    match folder.open_file(STATUS, writable) {
        Err(Error::Damaged { .. }) => Ok(None),
        opened => opened.map(Some),
    }
}

pub(super) fn is_held_exclusively(file: &File, byte: u64) -> Result<bool> {
    file.would_refuse(byte..byte + 1, Mode::Shared)
}

/// Whether a writer of this or a later release has the database.
pub(super) fn has_writer(folder: &Folder) -> Result<bool> {
    open(folder, false)?.map_or(Ok(false), |file| is_held_exclusively(&file, WRITER))
}

/// Names the writer's process if it can.
pub(super) fn in_use(folder: &Folder) -> Error {
    let find = || {
        let (file, mut holder) = (open(folder, false).ok()??, Holder::new_zeroed());
        file.read(HOLDER_OFFSET, holder.as_mut_bytes()).ok()?;
        let process = holder.process.get();
        (is_held_exclusively(&file, WRITER).ok()? && holder.host == host(process)).then_some(process)
    };
    Error::InUse { path: folder.path.to_path_buf(), process: find() }
}
