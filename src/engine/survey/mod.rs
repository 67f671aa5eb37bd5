//! What does the graph of one version say as a whole? Imports `read`, `cache` and `state`.

mod balls;
mod duplicates;
mod recall;
mod roster;
mod whole_graph;

pub(crate) use duplicates::duplicates;
pub use recall::Recall;
pub(crate) use recall::Sampling;
pub use whole_graph::Edge;
pub(crate) use whole_graph::WholeGraph;
