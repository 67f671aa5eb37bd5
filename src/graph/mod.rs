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

mod dense;
mod diversify;
mod edit;
mod invariants;
mod list;
mod marks;
mod online;
mod search;
mod settings;
mod source;

pub(crate) use dense::{Dense, Nodes, order_by_cell};
pub(crate) use diversify::{Reach, Visible};
pub(crate) use edit::{Amendment, Edit};
pub(crate) use invariants::{Components, Inspection};
pub(crate) use list::{Neighbor, NeighborList};
use marks::Marks;
pub(crate) use online::Graph;
pub(crate) use search::{Aim, Breadth, Descent, Searcher, estimate_all, rerank};
pub(crate) use settings::{CLOSE_NEIGHBORS, Settings};
use settings::{CLUMP, covering_distance, is_sampled, scramble};
pub(crate) use source::{Edges, Kin, Probe, Source};
