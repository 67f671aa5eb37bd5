//! NumPy's `.npy` files.

mod header;
mod read;
mod write;

pub(super) use read::open;
pub use write::{write_header, write_keys};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
