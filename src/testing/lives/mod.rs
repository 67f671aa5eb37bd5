//! Our own workloads for the simulated disk. A life of a database starts from what the last one left.
#![cfg_attr(not(test), allow(dead_code, unused_imports, reason = "the fuzzers use only a part"))]

mod allowed;
mod baton;
mod life;
mod onlookers;
mod scene;
mod workload;

pub(super) use life::Plan;
pub(super) use scene::{History, Scene};
pub(super) use workload::{Choices, Model, Verdict, Workload, verify};
