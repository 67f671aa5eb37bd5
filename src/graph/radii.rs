//! The [radius](super::NeighborList::radius) of each list of level 0. An insertion asks for
//! thousands, so these lie close together and outlive their lists in memory.

use std::sync::atomic::Ordering::Relaxed;

use crate::node::ListId;
use crate::system::Pages;

/// Each radius is stored XOR this, so that fresh zeros read as infinity.
const UNKNOWN: u32 = f32::INFINITY.to_bits();

pub(super) struct Radii(Pages);

impl Default for Radii {
    fn default() -> Self {
        Self(Pages::new(0))
    }
}

impl Radii {
    /// Makes room for `slots` slots.
    pub fn cover(&mut self, slots: usize) {
        if self.0.words().len() < slots {
            let old = std::mem::replace(&mut self.0, Pages::new(slots + slots / 4));
            let known = old.words().iter().map(|word| word.load(Relaxed));
            self.0.words().iter().zip(known).for_each(|(word, bits)| word.store(bits, Relaxed));
        }
    }

    /// The radius, or infinity if it is not known.
    #[inline]
    pub fn at_most(&self, id: ListId) -> f32 {
        f32::from_bits(
            UNKNOWN ^ if id.level == 0 { self.0.words()[id.slot.index()].load(Relaxed) } else { 0 },
        )
    }

    /// A radius that stays is not written, as that would take its cache line from the other threads.
    #[inline]
    pub fn note(&self, id: ListId, radius: f32) {
        if id.level == 0 && self.at_most(id) != radius {
            self.0.words()[id.slot.index()].store(radius.to_bits() ^ UNKNOWN, Relaxed);
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(self.0.words())
    }
}
