//! How is the graph climbed towards a vector? Both queries and insertions ask that.

mod doubt;
mod rerank;
mod searcher;
mod walk;

pub(crate) use doubt::Aim;
pub(crate) use rerank::{estimate_all, rerank};
pub(super) use rerank::{measure, measure_best};
pub(crate) use searcher::{Breadth, Descent, Searcher};
pub(super) use walk::Walk;
