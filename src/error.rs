//! The one error type.

use std::io;
use std::path::{Path, PathBuf};

use crate::Key;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed. Programs may match on the case; the wording of messages may change.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system reported a failure. The message includes what it said, so
    /// [`source`](std::error::Error::source) does not repeat that.
    #[error("{}: {}", path.display(), r#source)]
    #[non_exhaustive]
    Io {
        /// The file or directory concerned.
        path: PathBuf,
        /// What the operating system said.
        r#source: io::Error,
    },
    /// Another handle, in this process or another, is writing the database, or cannot share it with a writer.
    #[error("the database {} is in use{}", path.display(), process.map_or(String::new(), |id| format!(" by process {id}")))]
    #[non_exhaustive]
    InUse {
        /// The database's directory.
        path: PathBuf,
        /// The id of the writer's process, if it is known to be on this host.
        process: Option<u32>,
    },
    /// There is no database at the path.
    #[error("there is no database at {}", path.display())]
    #[non_exhaustive]
    NotFound {
        /// Where one was expected.
        path: PathBuf,
    },
    /// A database cannot be created where something else already is.
    #[error("{} already exists and is not an empty directory", path.display())]
    #[non_exhaustive]
    AlreadyExists {
        /// The occupied path.
        path: PathBuf,
    },
    /// No item has the key.
    #[error("there is no item with the key {0:#}")]
    KeyNotFound(Key),
    /// The database was opened read-only.
    #[error("the database was opened read-only")]
    ReadOnly,
    /// Another transaction did not end, or maintenance did not make room in the log, within the time given.
    #[error("the database is busy with another write")]
    Busy,
    /// The progress callback asked to stop. Nothing has changed.
    #[error("the work was cancelled")]
    Cancelled,
    /// The call cannot work on what a child process has inherited through `fork`.
    #[error("this was opened before the process forked; open the database afresh in the child")]
    Forked,
    /// The system refused memory. Nothing has changed.
    #[error("the system refused {bytes} bytes of memory")]
    #[non_exhaustive]
    OutOfMemory {
        /// How much was asked for.
        bytes: usize,
    },
    /// An earlier failure stopped all writing. Reads go on; reopening the database allows writes again.
    #[error("writes have stopped until the database is reopened: {cause}")]
    #[non_exhaustive]
    Stopped {
        /// The message of that earlier failure.
        cause: String,
    },
    /// A file was written by a later release.
    #[error("{} has format version {found}, and this release reads up to version {supported}", path.display())]
    #[non_exhaustive]
    UnsupportedVersion {
        /// The file.
        path: PathBuf,
        /// Its format version.
        found: u32,
        /// The latest version that this release reads.
        supported: u32,
    },
    /// The transaction outgrew a limit and can only be dropped. Smaller transactions will work.
    #[error("the transaction is too large: {limit}")]
    #[non_exhaustive]
    TransactionTooLarge {
        /// Which limit it met.
        limit: String,
    },
    /// A vector has another length than the database's.
    #[error("expected a vector of {expected} dimensions, found {found}")]
    #[non_exhaustive]
    WrongDimensions {
        /// The database's dimensions.
        expected: usize,
        /// The vector's.
        found: usize,
    },
    /// A vector holds a value that the element type or the metric does not allow.
    #[error("invalid vector: {0}")]
    InvalidVector(String),
    /// A key is of the wrong kind, or too long.
    #[error("invalid key: {0}")]
    InvalidKey(String),
    /// A payload is too long.
    #[error("invalid payload: {0}")]
    InvalidPayload(String),
    /// A filter is malformed, or past a limit.
    #[error("invalid filter: {0}")]
    InvalidFilter(String),
    /// A schema, an option or a search setting makes no sense.
    #[error("invalid settings: {0}")]
    InvalidSettings(String),
    /// The database's custom metric was not supplied, has another name, or returned a non-finite value.
    #[error("custom metric: {0}")]
    CustomMetric(String),
    /// The call cannot work at this point, such as a second transaction on a thread that holds one.
    #[error("{0}")]
    Misuse(&'static str),
    /// A file is missing, foreign, cut short or fails its checksum.
    #[error("{} is damaged: {detail}", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What was expected, what was found, and where.
        detail: String,
    },
}

impl Error {
    pub(crate) fn io(path: &Path, source: io::Error) -> Self {
        Self::Io { path: path.to_owned(), source }
    }

    pub(crate) fn damaged(path: &Path, detail: impl Into<String>) -> Self {
        Self::Damaged { path: path.to_owned(), detail: detail.into() }
    }

    pub(crate) fn in_use(path: &Path) -> Self {
        Self::InUse { path: path.to_owned(), process: None }
    }

    /// A copy of a storage failure, which is reported to every caller that it affects.
    pub(crate) fn repeat(&self) -> Self {
        match self {
            Self::Io { path, source } => match source.raw_os_error() {
                Some(code) => Self::io(path, io::Error::from_raw_os_error(code)),
                None => Self::io(path, io::Error::new(source.kind(), source.to_string())),
            },
            Self::Damaged { path, detail } => Self::damaged(path, detail),
            Self::UnsupportedVersion { path, found, supported } => {
                Self::UnsupportedVersion { path: path.clone(), found: *found, supported: *supported }
            }
            Self::NotFound { path } => Self::NotFound { path: path.clone() },
            Self::InUse { path, process } => Self::InUse { path: path.clone(), process: *process },
            Self::OutOfMemory { bytes } => Self::OutOfMemory { bytes: *bytes },
            Self::Stopped { cause } => Self::Stopped { cause: cause.clone() },
            Self::Cancelled => Self::Cancelled,
            Self::Forked => Self::Forked,
            other => Self::Stopped { cause: other.to_string() },
        }
    }
}
