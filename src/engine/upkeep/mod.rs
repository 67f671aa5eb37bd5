//! What is done to a database as a whole? Opening, checkpoints, compaction, snapshots, checks and closing.
//! Imports any other room of the engine.

pub(crate) mod check;
mod compaction;
mod inspection;
mod lifetime;
mod maintenance;
mod report;
mod search_file;
pub(crate) mod snapshot;
pub(crate) mod transcribe;

pub(crate) use inspection::Inspection;
pub(crate) use lifetime::Request;
pub use report::{Problem, Report};
