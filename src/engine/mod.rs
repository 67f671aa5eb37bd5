//! How do the graph and the store make a database? Each room here imports only those that follow it:
//! `upkeep`, `write`, `session`, `survey`, `read`, `cache`, `state`.

pub(crate) mod cache;
pub(crate) mod read;
pub(crate) mod session;
pub(crate) mod state;
pub(crate) mod survey;
pub(crate) mod upkeep;
pub(crate) mod write;
