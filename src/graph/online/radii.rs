//! The [radius](super::NeighborList::radius) of each list of level 0. An insertion asks for
//! thousands, so these lie close together and outlive their lists in memory.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::Result;
use crate::node::ListId;
use crate::system::Pages;

/// Each radius is stored XOR this, so that fresh zeros read as infinity.
const UNKNOWN: u32 = f32::INFINITY.to_bits();

#[derive(Default)]
pub(super) struct Radii(Option<Pages>);

impl Radii {
    #[inline]
    fn words(&self) -> &[AtomicU32] {
        self.0.as_ref().map_or(&[], Pages::words)
    }

    /// Makes room for `slots` slots.
    pub fn cover(&mut self, slots: usize) -> Result<()> {
        if self.words().len() < slots {
            let larger = Pages::new(slots + slots / 4)?;
            for (new, old) in larger.words().iter().zip(self.words()) {
                new.store(old.load(Relaxed), Relaxed);
            }
            self.0 = Some(larger);
        }
        Ok(())
    }

    /// The radius, or infinity if it is not known.
    #[inline]
    pub fn at_most(&self, id: ListId) -> f32 {
        f32::from_bits(UNKNOWN ^ if id.level == 0 { self.words()[id.slot.index()].load(Relaxed) } else { 0 })
    }

    /// A radius that stays is not written, as that would take its cache line from the other threads.
    #[inline]
    pub fn note(&self, id: ListId, radius: f32) {
        if id.level == 0 && self.at_most(id) != radius {
            self.words()[id.slot.index()].store(radius.to_bits() ^ UNKNOWN, Relaxed);
        }
    }

    pub fn memory(&self) -> usize {
        size_of_val(self.words())
    }
}
