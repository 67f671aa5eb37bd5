//! An open directory. Its files are reached through it and never by a path, so it may be renamed, and another
//! put in its place, while a database is open.

use std::ffi::OsStr;
use std::fs::{self, TryLockError};
use std::io;
use std::os::fd::AsFd;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{self as at, AtFlags, FileType, Gid, OFlags, Stat, Uid};
use rustix::io::Errno;

use super::file::File;
use super::locks::Mode;
use super::seam::{Disk, Gate, Medium, Operation};
use crate::system::Descriptor;
use crate::{Error, Result};

const DIRECTORY: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY).union(OFlags::CLOEXEC);

/// Names can be made in a directory that its user may not read.
#[cfg(target_os = "linux")]
const UNREADABLE: OFlags = DIRECTORY.union(OFlags::PATH);
#[cfg(not(target_os = "linux"))]
const UNREADABLE: OFlags = DIRECTORY;

#[derive(Clone, Debug)]
pub(crate) struct Folder {
    gate: Arc<Gate>,
    /// For messages: where it was when it was opened.
    pub path: Arc<Path>,
    directory: Arc<Descriptor>,
}

/// The directory that holds `path`, and its name there.
pub(crate) fn split(path: &Path) -> (&Path, Option<&OsStr>) {
    (
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new(".")),
        path.file_name(),
    )
}

fn is_absent(error: &Error) -> bool {
    use io::ErrorKind::{NotADirectory, NotFound};
    matches!(error, Error::Io { source, .. } if matches!(source.kind(), NotFound | NotADirectory))
}

impl Folder {
    /// Fails with [`Error::NotFound`] if there is no directory at `path`.
    pub fn open(disk: &Disk, path: &Path) -> Result<Self> {
        let absolute = std::path::absolute(path).unwrap_or_else(|_| path.into());
        Self::open_at(disk, at::CWD, path, &absolute)
    }

    /// Opens the directory in which `path` is to be made. An error is about `path`.
    pub fn around(disk: &Disk, path: &Path) -> Result<Self> {
        let (gate, parent) = (Gate::new(disk), split(path).0);
        let open = |flags| at::open(parent, flags, at::Mode::empty());
        let directory = gate.perform(path, Operation::Read, || match open(DIRECTORY) {
            Err(Errno::ACCESS) => open(UNREADABLE),
            opened => opened,
        })?;
        let path = std::path::absolute(parent).unwrap_or_else(|_| parent.into()).into();
        Ok(Self { gate, path, directory: Arc::new(Descriptor::new(directory.into(), true)) })
    }

    /// The same directory, sharing no lock with this. It works in a forked child too.
    pub fn reopen(&self) -> Result<Self> {
        Self::open_at(&self.gate.disk, self.descriptor(), Path::new("."), &self.path)
    }

    pub fn open_folder(&self, name: &OsStr) -> Result<Self> {
        Self::open_at(&self.gate.disk, self.descriptor(), Path::new(name), &self.path_of(name))
    }

    fn open_at(disk: &Disk, base: impl AsFd, relative: &Path, path: &Path) -> Result<Self> {
        let gate = Gate::new(disk);
        match gate.perform(path, Operation::Read, || at::openat(base, relative, DIRECTORY, at::Mode::empty()))
        {
            Ok(directory) => Ok(Self {
                gate,
                path: path.into(),
                directory: Arc::new(Descriptor::new(directory.into(), true)),
            }),
            Err(error) if is_absent(&error) => Err(Error::NotFound { path: path.into() }),
            Err(error) => Err(error),
        }
    }

    /// This very directory and its lock, under the name that it has been given.
    pub fn known_as(&self, path: &Path) -> Self {
        Self { path: path.into(), ..self.clone() }
    }

    pub fn disk(&self) -> &Disk {
        &self.gate.disk
    }

    fn descriptor(&self) -> &fs::File {
        &self.directory
    }

    pub fn path_of(&self, name: impl AsRef<OsStr>) -> PathBuf {
        self.path.join(name.as_ref())
    }

    fn status(&self, name: impl AsRef<OsStr>, flags: AtFlags) -> Option<Stat> {
        at::statat(self.descriptor(), name.as_ref(), flags).ok()
    }

    /// A link counts, wherever it leads.
    pub fn has(&self, name: impl AsRef<OsStr>) -> bool {
        self.status(name, AtFlags::SYMLINK_NOFOLLOW).is_some()
    }

    /// Whether `name` here leads to `other`.
    pub fn leads_to(&self, name: impl AsRef<OsStr>, other: &Self) -> bool {
        let both = self.status(name, AtFlags::empty()).zip(other.status(".", AtFlags::empty()));
        both.is_some_and(|(a, b)| (a.st_dev, a.st_ino) == (b.st_dev, b.st_ino))
    }

