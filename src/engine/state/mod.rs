//! What do the stored bytes mean? Items, lists and the schema of one image. Imports no other room of the engine.

mod budget;
mod changes;
mod config;
pub(crate) mod entries;
mod fingerprints;
mod indexes;
mod item;
pub(crate) mod lists;
mod shares;
mod stored_schema;

pub(crate) use budget::Budget;
pub(crate) use config::Config;
pub(crate) use fingerprints::fingerprint;
pub(crate) use indexes::{Index, Stage};
pub use item::Item;
pub(crate) use shares::Shares;
