//! One node's edges, sorted by distance, each with its occlusion factor λ.

use std::fmt;

use crate::node::Slot;
use crate::vector::{ordered, prefetch};

/// The far end of an edge.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Neighbor {
    pub slot: Slot,
    pub distance: f32,
}

impl Neighbor {
    pub fn new(slot: Slot, distance: f32) -> Self {
        Self { slot, distance }
    }

    /// Nearest first. Among equals the newest comes first, so that a crowd of equidistant nodes
    /// does not pile all its edges on its oldest members.
    pub fn sort(neighbors: &mut [Self]) {
        neighbors.sort_unstable_by_key(|neighbor| neighbor.sort_key());
    }

    /// The distance, in bits that sort as it does, then the inverted slot, then a 0.
    #[inline]
    pub fn sort_key(self) -> u64 {
        u64::from(ordered(self.distance)) << 32 | u64::from(!self.slot.0 << 1)
    }
}

/// Capacity grows by this many entries.
const GROWTH: usize = 8;

/// Bytes in memory for one entry: a slot, a distance and λ.
const ENTRY_BYTES: usize = 9;

/// Entries at the same distance stay in the order in which they arrived, so a newcomer never
/// displaces an equal and renumbering slots changes nothing.
#[derive(Clone)]
pub(crate) struct NeighborList {
    /// The length, then three arrays of one capacity: λ, slots, distances. One allocation keeps
    /// what a search reads together.
    words: Box<[u32]>,
}

impl NeighborList {
    fn with_room(entries: usize) -> Self {
        let capacity = (entries + GROWTH / 2).next_multiple_of(GROWTH);
        Self { words: vec![0; 1 + capacity * ENTRY_BYTES / 4].into() }
    }

    /// `entries` must be sorted by distance.
    pub fn from_entries(entries: impl ExactSizeIterator<Item = (Neighbor, u8)>) -> Self {
        let mut list = Self::with_room(entries.len());
        list.words[0] = entries.len() as u32;
        let (occlusions, slots, distances) = list.arrays_mut();
        for (index, (neighbor, occlusion)) in entries.enumerate() {
            (occlusions[index], slots[index], distances[index]) =
                (occlusion, neighbor.slot, neighbor.distance);
        }
        list
    }

    #[inline]
    fn capacity(&self) -> usize {
        (self.words.len() - 1) * 4 / ENTRY_BYTES
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.words[0] as usize
    }

    pub fn memory(&self) -> usize {
        const ALLOCATOR_OVERHEAD: usize = 16;
        size_of_val(&*self.words) + ALLOCATOR_OVERHEAD
    }