    pub fn ownership(&self, name: impl AsRef<OsStr>) -> Option<Ownership> {
        self.status(name, AtFlags::empty()).map(Ownership)
    }

    /// Opens a file that the database needs, so its absence is damage.
    pub fn open_file(&self, name: &str, writable: bool) -> Result<File> {
        let (path, access) = (self.path_of(name), if writable { OFlags::RDWR } else { OFlags::RDONLY });
        let open = || {
            // Opening a pipe would wait for ever.
            match FileType::from_raw_mode(at::statat(self.descriptor(), name, AtFlags::empty())?.st_mode) {
                FileType::RegularFile => {
                    at::openat(self.descriptor(), name, access | OFlags::CLOEXEC, at::Mode::empty())
                }
                _ => Err(Errno::NOENT),
            }
        };
        match self.gate.perform(&path, Operation::Read, open) {
            Ok(file) => Ok(File::new(&self.gate, path, file.into())),
            Err(error) if is_absent(&error) => Err(Error::damaged(&path, "the file is missing")),
            Err(error) => Err(error),
        }
    }

    /// With no `ownership`, the file gets what any new file would.
    pub fn create_file(&self, name: &str, ownership: Option<Ownership>) -> Result<File> {
        let (path, flags) =
            (self.path_of(name), OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC);
        let mode = at::Mode::from_raw_mode(ownership.map_or(0o666, |like| like.0.st_mode & 0o666 | 0o600));
        let made = self
            .gate
            .perform(&path, Operation::Create, || at::openat(self.descriptor(), name, flags, mode))?;
        let file = File::new(&self.gate, path, made.into());
        if let Some(ownership) = ownership {
            ownership.give_to(file.descriptor());
        }
        Ok(file)
    }

    /// Does nothing if the name is taken.
    pub fn create_folder(&self, name: &OsStr) -> Result<()> {
        self.gate.perform(&self.path_of(name), Operation::CreateDirectory, || {
            match at::mkdirat(self.descriptor(), name, at::Mode::from_raw_mode(0o777)) {
                Err(Errno::EXIST) => Ok(()),
                made => made,
            }
        })
    }

    pub fn take_on(&self, ownership: Ownership) {
        ownership.give_to(self.descriptor());
    }

    /// The names and sizes of what it holds, sorted.
    pub fn list(&self) -> Result<Vec<(String, u64)>> {
        self.gate.perform(&self.path, Operation::Read, || -> rustix::io::Result<_> {
            let mut files = Vec::new();
            for entry in at::Dir::read_from(self.descriptor())? {
                let entry = entry?;
                let name = entry.file_name().to_string_lossy();
                // A checkpoint may remove a file meanwhile.
                if !matches!(&*name, "." | "..")
                    && let Ok(status) =
                        at::statat(self.descriptor(), entry.file_name(), AtFlags::SYMLINK_NOFOLLOW)
                {
                    files.push((name.into_owned(), status.st_size as u64));
                }
            }
            files.sort();
            Ok(files)
        })
    }

    pub fn rename(&self, from: impl AsRef<OsStr>, to: impl AsRef<OsStr>) -> Result<()> {
        let (from, to, here) = (from.as_ref(), to.as_ref(), self.descriptor());
        let operation = Operation::Rename { to: &self.path_of(to) };
        self.gate.perform(&self.path_of(from), operation, || at::renameat(here, from, here, to))
    }

