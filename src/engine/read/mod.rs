//! How is a question answered from one version? Waits for no writer. Imports `cache` and `state`.

mod answer;
mod batch;
mod confined;
mod exact_blocks;
mod filtered;
mod finalists;
mod leaves;
mod nearest;
mod neighbors;
mod query;
mod search;
mod selection;
mod sieve;

pub(crate) use batch::Batch;
pub(crate) use neighbors::Neighborhoods;
pub(crate) use query::Query;
#[cfg(knndb_paper)]
pub(crate) use query::breadth_for;
pub use search::{Hit, Search};
pub(crate) use selection::Selection;
