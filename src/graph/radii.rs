//! The [radius](super::NeighborList::radius) of each list of level 0. An insertion asks for
//! thousands, so these lie close together and outlive their lists in memory.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::node::ListId;

#[derive(Default)]
pub(super) struct Radii(Vec<AtomicU32>);

impl Radii {
    /// Makes room for `slots` slots.
    pub fn cover(&mut self, slots: usize) {
        if self.0.len() < slots {
            self.0.reserve_exact(slots + slots / 8 - self.0.len());
            self.0.resize_with(self.0.capacity(), || AtomicU32::new(f32::INFINITY.to_bits()));
        }
    }

    /// The radius, or infinity if it is not known.
    #[inline]
    pub fn at_most(&self, id: ListId) -> f32 {
        if id.level == 0 { f32::from_bits(self.0[id.slot.index()].load(Relaxed)) } else { f32::INFINITY }
    }

    #[inline]
    pub fn note(&self, id: ListId, radius: f32) {
        if id.level == 0 {
            self.0[id.slot.index()].store(radius.to_bits(), Relaxed);
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(&*self.0)
    }
}
