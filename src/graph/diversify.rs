//! Lazy graph diversification: keeping λ, and choosing by it which edges a search follows.
//!
//! In the list of r, a node w occludes a node x when w is nearer to both r and x than they are to
//! each other. λ counts the occluders of x that are known without computing a distance.

use super::edit::{Amendment, Following};
use super::{Marks, Neighbor, NeighborList};
use crate::node::{Level, Slot};

/// The rules look at no more entries than this on each side, which bounds the work at a hub.
pub(super) const HORIZON: usize = Following::BITS as usize;

/// The edit that puts q into `list`, given the distances from q. By Rule 1, it leaves the entries
/// ranked before q as they are.
#[inline]
pub(super) fn link(list: &NeighborList, q: Neighbor, from_q: &Marks) -> (usize, Amendment) {
    let position = list.place_for(q.distance);
    let occlusion = count_occluders(list.iter().take(position), q.distance, from_q);
    (
        position,
        Amendment::Link { to: q, occlusion, occludes: occluded_by(list, position, q.distance, from_q) },
    )
}

/// The edit that takes the entry at `position` out of `list`, given the distances from it. This
/// undoes Rule 3.
pub(super) fn unlink(list: &NeighborList, position: usize, from_it: &Marks) -> Amendment {
    let leaving = list.get(position);
    Amendment::Unlink {
        from: leaving.slot,
        occluded: occluded_by(list, position + 1, leaving.distance, from_it),
    }
}

/// Rule 2: the λ of q, at `distance` from r, counts the entries ranked before it that are nearer
/// to q than r is.
#[inline]
pub(super) fn count_occluders(before: impl Iterator<Item = Neighbor>, distance: f32, from_q: &Marks) -> u8 {
    let occludes = |w: Neighbor| (w.distance < distance) & (from_q.distance(w.slot) < distance);
    before.take(HORIZON).map(|w| u8::from(occludes(w))).sum()
}

/// Rule 3: q, at `distance` from r, occludes each entry from `start` on that is nearer to q than
/// to r.
#[inline]
fn occluded_by(list: &NeighborList, start: usize, distance: f32, from_q: &Marks) -> Following {
    let end = list.len().min(start + HORIZON);
    let half = |range: std::ops::Range<usize>| {
        let after = list.slots()[range.clone()].iter().zip(&list.distances()[range]);
        after
            .rev()
            .fold(0, |set: u64, (&x, &to_r)| set << 1 | u64::from(from_q.distance(x).max(distance) < to_r))
    };
    let middle = end.min(start + HORIZON / 2);
    Following::from(half(middle..end)) << 64 | Following::from(half(start..middle))
}

/// Which edges of a list a search follows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reach {
    pub max_occlusion: u8,
    pub max_edges: usize,
}

impl Reach {
    pub const EVERYTHING: Self = Self { max_occlusion: u8::MAX, max_edges: usize::MAX };

    /// A wider search follows more edges of each node too: on data hard enough to need it, edges that
    /// are somewhat occluded still lead somewhere new.
    pub fn for_effort(effort: usize) -> Self {
        Self { max_occlusion: (2 + effort / 32).min(7) as u8, max_edges: 28 + effort / 3 }
    }

    /// The entry levels only have to lead the way, which their least occluded edges do.
    #[inline]
    pub fn on(self, level: Level) -> Self {
        match level == 0 || self.max_occlusion == Self::EVERYTHING.max_occlusion {
            true => self,
            false => Self { max_occlusion: self.max_occlusion.min(1), ..self },
        }
    }

    /// The nearest edges that qualify, in the list's order.
    #[inline]
    pub fn select<'a>(self, list: &NeighborList, buffer: &'a mut Vec<Slot>) -> &'a [Slot] {
        const STEP: usize = 32;
        let room = list.len().min(self.max_edges.saturating_add(STEP));
        if buffer.len() < room {
            buffer.resize(room, Slot(0));
        }
        let mut count = 0;
        for (slots, occlusions) in list.slots().chunks(STEP).zip(list.occlusions().chunks(STEP)) {
            for (&slot, &occlusion) in slots.iter().zip(occlusions) {
                buffer[count] = slot;
                count += usize::from(occlusion <= self.max_occlusion);
            }
            if count >= self.max_edges {
                break;
            }
        }
        &buffer[..count.min(self.max_edges)]
    }
}

/// The least occluded edges of a list, sorted by λ and then by distance, so that any [`Reach`] is
/// a prefix.
pub(crate) struct Visible {
    pub slots: [Slot; Self::EDGES],
    /// How many have λ at most 0, at most 1, and so on.
    pub counts: [u8; Self::TIERS],
}

impl Visible {
    pub const EDGES: usize = 58;
    pub const TIERS: usize = 8;

    pub fn of(list: &NeighborList) -> Self {
        let tier = |occlusion: u8| usize::from(occlusion).min(Self::TIERS);
        let mut next = [0; Self::TIERS + 2];
        list.occlusions().iter().for_each(|&occlusion| next[tier(occlusion) + 1] += 1);
        (1..next.len()).for_each(|tier| next[tier] += next[tier - 1]);
        let counts = std::array::from_fn(|tier| next[tier + 1].min(Self::EDGES) as u8);
        // One more place takes whatever does not fit.
        let mut sorted = [Slot(0); Self::EDGES + 1];
        for (&slot, &occlusion) in list.slots().iter().zip(list.occlusions()) {
            let place = &mut next[tier(occlusion)];
            sorted[Self::EDGES.min(*place)] = slot;
            *place += 1;
        }
        Self { slots: std::array::from_fn(|index| sorted[index]), counts }
    }

    /// How many of the edges `reach` follows, given their [`counts`](Self::counts).
    #[inline]
    pub fn within(counts: [u8; Self::TIERS], reach: Reach) -> usize {
        // An edge that nothing occludes may be the only way to its end, so the cap spares those.
        let qualifying = counts[usize::from(reach.max_occlusion).min(Self::TIERS - 1)];
        usize::from(qualifying).min(reach.max_edges).max(counts[0].into())
    }
}