    /// Swaps two names in one step. Returns false if the file system cannot.
    pub fn exchange(&self, a: &OsStr, b: &OsStr) -> Result<bool> {
        self.gate.perform(&self.path_of(a), Operation::Exchange { with: &self.path_of(b) }, || {
            #[cfg(any(target_os = "linux", target_vendor = "apple"))]
            match at::renameat_with(self.descriptor(), a, self.descriptor(), b, at::RenameFlags::EXCHANGE) {
                Ok(()) => return Ok(true),
                Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP) => {}
                Err(error) => return Err(error),
            }
            rustix::io::Result::Ok(false)
        })
    }

    /// Removes a file or an empty directory.
    pub fn remove(&self, name: impl AsRef<OsStr>) -> Result<()> {
        let kind =
            self.status(&name, AtFlags::SYMLINK_NOFOLLOW).map(|found| FileType::from_raw_mode(found.st_mode));
        let flags = if kind == Some(FileType::Directory) { AtFlags::REMOVEDIR } else { AtFlags::empty() };
        self.gate.perform(&self.path_of(&name), Operation::Remove, || {
            at::unlinkat(self.descriptor(), name.as_ref(), flags)
        })
    }

    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        let sync = || if self.gate.is_simulated() { Ok(()) } else { self.descriptor().sync_all() };
        where_possible(self.gate.perform(&self.path, Operation::SyncDirectory(Location::caller()), sync))
    }

    /// Makes the directory's own name durable, wherever that now is.
    #[track_caller]
    pub fn sync_parent(&self) -> Result<()> {
        let sync = || match self.gate.is_simulated() {
            true => Ok(()),
            false => {
                fs::File::from(at::openat(self.descriptor(), "..", DIRECTORY, at::Mode::empty())?).sync_all()
            }
        };
        where_possible(self.gate.perform(
            split(&self.path).0,
            Operation::SyncDirectory(Location::caller()),
            sync,
        ))
    }

    /// Locks the directory itself, which needs no write access and leaves nothing behind. `None` if another's
    /// lock conflicts.
    pub fn try_lock(&self, mode: Mode) -> Result<Option<FolderLock>> {
        let attempt = match mode {
            _ if self.disk().is_other_host => Ok(()),
            Mode::Shared => self.descriptor().try_lock_shared(),
            Mode::Exclusive => self.descriptor().try_lock(),
        };
        match attempt {
            Ok(()) => Ok(Some(FolderLock(self.directory.clone()))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(Error::io(&self.path, error)),
        }
    }

    /// Makes every later change fail, here and in each file that was opened here.
    pub fn forbid_writes(&self) {
        self.gate.shut();
    }

    pub fn medium(&self) -> Medium {
        if self.disk().is_other_host || !is_local(self.descriptor()) { Medium::Remote } else { Medium::Local }
    }
}

/// Some file systems cannot sync a directory, and a user may not be allowed to read a parent. Names are then
/// as durable as the file system makes them by itself.
fn where_possible(synced: Result<()>) -> Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    let is_impossible = |error: &io::Error| {
        matches!(error.kind(), InvalidInput | PermissionDenied | ReadOnlyFilesystem | Unsupported)
            || matches!(Errno::from_io_error(error), Some(Errno::BADF | Errno::NOTSUP))
    };
    match synced {
        Err(Error::Io { source, .. }) if is_impossible(&source) => Ok(()),
        synced => synced,
    }
}

#[cfg(target_os = "linux")]
fn is_local(directory: &fs::File) -> bool {
    const SHARED_BETWEEN_HOSTS: [u32; 18] = [
        0x6969,      // NFS
        0x517B,      // SMB
        0xFE53_4D42, // SMB2
        0xFF53_4D42, // CIFS
        0x6573_5546, // FUSE, and virtiofs
        0x0102_1997, // 9P
        0x00C3_6400, // Ceph
        0x5346_414F, // AFS
        0x6B41_4653, // kAFS
        0x7375_7245, // Coda
        0x0BD0_0BD0, // Lustre
        0x4750_4653, // GPFS
        0x1983_0326, // BeeGFS
        0x0116_1970, // GFS2
        0x7461_636F, // OCFS2
        0x2003_0528, // OrangeFS
        0x786F_4256, // VirtualBox shared folders
        0xBACB_ACBC, // VMware shared folders
    ];
    at::fstatfs(directory).is_ok_and(|found| !SHARED_BETWEEN_HOSTS.contains(&(found.f_type as u32)))
}

#[cfg(target_vendor = "apple")]
fn is_local(directory: &fs::File) -> bool {
    at::fstatfs(directory).is_ok_and(|found| found.f_flags & libc::MNT_LOCAL as u32 != 0)
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
fn is_local(_: &fs::File) -> bool {
    false
}

/// The owner, group and mode of a file.
#[derive(Clone, Copy)]
pub(crate) struct Ownership(Stat);

impl Ownership {
    /// As far as this user may, and the file system has such things. The owner can always read and write.
    fn give_to(self, file: &fs::File) {
        let (owner, group) = (Uid::from_raw(self.0.st_uid), Gid::from_raw(self.0.st_gid));
        if at::fchown(file, Some(owner), Some(group)).is_err() {
            let _ = at::fchown(file, None, Some(group));
        }
        let _ = at::fchmod(file, at::Mode::from_raw_mode(self.0.st_mode | 0o600));
    }
}

pub(crate) struct FolderLock(Arc<Descriptor>);

impl Drop for FolderLock {
    fn drop(&mut self) {
        // The directory may stay open for a view that outlives its database.
        if !self.0.is_inherited() {
            let _ = self.0.unlock();
        }
    }
}
