//! A simulated disk, for applications' tests and our own.
//!
//! A workload runs once on real files while a recorder notes every operation. Replaying those into a model of
//! a file system gives what a kill or a power cut would leave after any of them.

mod disk;
mod file_system;
mod recorder;

pub use disk::{Moment, SimulatedDisk};
#[cfg(any(test, fuzzing))]
pub(super) use file_system::FileSystem;
#[cfg(any(test, fuzzing))]
pub(super) use recorder::Action;
#[cfg(test)]
pub(super) use recorder::Event;
pub use recorder::Fault;
