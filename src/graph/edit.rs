//! Changes to one list. Applying an edit reads no other list and computes no distance, so the
//! edits of each list can be replayed alone, at any time and on any processor.

use zerocopy::little_endian::{F32, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::{Neighbor, NeighborList};
use crate::node::Slot;
use crate::vector::{MASK_BITS, ones};

/// A set of the entries that follow some position in a list: bit 0 is the next entry.
pub(super) type Following = u128;

#[derive(Debug)]
pub(crate) enum Edit {
    Create(NeighborList),
    Delete,
    Amend(Amendment),
}

/// A change to a list that exists.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Amendment {
    /// Adds an entry after all that are as near, and raises the λ of those that it occludes.
    Link { to: Neighbor, occlusion: u8, occludes: Following },
    /// Takes an entry out, and lowers the λ of those that it occluded.
    Unlink { from: Slot, occluded: Following },
    /// Sets an entry's λ to 0.
    Reveal { slot: Slot },
}

const LINK: u8 = 1;
const UNLINK: u8 = 2;
const REVEAL: u8 = 3;

/// Begins each stored amendment. A link goes on with [`StoredLink`]; both a link and an unlink end
/// with their [`Following`], little-endian and without its high zero bytes.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct StoredHead {
    kind: u8,
    slot: U32,
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct StoredLink {
    distance: F32,
    occlusion: u8,
}

impl Amendment {
    /// `None` if the list lacks the entry concerned.
    pub fn apply(&self, list: &mut NeighborList) -> Option<()> {
        self.position(list).map(|position| self.apply_at(position, list))
    }

    /// Where the entry concerned is, or goes.
    #[inline]
    pub(super) fn position(&self, list: &NeighborList) -> Option<usize> {
        match *self {
            Self::Link { to, .. } => Some(list.place_for(to.distance)),
            Self::Unlink { from: slot, .. } | Self::Reveal { slot } => list.position(slot),
        }
    }

    #[inline(always)]
    pub(super) fn apply_at(&self, position: usize, list: &mut NeighborList) {
        match *self {
            Self::Link { to, occlusion, occludes } => {
                adjust(&mut list.occlusions_mut()[position..], occludes, 1);
                list.insert(position, to, occlusion);
            }
            Self::Unlink { occluded, .. } => {
                list.remove(position);
                adjust(&mut list.occlusions_mut()[position..], occluded, -1);
            }
            Self::Reveal { .. } => list.occlusions_mut()[position] = 0,
        }
    }

    pub fn slot_mut(&mut self) -> &mut Slot {
        match self {
            Self::Link { to: Neighbor { slot, .. }, .. }
            | Self::Unlink { from: slot, .. }
            | Self::Reveal { slot } => slot,
        }
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        let (kind, slot, following) = match *self {
            Self::Link { to, occludes, .. } => (LINK, to.slot, occludes),
            Self::Unlink { from, occluded } => (UNLINK, from, occluded),
            Self::Reveal { slot } => (REVEAL, slot, 0),
        };
        out.extend_from_slice(StoredHead { kind, slot: slot.0.into() }.as_bytes());
        if let Self::Link { to, occlusion, .. } = *self {
            out.extend_from_slice(StoredLink { distance: to.distance.into(), occlusion }.as_bytes());
        }
        out.extend_from_slice(&following.to_le_bytes());
        out.truncate(out.len() - following.leading_zeros() as usize / 8);
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let following = |bytes: &[u8]| {
            let bits = bytes.iter().rev().fold(0, |bits: Following, &byte| bits << 8 | Following::from(byte));
            (bytes.len() <= size_of::<Following>()).then_some(bits)
        };
        let (head, rest) = StoredHead::ref_from_prefix(bytes).ok()?;
        let slot = Slot(head.slot.get());
        match head.kind {
            LINK => {
                let (link, rest) = StoredLink::ref_from_prefix(rest).ok()?;
                let to = Neighbor::new(slot, link.distance.get());
                Some(Self::Link { to, occlusion: link.occlusion, occludes: following(rest)? })
            }
            UNLINK => Some(Self::Unlink { from: slot, occluded: following(rest)? }),
            REVEAL if rest.is_empty() => Some(Self::Reveal { slot }),
            _ => None,
        }
    }
}

/// The offsets of the entries in `set`, in order.
#[inline]
pub(super) fn members(set: Following) -> impl Iterator<Item = usize> {
    ones(set as u64).chain(ones((set >> MASK_BITS) as u64).map(|offset| offset + MASK_BITS))
}

#[inline]
fn adjust(occlusions: &mut [u8], set: Following, change: i8) {
    for offset in members(set) {
        if let Some(occlusion) = occlusions.get_mut(offset) {
            *occlusion = occlusion.saturating_add_signed(change);
        }
    }
}
