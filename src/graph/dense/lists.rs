//! The finished lists: the k nearest, the reverse neighbours and the bridges, each with its λ.

use super::layout::Dense;
use super::levels::Bridges;
use super::nearest::{Link, count_below, key};
use crate::Result;
use crate::graph::diversify::HORIZON;
use crate::graph::{Neighbor, NeighborList};
use crate::node::Slot;
use crate::progress::Meter;
use crate::system::PlainPages;
use crate::vector::prefetch;

/// The lists of so many entries are on their way from memory at once.
const AHEAD: usize = 5;

/// A distance and an id.
type Entry = (f32, u32);

/// The entries that follow each node's k nearest, in order.
struct Tails {
    starts: Vec<usize>,
    /// The bits of a distance, and an id.
    entries: PlainPages,
}

impl Tails {
    #[inline]
    fn of(&self, id: u32) -> &[[u32; 2]] {
        &self.entries.words().as_chunks().0[self.starts[id as usize]..self.starts[id as usize + 1]]
    }
}

/// One thread's working memory.
#[derive(Clone, Default)]
struct Room {
    /// By id, 1 for each node that is nearer to the one in hand than the entry in hand.
    is_nearer: Vec<u8>,
    entries: Vec<Entry>,
}

impl Dense<'_> {
    /// Gives `store` every list of level 0.
    pub fn lists(
        &self,
        bridges: &Bridges,
        meter: &mut Meter,
        mut store: impl FnMut(Slot, &NeighborList) -> Result<()> + Send,
    ) -> Result<()> {
        let (tails, mut rooms) = (self.tails(bridges)?, vec![Room::default(); self.workers.threads()]);
        let mut store_all = |cells: Vec<Vec<(Slot, NeighborList)>>| {
            cells.iter().flatten().try_for_each(|(slot, list)| store(*slot, list))
        };
        let mut made = Vec::new();
        for batch in self.batches() {
            made = self.workers.map_beside(
                || store_all(made),
                &mut rooms,
                &batch,
                |room, &cell| {
                    room.is_nearer.resize(self.len() as usize, 0);
                    Ok(self.members(cell).map(|id| (self.slot(id), self.list(id, &tails, room))).collect())
                },
            )?;
            meter.tell(self.count_members(&batch))?;
        }
        store_all(made)
    }

    fn tails(&self, Bridges(bridges): &Bridges) -> Result<Tails> {
        let radii: Vec<f32> = (0..self.len()).map(|id| self.nearest.radius(id)).collect();
        let mut starts = vec![0; radii.len() + 1];
        self.visit_tails(&radii, bridges, |owner, _| starts[owner as usize] += 1);
        for index in 1..starts.len() {
            starts[index] += starts[index - 1];
        }
        let mut pages = PlainPages::new(2 * starts[radii.len()])?;
        let entries: &mut [[u32; 2]] = pages.words_mut().as_chunks_mut().0;
        self.visit_tails(&radii, bridges, |owner, (distance, id)| {
            starts[owner as usize] -= 1;
            entries[starts[owner as usize]] = [distance.to_bits(), id];
        });
        for bounds in starts.windows(2) {
            entries[bounds[0]..bounds[1]].sort_unstable_by_key(|&[bits, id]| key(f32::from_bits(bits), id));
        }
        Ok(Tails { starts, entries: pages })
    }

    fn visit_tails(&self, radii: &[f32], bridges: &[Link], mut visit: impl FnMut(u32, Entry)) {
        for id in 0..self.len() {
            for (&other, &distance) in self.nearest.ids(id).iter().zip(self.nearest.distances(id)) {
                let radius = radii[other as usize];
                if distance > radius || (distance == radius && !self.nearest.has(other, id)) {
                    visit(other, (distance, id));
                }
            }
        }
        for &Link { ends: [a, b], distance } in bridges {
            visit(a, (distance, b));
            visit(b, (distance, a));
        }
    }

    fn list(&self, id: u32, tails: &Tails, Room { is_nearer, entries }: &mut Room) -> NeighborList {
        entries.clear();
        entries.extend(self.nearest.distances(id).iter().copied().zip(self.nearest.ids(id).iter().copied()));
        entries.extend(tails.of(id).iter().map(|&[bits, other]| (f32::from_bits(bits), other)));
        // A bridge may be shorter than an edge to one of the k nearest that were found.
        if entries.get(self.nearest.k).is_some_and(|&(distance, _)| distance < self.nearest.radius(id)) {
            entries.sort_by(|a, b| a.0.total_cmp(&b.0));
        }
        let request = |&(_, other): &Entry| {
            self.nearest.prefetch(other);
            prefetch(tails.of(other).as_ptr());
        };
        entries.iter().take(AHEAD).for_each(request);
        let mut later = entries.iter().skip(AHEAD);
        let mut list = NeighborList::from_entries(
            entries.iter().map(|&(distance, other)| (Neighbor::new(self.slot(other), distance), 0)),
        );
        let mut marked = 0;
        for (occlusion, &(distance, other)) in list.occlusions_mut().iter_mut().zip(&*entries) {
            if let Some(entry) = later.next() {
                request(entry);
            }
            while marked < HORIZON && entries[marked].0 < distance {
                is_nearer[entries[marked].1 as usize] = 1;
                marked += 1;
            }
            *occlusion = self.occluders(other, distance, tails, is_nearer);
        }
        for &(_, other) in &entries[..marked] {
            is_nearer[other as usize] = 0;
        }
        list
    }

    /// The nodes in both lists that are nearer to both ends than those are to each other.
    #[inline]
    fn occluders(&self, other: u32, distance: f32, tails: &Tails, is_nearer: &[u8]) -> u8 {
        let nearer = count_below(self.nearest.distances(other), distance).min(HORIZON);
        let mut count = self.nearest.ids(other)[..nearer].iter().map(|&id| is_nearer[id as usize]).sum();
        if nearer == self.nearest.k {
            let tail = tails.of(other).iter().take(HORIZON - nearer);
            for &[_, id] in tail.take_while(|&&[bits, _]| f32::from_bits(bits) < distance) {
                count += is_nearer[id as usize];
            }
        }
        count
    }
}
