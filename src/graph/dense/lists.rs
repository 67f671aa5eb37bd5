//! The finished lists: the k nearest, the reverse neighbours and the bridges, each with its λ.

use super::layout::Dense;
use super::levels::Bridges;
use super::nearest::count_below;
use super::tails::Tails;
use crate::Result;
use crate::graph::diversify::HORIZON;
use crate::graph::{Neighbor, NeighborList};
use crate::node::Slot;
use crate::progress::Meter;
use crate::vector::prefetch;

/// The lists of so many entries are on their way from memory at once.
const AHEAD: usize = 5;

/// A distance and an id.
type Entry = (f32, u32);

/// One thread's working memory.
#[derive(Clone, Default)]
struct Room {
    /// By id, 1 for each node that is nearer to the one in hand than the entry in hand.
    is_nearer: Vec<u8>,
    entries: Vec<Entry>,
}

impl Dense<'_> {
    /// Gives `store` every list of the level.
    pub fn lists(
        &self,
        bridges: &Bridges,
        meter: &mut Meter,
        mut store: impl FnMut(Slot, &NeighborList) -> Result<()> + Send,
    ) -> Result<()> {
        let (mut tails, mut rooms) = (self.tails(&bridges.0)?, vec![Room::default(); self.workers.threads()]);
        tails.sort(&self.workers)?;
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
            self.tell(meter, 1, &batch)?;
        }
        store_all(made)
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
