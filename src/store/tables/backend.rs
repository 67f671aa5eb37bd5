//! The checksummed file as redb sees it.
//!
//! redb runs in its mode for one writer and readers in other processes, but each of its locks is granted at
//! once. Writers are kept apart by locks of our own, a reader is handed a root that never changes, and it
//! pins that commit before redb starts. Only the writer's search for pins reaches the system.

use std::io;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use redb::{BackendError, StorageBackend};

use super::paged::PagedFile;
use super::root::{REDB_CONSISTENT_BYTE, REDB_PINS, pin_of};
use crate::progress::{Progress, Task, Watcher};
use crate::store::disk::Mode;
use crate::{Error, Result};

/// While redb verifies the file, the watcher hears of it after this many reads.
const READS_PER_REPORT: u64 = 1024;

type Outcome<T> = Result<T, BackendError>;

#[derive(Debug)]
pub(super) struct Backend {
    file: Arc<PagedFile>,
    watcher: Watcher,
    reads: AtomicU64,
}

impl Backend {
    pub fn new(file: &Arc<PagedFile>, watcher: Watcher) -> Self {
        Self { file: file.clone(), watcher, reads: AtomicU64::new(0) }
    }

    fn fail(&self, error: Error) -> BackendError {
        let told = io::Error::other(error.to_string());
        self.file.fail(error);
        told.into()
    }
}

impl StorageBackend for Backend {
    fn len(&self) -> Outcome<u64> {
        Ok(self.file.root().length.get())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Outcome<()> {
        if self.reads.fetch_add(1, Relaxed).is_multiple_of(READS_PER_REPORT) {
            let progress = Progress { task: Task::Check, done: 0, total: None };
            self.watcher.tell(progress).map_err(|error| self.fail(error))?;
        }
        self.file.read(offset, out).map_err(|error| self.fail(error))
    }

    fn write(&self, offset: u64, data: &[u8]) -> Outcome<()> {
        self.file.write(offset, data).map_err(|error| self.fail(error))
    }

    fn set_len(&self, length: u64) -> Outcome<()> {
        self.file.set_length(length);
        Ok(())
    }

    fn sync_data(&self) -> Outcome<()> {
        self.file.make_durable();
        Ok(())
    }

    fn try_lock_range(&self, _: Bound<u64>, _: Bound<u64>) -> Outcome<bool> {
        Ok(true)
    }

    fn try_lock_shared_range(&self, _: Bound<u64>, _: Bound<u64>) -> Outcome<bool> {
        Ok(true)
    }

    fn lock_range(&self, _: Bound<u64>, _: Bound<u64>) -> Outcome<()> {
        Ok(())
    }

    fn lock_shared_range(&self, _: Bound<u64>, _: Bound<u64>) -> Outcome<()> {
        Ok(())
    }

    fn unlock_range(&self, _: Bound<u64>, _: Bound<u64>) -> Outcome<()> {
        Ok(())
    }

    fn query_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Outcome<bool> {
        let first = match start {
            Included(first) => first,
            Excluded(before) => before + 1,
            Unbounded => 0,
        };
        let last = match end {
            Included(last) => last,
            Excluded(after) => after - 1,
            Unbounded => u64::MAX,
        };
        if first < REDB_PINS {
            return Ok((first, last) == (REDB_CONSISTENT_BYTE, REDB_CONSISTENT_BYTE));
        }
        let pins = pin_of(first - REDB_PINS)..pin_of(last - REDB_PINS) + 1;
        Ok(self.file.file.would_refuse(pins, Mode::Exclusive).unwrap_or_else(|error| {
            self.file.fail(error);
            true
        }))
    }
}
