//! Where a simulated disk takes the place of a real one.

use std::io;
use std::panic::Location;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::{Error, Result};

/// Where in the code a sync was asked for.
pub(crate) type Site = &'static Location<'static>;

#[derive(Clone, Copy, Debug)]
#[cfg_attr(
    not(any(test, feature = "testing")),
    expect(dead_code, reason = "only the simulated disk reads the fields")
)]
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
    /// Two names in one directory change places.
    Exchange {
        with: &'a Path,
    },
    Remove,
}

/// Who else may see a file system, and how soon.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Medium {
    /// Every process sees a write at once, through reads and mappings alike.
    Local,
    /// A network or FUSE file system, which another host may have too, with a cache of its own.
    Remote,
}

/// Sees each operation before it happens, and may fail it. It stands in for the durability of the
/// disk, so real syncs are left out.
pub(crate) trait Monitor: Send + Sync + std::fmt::Debug {
    fn before(&self, path: &Path, operation: Operation<'_>) -> io::Result<()>;
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Disk {
    pub monitor: Option<Arc<dyn Monitor>>,
    /// Acts as a host of its own on a network file system: no other sees its locks on directories.
    pub is_other_host: bool,
    /// Acts as a file system with no locks on byte ranges.
    pub lacks_range_locks: bool,
}

/// The way to the disk for one directory and its files.
#[derive(Debug)]
pub(super) struct Gate {
    pub disk: Disk,
    is_shut: AtomicBool,
}

impl Gate {
    pub fn new(disk: &Disk) -> Arc<Self> {
        Arc::new(Self { disk: disk.clone(), is_shut: AtomicBool::new(false) })
    }

    /// Lets only reads pass from now on.
    pub fn shut(&self) {
        self.is_shut.store(true, SeqCst);
    }

    pub fn is_simulated(&self) -> bool {
        self.disk.monitor.is_some()
    }

    pub fn perform<T, E: Into<io::Error>>(
        &self,
        path: &Path,
        operation: Operation<'_>,
        act: impl FnOnce() -> Result<T, E>,
    ) -> Result<T> {
        if !matches!(operation, Operation::Read) && self.is_shut.load(SeqCst) {
            return Err(Error::Stopped { cause: "the database has been closed".into() });
        }
        if let Some(monitor) = &self.disk.monitor {
            monitor.before(path, operation).map_err(|error| Error::io(path, error))?;
        }
        act().map_err(|error| Error::io(path, error.into()))
    }
}
