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
    /// The operating system reported a failure.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or directory concerned.
        path: PathBuf,
        /// What the operating system said.
        source: io::Error,
    },
    /// Another handle, in this process or another, has the database open, and one of the two writes.
    #[error("the database {} is in use", path.display())]
    #[non_exhaustive]
    InUse {
        /// The database's directory.
        path: PathBuf,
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

    /// A copy of a storage failure, which is reported to every caller that it affects.
    pub(crate) fn repeat(&self) -> Self {
        match self {
            Self::Io { path, source } => match source.raw_os_error() {
                Some(code) => Self::io(path, io::Error::from_raw_os_error(code)),
                None => Self::io(path, io::Error::new(source.kind(), source.to_string())),
            },
            Self::Damaged { path, detail } => Self::damaged(path, detail),
            other => Self::Stopped { cause: other.to_string() },
        }
    }
}
