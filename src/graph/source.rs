//! What the graph asks of its surroundings: distances, lists and edges.

use super::{Neighbor, NeighborList};
use crate::node::{ListId, Slot};
use crate::{Error, Result};

/// Slots whose vectors share a member with a sparse one. Some may be no nodes.
pub(crate) struct Kin {
    pub slots: Vec<Slot>,
    /// Whether no other slot does.
    pub is_whole: bool,
}

/// Distances from one vector to the nodes.
pub(crate) trait Probe {
    /// Starts loading what [`estimate`](Self::estimate) will read.
    fn prefetch(&self, slots: &[Slot]);
    /// For how many slots that should be under way at once.
    fn lookahead(&self) -> usize {
        0
    }

    /// Fills `distances` with finite estimates, which may be exact, for the first of `slots`. The caller prefetches as many
    /// as the [`lookahead`](Self::lookahead), and this keeps so far ahead.
    fn estimate(&mut self, slots: &[Slot], distances: &mut [f32]) -> Result<()>;
    /// How far above the true distance this estimate can plausibly be.
    fn slack(&mut self, estimate: Neighbor) -> Result<f32>;
    /// Replaces estimates with exact distances.
    fn refine(&mut self, neighbors: &mut [Neighbor]) -> Result<()>;

    /// Makes all later estimates exact. Returns false if they already were.
    fn sharpen(&mut self) -> bool {
        false
    }

    /// At most `limit` slots, if the vector is sparse.
    fn kin(&mut self, _limit: usize) -> Result<Option<Kin>> {
        Ok(None)
    }
}

/// The vectors, and the stored lists. Only those that the graph does not have in memory need be current.
pub(crate) trait Source: Sync {
    fn probe(&self, slot: Slot) -> Result<impl Probe>;
    fn identical(&self, a: Slot, b: Slot) -> Result<bool>;
    fn load(&self, id: ListId) -> Result<Option<NeighborList>>;
    /// The error for a list that an edge calls for and that is absent or at odds with it.
    fn broken(&self, id: ListId) -> Error;
    /// Whether the node is about to be removed, so that its list is not worth repairing.
    fn is_leaving(&self, slot: Slot) -> bool;
    /// One more than the highest slot.
    fn slots(&self) -> usize;
}

/// The graph as a search sees it.
pub(crate) trait Edges {
    /// The ends of the edges to follow from a node.
    fn visible(&mut self, id: ListId) -> Result<&[Slot]>;
    /// Starts loading what [`prefetch`](Self::prefetch) will read, if anything.
    fn expect(&self, _: ListId) {}

    /// Starts loading what [`visible`](Self::visible) will read.
    fn prefetch(&self, id: ListId);
    /// From now on, shows as many edges as suit a search of this effort.
    fn widen(&mut self, _effort: usize) {}

    fn is_node(&mut self, slot: Slot) -> Result<bool>;
    /// The distance at which the node's close neighbours lie.
    fn spacing(&mut self, id: ListId) -> Result<f32>;
    /// One more than the highest slot.
    fn slots(&self) -> usize;
}
