//! From a file to the bytes or lines that a reader takes: compression, archives and encodings.
//! It imports only `base`.

pub mod archive;
pub mod code_page;
pub mod lines;
mod packing;
mod stream;

pub use packing::{check_packing, plain_size, seekable, stream};
pub use stream::{Section, Stream, fill, spill};
