//! Arrow's IPC files and streams, and so Feather.
//!
//! Arrow's own reader holds a whole batch, and a file is often one batch. So only the metadata are decoded by
//! a crate, and each value is fetched from where they say it lies.

mod batch;
mod buffer;
mod messages;
mod read;
mod schema;
mod values;

pub use read::open;