    #[inline]
    pub fn occlusions(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words[1..])[..self.len()]
    }

    #[inline]
    pub fn slots(&self) -> &[Slot] {
        bytemuck::cast_slice(&self.words[1 + self.capacity() / 4..][..self.len()])
    }

    #[inline]
    pub fn distances(&self) -> &[f32] {
        bytemuck::cast_slice(&self.words[1 + self.capacity() / 4 * 5..][..self.len()])
    }

    #[inline]
    fn arrays_mut(&mut self) -> (&mut [u8], &mut [Slot], &mut [f32]) {
        let (length, capacity) = (self.len(), self.capacity());
        let (occlusions, rest) = self.words[1..].split_at_mut(capacity / 4);
        let (slots, distances) = rest.split_at_mut(capacity);
        (
            &mut bytemuck::cast_slice_mut(occlusions)[..length],
            bytemuck::cast_slice_mut(&mut slots[..length]),
            bytemuck::cast_slice_mut(&mut distances[..length]),
        )
    }

    pub fn occlusions_mut(&mut self) -> &mut [u8] {
        self.arrays_mut().0
    }

    pub fn slots_mut(&mut self) -> &mut [Slot] {
        self.arrays_mut().1
    }

    #[inline]
    pub fn get(&self, position: usize) -> Neighbor {
        Neighbor::new(self.slots()[position], self.distances()[position])
    }

    #[inline]
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Neighbor> + Clone {
        self.slots().iter().zip(self.distances()).map(|(&slot, &distance)| Neighbor::new(slot, distance))
    }

    /// The distance to the k-th neighbour, within which a newcomer enters the k nearest.
    #[inline]
    pub fn radius(&self, k: usize) -> f32 {
        self.distances().get(k - 1).copied().unwrap_or(f32::INFINITY)
    }

    /// The distance within which this node's `count` closest neighbours lie.
    pub fn spacing(&self, count: usize) -> f32 {
        self.distances().iter().take(count).next_back().copied().unwrap_or(0.0)
    }

    /// Where a newcomer at `distance` belongs.
    #[inline]
    pub fn place_for(&self, distance: f32) -> usize {
        match self.distances() {
            // Counting vectorises, and no load waits for another.
            few if few.len() <= 128 => {
                few.iter().map(|&other| u32::from(other <= distance)).sum::<u32>() as usize
            }
            many => many.partition_point(|&other| other <= distance),
        }
    }

    #[inline]
    pub fn position(&self, slot: Slot) -> Option<usize> {
        position(self.slots(), slot)
    }

    pub fn insert(&mut self, position: usize, neighbor: Neighbor, occlusion: u8) {
        fn open<T: Copy>(array: &mut [T], position: usize, value: T) {
            array.copy_within(position..array.len() - 1, position + 1);
            array[position] = value;
        }
        if self.len() == self.capacity() {
            self.reallocate(self.len() + self.len() / 8);
        }
        self.words[0] += 1;
        let (occlusions, slots, distances) = self.arrays_mut();
        open(occlusions, position, occlusion);
        open(slots, position, neighbor.slot);
        open(distances, position, neighbor.distance);
    }

    pub fn remove(&mut self, position: usize) {
        let (occlusions, slots, distances) = self.arrays_mut();
        occlusions.copy_within(position + 1.., position);
        slots.copy_within(position + 1.., position);
        distances.copy_within(position + 1.., position);
        self.words[0] -= 1;
        if self.capacity() > self.len() * 3 / 2 + 2 * GROWTH {
            self.reallocate(self.len());
        }
    }

    fn reallocate(&mut self, entries: usize) {
        let mut moved = Self::with_room(entries);
        moved.words[0] = self.words[0];
        let (occlusions, slots, distances) = moved.arrays_mut();
        occlusions.copy_from_slice(self.occlusions());
        slots.copy_from_slice(self.slots());
        distances.copy_from_slice(self.distances());
        *self = moved;
    }

    /// Starts loading the first `lines` cache lines.
    #[inline]
    pub fn prefetch(&self, lines: usize) {
        (0..self.words.len())
            .step_by(16)
            .take(lines)
            .for_each(|word| prefetch(self.words.as_ptr().wrapping_add(word)));
    }

    /// The stored form: the number of bytes that the highest slot needs, then all slots in that
    /// width, then all distances, then all λ.
    pub fn encode(&self, out: &mut Vec<u8>) {
        let highest = self.slots().iter().fold(1, |bits, slot| bits | slot.0);
        let (width, start) = (highest.ilog2() as usize / 8 + 1, out.len() + 1);
        out.push(width as u8);
        // Each slot's spare bytes are overwritten by the next.
        out.resize(start + self.len() * width + size_of::<Slot>(), 0);
        for (index, slot) in self.slots().iter().enumerate() {
            out[start + index * width..][..4].copy_from_slice(&slot.0.to_le_bytes());
        }
        out.truncate(start + self.len() * width);
        out.extend_from_slice(bytemuck::cast_slice(self.distances()));
        out.extend_from_slice(self.occlusions());
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (width, bytes) = bytes.split_first().map(|(&width, rest)| (usize::from(width), rest))?;
        let length = bytes.len() / (width + 5);
        if !(1..=4).contains(&width) || length * (width + 5) != bytes.len() {
            return None;
        }
        let mut list = Self::with_room(length);
        list.words[0] = u32::try_from(length).ok()?;
        let (occlusions, slots, distances) = list.arrays_mut();
        for (index, slot) in slots.iter_mut().enumerate() {
            slot.0 =
                u32::from_le_bytes(*bytes[index * width..].first_chunk()?) & u32::MAX >> (32 - 8 * width);
        }
        let (stored_distances, stored_occlusions) = bytes[length * width..].split_at(length * 4);
        bytemuck::cast_slice_mut(distances).copy_from_slice(stored_distances);
        occlusions.copy_from_slice(stored_occlusions);
        Some(list)
    }

    /// Whether the list is sorted, finite, and names only slots below `slots`.
    pub fn is_plausible(&self, slots: usize) -> bool {
        let distances = self.distances();
        let sorted = distances.iter().zip(distances.iter().skip(1)).fold(true, |all, (a, b)| all & (a <= b));
        let finite =
            distances.first().into_iter().chain(distances.last()).all(|distance| distance.is_finite());
        sorted && finite && self.slots().iter().fold(true, |all, slot| all & (slot.index() < slots))
    }
}

/// `Iterator::position`, in a form that vectorises.
#[inline]
pub(super) fn position(slots: &[Slot], wanted: Slot) -> Option<usize> {
    let (chunks, _) = slots.as_chunks::<8>();
    let lacks = |chunk: &&[Slot; 8]| !chunk.iter().fold(false, |any, &slot| any | (slot == wanted));
    let start = chunks.iter().take_while(lacks).count() * 8;
    slots[start..].iter().position(|&slot| slot == wanted).map(|offset| start + offset)
}

impl PartialEq for NeighborList {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter()) && self.occlusions() == other.occlusions()
    }
}

impl fmt::Debug for NeighborList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.iter().zip(self.occlusions());
        f.debug_list().entries(entries.map(|(to, occlusion)| (to.slot.0, to.distance, occlusion))).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_are_stored_in_the_least_width_that_holds_them() {
        for (highest, width) in
            [(0, 1), (255, 1), (256, 2), (65_536, 3), ((1 << 24) - 1, 3), (Slot::LIMIT - 1, 4)]
        {
            let entries = [(highest / 3, 0.5, 0), (highest, 1.0, 255), (0, 2.0, 7)];
            let list = NeighborList::from_entries(
                entries
                    .into_iter()
                    .map(|(slot, distance, occlusion)| (Neighbor::new(Slot(slot), distance), occlusion)),
            );
            let mut bytes = vec![9];
            list.encode(&mut bytes);
            assert_eq!((bytes[1], bytes.len()), (width, 2 + 3 * (usize::from(width) + 5)));
            assert_eq!(NeighborList::decode(&bytes[1..]), Some(list));
            assert_eq!(NeighborList::decode(&bytes[1..bytes.len() - 1]), None);
        }
        assert_eq!(NeighborList::decode(&[1]).map(|list| list.len()), Some(0));
        assert!([&[][..], &[0], &[5]].into_iter().all(|bytes| NeighborList::decode(bytes).is_none()));
    }
}
