//! What do users hold? Handles, options, transactions and views. Imports the engine and all below it.

mod database;
mod graph;
mod handle;
mod items;
mod options;
mod salvage;
mod stats;
mod transaction;
mod view;

pub use database::Database;
pub use graph::Graph;
pub use items::Items;
pub use options::Options;
pub use stats::Stats;
pub use transaction::{OwnedTransaction, Transaction};
pub use view::View;
