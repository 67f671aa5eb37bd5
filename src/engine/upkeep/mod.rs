//! What is done to a database as a whole? Checkpoints, compaction, snapshots and checks. Imports any other
//! room of the engine.

pub(crate) mod check;
mod compaction;
mod maintenance;
mod report;
pub(crate) mod snapshot;
pub(crate) mod transcribe;

pub use report::{Problem, Report};
