//! Users' files, in and out.
//!
//! [`open()`] is the one way in. Every reader streams, bounds what it holds by the limits in `base`, and
//! refuses what it cannot read for certain. Nothing here knows about the commands.
//!
//! Imports run downward: `key_file`, `open` and `detect`; a folder for each family of formats; `columns`;
//! `json` and `source`; `base`.

mod arrays;
#[cfg(feature = "arrow")]
mod arrow;
mod base;
mod columns;
pub mod csv;
mod detect;
pub mod dot;
mod foreign;
pub mod json;
mod key_file;
pub mod matrix_market;
pub mod npy;
mod objects;
mod open;
#[cfg(feature = "parquet")]
pub mod parquet;
mod source;
mod words;

pub use base::{
    Decimal, Entries, Format, Hints, KeyDoubt, KeyList, Place, ReadError, Reader, Reading, Row, excerpt,
    excerpts, untyped_key,
};
pub use key_file::open_keys;
pub use open::open;
pub use source::lines;

#[cfg(not(feature = "parquet"))]
pub const NO_PARQUET: &str = "this knndb was built without Parquet; install it with the `parquet` feature";
