//! An open file.

use std::fs;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::panic::Location;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::locks::{self, Attempt, Mode};
use super::mapping::{Mapping, SharedWord};
use super::seam::{Gate, Operation};
use crate::system::Descriptor;
use crate::{Error, Result};

/// The largest unit that a power cut may tear. Bytes that must survive never share a block with
/// bytes that are still being written.
pub(crate) const BLOCK: usize = 4096;

/// A growing file is sent to the disk in pieces of this size, without waiting for a sync.
const WRITEBACK_BYTES: usize = 4 << 20;

#[derive(Debug)]
pub(crate) struct File {
    gate: Arc<Gate>,
    /// For messages. The file may have been moved since.
    path: PathBuf,
    file: Descriptor,
    has_locks: AtomicBool,
}

impl File {
    pub(super) fn new(gate: &Arc<Gate>, path: PathBuf, file: fs::File) -> Self {
        Self { gate: gate.clone(), path, file: Descriptor::new(file, false), has_locks: false.into() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn damaged(&self, detail: impl Into<String>) -> Error {
        Error::damaged(&self.path, detail)
    }

    fn perform<T>(
        &self,
        operation: Operation<'_>,
        act: impl FnOnce(&fs::File) -> io::Result<T>,
    ) -> Result<T> {
        if self.file.is_inherited() {
            return Err(Error::Forked);
        }
        self.gate.perform(&self.path, operation, || act(&self.file))
    }

    pub fn length(&self) -> Result<u64> {
        self.perform(Operation::Read, |file| Ok(file.metadata()?.len()))
    }

    /// Returns how many bytes it read, which is 0 only at the end of the file.
    pub fn read_some(&self, offset: u64, bytes: &mut [u8]) -> Result<usize> {
        self.perform(Operation::Read, |file| {
            loop {
                match file.read_at(bytes, offset) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    read => return read,
                }
            }
        })
    }

    /// Returns false if the file ends too soon.
    pub fn try_read(&self, offset: u64, bytes: &mut [u8]) -> Result<bool> {
        self.perform(Operation::Read, |file| match file.read_exact_at(bytes, offset) {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            Err(error) => Err(error),
        })
    }

    pub fn read(&self, offset: u64, bytes: &mut [u8]) -> Result<()> {
        match self.try_read(offset, bytes)? {
            true => Ok(()),
            false => Err(self.damaged(format!("it ends before byte {}", offset + bytes.len() as u64))),
        }
    }

    pub fn write(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.perform(Operation::Write { offset, bytes }, |file| file.write_all_at(bytes, offset))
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
        self.perform(Operation::SetLength(length), |file| file.set_len(length))
    }

    /// After a failed sync the system may go on showing pages that it will never write. So a later sync,
    /// in any process, proves nothing of bytes that have not been written again.
    #[track_caller]
    pub fn sync(&self) -> Result<()> {
        let is_simulated = self.gate.is_simulated();
        self.perform(Operation::Sync(Location::caller()), |file| {
            if is_simulated { Ok(()) } else { file.sync_data() }
        })
    }

    /// Maps the file, which must hold `length` bytes, with room for it to grow.
    pub fn map(&self, length: usize) -> Result<Mapping> {
        self.perform(Operation::Read, |file| Mapping::new(file, length))
    }

    /// Makes `mapping`, which is of this file, show `length` bytes. The file must hold that many.
    pub fn remap(&self, mapping: &mut Mapping, length: usize) -> Result<()> {
        mapping.resize(&self.file, length).map_err(|error| Error::io(&self.path, error))
    }

    /// The file must hold 8 bytes. A mapping keeps its open file alive, in a forked child too, so this one
    /// must have no locks.
    pub fn map_first_word(self) -> Result<SharedWord> {
        self.perform(Operation::Read, SharedWord::new)
    }

    pub fn try_lock(&self, byte: u64, mode: Mode) -> Result<Attempt> {
        if self.gate.disk.lacks_range_locks {
            return Ok(Attempt::Unsupported);
        }
        self.has_locks.store(true, Relaxed);
        self.perform(Operation::Read, |file| locks::try_lock(file, byte, mode))
    }

    /// Whether a lock that another holds would refuse one in `mode` on any of `bytes`.
    pub fn would_refuse(&self, bytes: Range<u64>, mode: Mode) -> Result<bool> {
        self.perform(Operation::Read, |file| locks::would_refuse(file, bytes, mode))
    }

    /// Closing alone would leave the locks with a child process that is just being spawned.
    pub fn unlock(&self) {
        if self.has_locks.swap(false, Relaxed) && !self.file.is_inherited() {
            locks::unlock_all(&self.file);
        }
    }

    pub(super) fn descriptor(&self) -> &fs::File {
        &self.file
    }
}

impl Drop for File {
    fn drop(&mut self) {
        self.unlock();
    }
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
