//! How is a question answered from one version? Takes no lock. Imports `cache` and `state`.

mod nearest;
mod neighbors;
mod query;
mod search;

pub(crate) use neighbors::Neighborhoods;
pub use query::{Hit, Search};
pub(crate) use search::Query;
#[cfg(knndb_paper)]
pub(crate) use search::{breadth_for, reach_for};
