//! JSON, a row a line or filling the file.
//!
//! `outline` and `form` find where the rows are, `records` cuts each out as text, and `shape` reads it.

mod document;
mod form;
mod outline;
mod read;
mod records;
mod scanner;
mod shape;
mod text;

pub use read::open;
