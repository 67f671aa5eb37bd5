//! Why a call failed, and which exception of `knndb._errors` says so.

use knndb::Error;
use pyo3::prelude::*;

use crate::arrays::key_object;

pub type Outcome<T> = Result<T, Failure>;

pub enum Failure {
    Library(Error),
    /// The library refused this row of a batch.
    Row(usize, Error),
    System(std::io::Error),
    /// A signal handler or a progress callback raised this.
    Python(PyErr),
    /// A result would not fit in memory.
    TooLarge,
    Bug(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}

impl Failure {
    /// Names the row if the fault lies in it.
    pub fn in_row(row: usize, error: Error) -> Self {
        match error {
            Error::InvalidVector(_) | Error::InvalidKey(_) | Error::InvalidPayload(_) => {
                Self::Row(row, error)
            }
            _ => Self::Library(error),
        }
    }

    pub fn into_exception(self, py: Python<'_>) -> PyErr {
        match self {
            Self::Library(error) => from_library(py, &error),
            Self::Row(row, error) => invalid(py, &format!("row {row}: {error}")),
            Self::System(error) => exception(py, "from_system", (error.raw_os_error(), error.to_string())),
            Self::Python(raised) => raised,
            Self::TooLarge => exception(py, "OutOfMemoryError", ("the result does not fit in memory",)),
            Self::Bug(what) => exception(py, "Error", (format!("a bug in knndb stopped the call: {what}"),)),
        }
    }
}

/// An argument is wrong.
pub fn invalid(py: Python<'_>, message: &str) -> PyErr {
    exception(py, "InputError", (message,))
}

/// The call cannot work at this point.
pub fn misuse(py: Python<'_>, message: &str) -> PyErr {
    exception(py, "StateError", (message,))
}

pub fn in_use(py: Python<'_>, message: &str) -> PyErr {
    exception(py, "InUseError", (message,))
}

fn from_library(py: Python<'_>, error: &Error) -> PyErr {
    let class = match error {
        Error::Io { source, .. } => {
            return exception(py, "from_system", (source.raw_os_error(), error.to_string()));
        }
        Error::KeyNotFound(key) => return exception(py, "KeyNotFoundError", (key_object(py, key),)),
        Error::InUse { .. } | Error::Busy => "InUseError",
        Error::NotFound { .. } => "NotFoundError",
        Error::AlreadyExists { .. } => "AlreadyExistsError",
        Error::ReadOnly => "ReadOnlyError",
        Error::Damaged { .. } => "DamagedError",
        Error::Stopped { .. } | Error::UnsupportedVersion { .. } => "StorageError",
        Error::OutOfMemory { .. } => "OutOfMemoryError",
        Error::Forked | Error::Misuse(_) => "StateError",
        Error::TransactionTooLarge { .. }
        | Error::WrongDimensions { .. }
        | Error::InvalidVector(_)
        | Error::InvalidKey(_)
        | Error::InvalidPayload(_)
        | Error::InvalidFilter(_)
        | Error::InvalidSettings(_)
        | Error::CustomMetric(_) => "InputError",
        _ => "Error",
    };
    exception(py, class, (error.to_string(),))
}

fn exception<'py>(py: Python<'py>, maker: &str, arguments: impl pyo3::call::PyCallArgs<'py>) -> PyErr {
    match py.import("knndb._errors").and_then(|errors| errors.call_method1(maker, arguments)) {
        Ok(exception) => PyErr::from_value(exception),
        Err(other) => other,
    }
}
