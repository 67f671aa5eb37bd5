#![doc = include_str!("../README.md")]

#[cfg(not(all(unix, target_endian = "little", target_pointer_width = "64")))]
compile_error!("knndb needs a 64-bit, little-endian Unix system");

mod database;
mod error;
mod graph;
mod key;
mod node;
mod schema;
mod store;
mod vector;
mod workers;

#[cfg(fuzzing)]
pub use database::fuzzing;
pub use database::{Database, Hit, Item, Options, Problem, Report, Search, Stats, Transaction, View};
pub use error::{Error, Result};
pub use key::{Key, KeyKind};
pub use schema::Schema;
pub use vector::{Element, Metric, Vector};
