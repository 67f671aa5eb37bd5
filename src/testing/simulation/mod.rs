//! A simulated disk, and workloads to run on it.
//!
//! A workload runs once on real files while a [`Recorder`] notes every operation. Replaying those
//! into a [`FileSystem`] gives what a kill or a power cut would leave after any of them, and the
//! next life of the database starts from that.
#![cfg_attr(not(test), allow(dead_code, unused_imports, reason = "the fuzzers use only a part"))]

mod allowed;
mod file_system;
mod life;
mod recorder;
mod workload;

pub(crate) use file_system::FileSystem;
pub(crate) use life::{History, Plan, Scene};
pub(crate) use recorder::{Action, Event, Fault, Recorder};
pub(crate) use workload::{Choices, Model, Workload, verify};

/// Why a simulation failed.
pub(crate) type Verdict<T = ()> = Result<T, String>;
