//! The online k-NN graph of Zhao, Wang and Ngo (OLGraph+). No files and no locks: lists and
//! distances come from a [`Source`], and every change leaves as an [`Edit`].
//!
//! Edges are undirected. A node's list holds all its edges, nearest first. The first k are its
//! nearest neighbours; the rest are reverse neighbours and bridges. After every insertion and
//! removal, on each level:
//!
//! - an edge stands in the lists of both its ends, at the same distance;
//! - each list has at least min(k, n - 1) entries;
//! - every node can be reached from every other.

mod bridges;
mod cache;
mod dense;
mod diversify;
mod edit;
mod hardness;
mod insert;
mod invariants;
mod join;
mod list;
mod marks;
mod plan;
mod radii;
mod refill;
mod remove;
mod scratch;
mod search;
mod settings;
mod source;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use dense::{Dense, Nodes, order_by_cell};
pub(crate) use diversify::{Reach, Visible};
pub(crate) use edit::{Amendment, Edit};
pub(crate) use invariants::{Components, Inspection};
pub(crate) use list::{Neighbor, NeighborList};
use marks::Marks;
use scratch::Scratch;
pub(crate) use search::{Aim, Breadth, Searcher, estimate_all, rerank};
pub(crate) use settings::{CLOSE_NEIGHBORS, Settings};
use settings::{CLUMP, scramble};
pub(crate) use source::{Edges, Kin, Probe, Source};
pub(crate) use writer::Graph;
