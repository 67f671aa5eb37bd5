//! The database: it joins the graph to the store, and gives both their public face.

mod budget;
mod check;
mod compaction;
mod context;
mod draft;
mod entries;
#[cfg(fuzzing)]
pub mod fuzzing;
mod handle;
mod lists;
mod maintenance;
mod nearest;
mod neighbors;
mod options;
mod query;
mod queue;
mod report;
mod rows;
mod salvage;
mod search;
mod search_cache;
mod shared;
#[cfg(any(test, fuzzing))]
mod simulation;
mod snapshot;
mod stats;
mod stored_schema;
#[cfg(test)]
mod tests;
mod transaction;
mod transcribe;
mod vectors;
mod view;

pub use handle::Database;
pub use options::Options;
pub use query::{Hit, Item, Search};
pub use report::{Problem, Report};
pub use stats::Stats;
pub use transaction::Transaction;
pub use view::View;
