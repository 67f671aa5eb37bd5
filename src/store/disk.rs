//! The one seam to the disk. Every file operation of a database, redb's included, passes through
//! here, where tests can watch it or make it fail, unless it is only advice.

use std::fs::{self, OpenOptions, TryLockError};
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::mapping::Mapping;
use crate::{Error, Result};

/// The largest unit that a power cut may tear. Bytes that must survive never share a block with
/// bytes that are still being written.
pub(crate) const BLOCK: usize = 4096;

/// A growing file is sent to the disk in pieces of this size, without waiting for a sync.
const WRITEBACK_BYTES: usize = 4 << 20;

/// Where in the code a sync was asked for.
pub(crate) type Site = &'static Location<'static>;

#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(any(test, fuzzing)), expect(dead_code, reason = "only the simulated disk reads the fields"))]
pub(crate) enum Operation<'a> {
    /// Anything that changes nothing.
    Read,
    Create,
    CreateDirectory,
    Write {
        offset: u64,
        bytes: &'a [u8],
    },
    SetLength(u64),
    Sync(Site),
    SyncDirectory(Site),
    Rename {
        to: &'a Path,
    },
    Remove,
}

/// Sees each operation before it happens, and may fail it. It stands in for the durability of the
/// disk, so real syncs are left out.
pub(crate) trait Monitor: Send + Sync + std::fmt::Debug {
    fn before(&self, path: &Path, operation: Operation<'_>) -> io::Result<()>;
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Disk {
    pub monitor: Option<Arc<dyn Monitor>>,
}

impl Disk {
    fn perform<T>(
        &self,
        path: &Path,
        operation: Operation<'_>,
        act: impl FnOnce() -> io::Result<T>,
    ) -> Result<T> {
        let allowed = self.monitor.as_ref().map_or(Ok(()), |monitor| monitor.before(path, operation));
        allowed.and_then(|()| act()).map_err(|error| Error::io(path, error))
    }

    fn file(&self, path: PathBuf, file: fs::File) -> File {
        File { disk: self.clone(), path, file }
    }

    /// Opens a file that the database needs, so its absence is damage.
    pub fn open(&self, path: PathBuf, writable: bool) -> Result<File> {
        // Opening a pipe would wait for ever.
        let open = || match fs::metadata(&path)?.is_file() {
            true => OpenOptions::new().read(true).write(writable).open(&path),
            false => Err(io::ErrorKind::NotFound.into()),
        };
        match self.perform(&path, Operation::Read, open) {
            Ok(file) => Ok(self.file(path, file)),
            Err(error) if is_absent(&error) => Err(Error::damaged(&path, "the file is missing")),
            Err(error) => Err(error),
        }
    }

    pub fn create(&self, path: PathBuf) -> Result<File> {
        let create = || OpenOptions::new().read(true).write(true).create_new(true).open(&path);
        let file = self.perform(&path, Operation::Create, create)?;
        Ok(self.file(path, file))
    }

    /// Creates a file of a fresh name beside `path`, to be renamed to it.
    pub fn create_beside(&self, path: &Path) -> Result<File> {
        let mut builder = tempfile::Builder::new();
        let staged = builder.prefix(".knndb-").suffix(".partial").make_in(parent(path), |fresh| {
            match self.create(fresh.into()) {
                Err(Error::Io { source, .. }) => Err(source),
                created => created.map_err(io::Error::other),
            }
        });
        let kept = staged.and_then(|staged| staged.keep().map_err(|error| error.error));
        kept.map(|(file, _)| file).map_err(|error| Error::io(path, error))
    }

    pub fn create_directory(&self, path: &Path) -> Result<()> {
        self.perform(path, Operation::CreateDirectory, || fs::create_dir(path))
    }

    /// The names and sizes of what a directory holds, sorted.
    pub fn list(&self, directory: &Path) -> Result<Vec<(String, u64)>> {
        self.perform(directory, Operation::Read, || {
            let mut files = Vec::new();
            for entry in fs::read_dir(directory)? {
                let entry = entry?;
                // A checkpoint may remove a file meanwhile.
                if let Ok(metadata) = entry.metadata() {
                    files.push((entry.file_name().to_string_lossy().into_owned(), metadata.len()));
                }
            }
            files.sort();
            Ok(files)
        })
    }

    pub fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.perform(from, Operation::Rename { to }, || fs::rename(from, to))
    }

    /// Removes a file or an empty directory.
    pub fn remove(&self, path: &Path) -> Result<()> {
        self.perform(path, Operation::Remove, || {
            if path.is_dir() { fs::remove_dir(path) } else { fs::remove_file(path) }
        })
    }

    #[track_caller]
    pub fn sync_directory(&self, path: &Path) -> Result<()> {
        let sync = || if self.monitor.is_some() { Ok(()) } else { fs::File::open(path)?.sync_all() };
        self.perform(path, Operation::SyncDirectory(Location::caller()), sync)
    }

    /// Locks the directory itself, which needs no write access and leaves nothing behind.
    pub fn lock(&self, directory: &Path, exclusive: bool) -> Result<Lock> {
        // With the last dot, anything but a directory is refused without being opened.
        let file = match self.perform(directory, Operation::Read, || fs::File::open(directory.join("."))) {
            Err(error) if is_absent(&error) => return Err(Error::NotFound { path: directory.into() }),
            file => file?,
        };
        match if exclusive { file.try_lock() } else { file.try_lock_shared() } {
            Ok(()) => Ok(Lock(file)),
            Err(TryLockError::WouldBlock) => Err(Error::InUse { path: directory.into() }),
            Err(TryLockError::Error(error)) => Err(Error::io(directory, error)),
        }
    }
}

fn is_absent(error: &Error) -> bool {
    use io::ErrorKind::{NotADirectory, NotFound};
    matches!(error, Error::Io { source, .. } if matches!(source.kind(), NotFound | NotADirectory))
}

/// The directory that holds `path`.
pub(crate) fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Only advice, and nothing is durable for it. It does not await the outcome, so the next sync
/// reports any failure.
#[cfg(target_os = "linux")]
#[expect(unsafe_code, reason = "a system call that the standard library lacks")]
fn start_writeback(file: &fs::File, Range { start, end }: Range<usize>) {
    let (descriptor, length) = (std::os::fd::AsRawFd::as_raw_fd(file), (end - start) as i64);
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    unsafe { libc::sync_file_range(descriptor, start as i64, length, libc::SYNC_FILE_RANGE_WRITE) };
}

#[cfg(not(target_os = "linux"))]
fn start_writeback(_: &fs::File, _: Range<usize>) {}

pub(crate) struct Lock(fs::File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing alone would leave the lock with a child process that is just being spawned.
        let _ = self.0.unlock();
    }
}

