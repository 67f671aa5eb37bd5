//! Why a command stopped: a message and an exit code.

use std::fmt::Display;
use std::io;
use std::path::Path;

use knndb::Error;

pub type Outcome<T = ()> = Result<T, Failure>;

pub enum Failure {
    /// It could not be done: an I/O error, a database in use, an absent key.
    Unable(String),
    /// Bad usage or bad input.
    Usage(String),
    Damaged(String),
    /// Whoever read standard output has seen enough, which is no error.
    OutputClosed,
}

impl Failure {
    pub fn io(path: &Path, error: impl Display) -> Self {
        Self::Unable(format!("{}: {error}", path.display()))
    }

    pub fn stdout(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::OutputClosed,
            _ => Self::Unable(format!("cannot write to standard output: {error}")),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let advise = |advice: &str| format!("{error}; {advice}");
        match error {
            Error::InUse { .. } => {
                Self::Unable(advise("try again when that has closed it, or give --wait SECONDS"))
            }
            Error::NotFound { .. } => {
                Self::Unable(advise("check the path, or create one with `knndb import`"))
            }
            Error::TransactionTooLarge { .. } => {
                Self::Usage(advise("give more --memory, or do less at once (import has --batch)"))
            }
            Error::CustomMetric(_) => {
                Self::Usage(advise("only the application that has the metric can do this"))
            }
            Error::WrongDimensions { .. }
            | Error::InvalidVector(_)
            | Error::InvalidKey(_)
            | Error::InvalidPayload(_)
            | Error::InvalidFilter(_)
            | Error::InvalidSettings(_) => Self::Usage(error.to_string()),
            Error::Damaged { .. } => {
                Self::Damaged(advise("restore a snapshot, or save what is intact with `knndb salvage`"))
            }
            _ => Self::Unable(error.to_string()),
        }
    }
}

/// Names the file in an I/O error.
pub trait InFile<T> {
    fn in_file(self, path: &Path) -> Outcome<T>;
}

impl<T> InFile<T> for io::Result<T> {
    fn in_file(self, path: &Path) -> Outcome<T> {
        self.map_err(|error| Failure::io(path, error))
    }
}
