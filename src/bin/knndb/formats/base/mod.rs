//! What every reader speaks in: rows, hints, numbers, keys, limits and errors. It imports no other folder.

mod error;
mod format;
#[cfg(any(feature = "hdf5", feature = "parquet"))]
mod guard;
mod hints;
mod keys;
pub mod limits;
pub mod lists;
pub mod numbers;
mod rows;
mod scalar;

pub use error::{Place, ReadError, Result, excerpt, excerpts};
pub use format::{Format, extension};
#[cfg(any(feature = "hdf5", feature = "parquet"))]
pub use guard::guarded;
pub use hints::{Entries, Hints, Reading};
pub use keys::{KeyList, float_key, integer_key, untyped_key, written_float_key};
pub use numbers::{Decimal, Values};
pub use rows::{KeyDoubt, Reader, Row, Rows};
pub use scalar::Scalar;