#[derive(Debug)]
pub(crate) struct File {
    disk: Disk,
    path: PathBuf,
    file: fs::File,
}

impl File {
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn damaged(&self, detail: impl Into<String>) -> Error {
        Error::damaged(&self.path, detail)
    }

    pub fn length(&self) -> Result<u64> {
        self.disk.perform(&self.path, Operation::Read, || Ok(self.file.metadata()?.len()))
    }

    /// Returns false if the file ends too soon.
    pub fn try_read(&self, offset: u64, bytes: &mut [u8]) -> Result<bool> {
        self.disk.perform(&self.path, Operation::Read, || match self.file.read_exact_at(bytes, offset) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            read => read.map(|()| true),
        })
    }

    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        match self.try_read(offset, bytes)? {
            true => Ok(()),
            false => Err(self.damaged(format!("it ends before byte {}", offset + bytes.len() as u64))),
        }
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.disk
            .perform(&self.path, Operation::Write { offset, bytes }, || self.file.write_all_at(bytes, offset))
    }

    /// Has the disk start on each piece that the `appended` bytes complete, which leaves the next sync
    /// little to wait for. It may block while the disk is busy.
    pub fn write_back(&self, appended: Range<usize>) {
        let [start, end] = [appended.start, appended.end].map(|at| at - at % WRITEBACK_BYTES);
        if start < end {
            start_writeback(&self.file, start..end);
        }
    }

    pub fn set_length(&self, length: u64) -> Result<()> {
        self.disk.perform(&self.path, Operation::SetLength(length), || self.file.set_len(length))
    }

    /// A failed sync must not be tried again: the system may have dropped the pages.
    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        let sync = || if self.disk.monitor.is_some() { Ok(()) } else { self.file.sync_data() };
        self.disk.perform(&self.path, Operation::Sync(Location::caller()), sync)
    }

    /// Makes `mapping`, which is of this file, show `length` bytes. The file must hold that many.
    pub fn remap(&self, mapping: &mut Mapping, length: usize) -> Result<()> {
        mapping.resize(&self.file, length).map_err(|error| Error::io(&self.path, error))
    }

    /// Maps the file, which must hold `length` bytes, with room for it to grow.
    pub fn map(&self, length: usize) -> Result<Mapping> {
        self.disk.perform(&self.path, Operation::Read, || Mapping::new(&self.file, length))
    }
}
