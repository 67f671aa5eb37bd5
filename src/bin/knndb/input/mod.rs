//! The files named on the command line, and the flags that say how to read them. It imports `formats`, and no
//! command.

mod flags;
mod folder;
mod rows;
mod source;

pub use flags::{FileArgs, parse_encoding};
pub use folder::sources;
pub use rows::Rows;
pub use source::Source;
