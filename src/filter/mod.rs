//! Does a payload meet a condition? Parsing filters, reading fields, and the keys by which an index orders their
//! values. No files. Imports no other room.

mod builder;
mod condition;
mod json;
mod parse;
mod payload;
mod value;

pub use builder::{Field, Filter, Scalar};
pub(crate) use condition::{Condition, check_field};
pub(crate) use payload::{Payload, Values};
pub(crate) use value::{Span, ValueKey, split_value_key};
