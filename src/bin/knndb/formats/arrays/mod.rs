//! Arrays of numbers in binary, alone or several to a file.

mod array;
pub mod bins;
mod bundle;
mod dense;
#[cfg(feature = "hdf5")]
pub mod hdf5;
mod items;
pub mod npy;
pub mod npz;
pub mod safetensors;
mod sparse;
pub mod vecs;
