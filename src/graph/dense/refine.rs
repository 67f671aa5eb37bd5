//! Each node looks at its neighbours' neighbours in the cells that it has not met, and then at the neighbours of
//! whatever it gains by that.

use super::layout::Dense;
use super::nearest::Link;
use super::scan::REMEMBERED;
use crate::Result;
use crate::graph::{Neighbor, Probe, Source, estimate_all};
use crate::node::Slot;
use crate::progress::Meter;
use crate::vector::keep_if;

/// The lists of so many of a node's nearest are read at first.
const ASKED: usize = 40;

/// A node measures a stranger whose estimate is within this share of its slack of being near enough.
const BENEFIT_OF_DOUBT: f32 = 0.75;

/// A node goes on from its gains at most so many times.
const MAX_STEPS: usize = 4;

/// One thread's working memory.
#[derive(Clone, Default)]
struct Room {
    /// For each node, its cell's bit in [`Dense::met`].
    bits: Vec<u8>,
    /// A bit for each node that the one in hand has come across, and those nodes.
    is_seen: Vec<u64>,
    seen: Vec<u32>,
    asked: Vec<u32>,
    strangers: Vec<u32>,
    slots: Vec<Slot>,
}

impl Room {
    /// Leaves among the strangers those that were not seen before.
    fn see_strangers(&mut self) {
        let is_seen = &mut self.is_seen[..];
        keep_if(&mut self.strangers, |id| {
            let (word, bit) = (&mut is_seen[id as usize / 64], 1 << (id % 64));
            std::mem::replace(word, *word | bit) & bit == 0
        });
        self.seen.extend_from_slice(&self.strangers);
    }
}

impl Dense<'_> {
    /// Each node counts for `steps` of the meter.
    pub(super) fn refine(&mut self, source: &impl Source, steps: usize, meter: &mut Meter) -> Result<()> {
        let mut rooms = vec![Room::default(); self.workers.threads()];
        for batch in self.batches() {
            let links =
                self.workers.map(&mut rooms, &batch, |room, &home| self.refine_cell(home, room, source))?;
            self.nearest.offer_all(&links, &self.workers)?;
            meter.tell(steps * self.count_members(&batch))?;
        }
        Ok(())
    }

    fn refine_cell(&self, home: usize, room: &mut Room, source: &impl Source) -> Result<Vec<Link>> {
        room.is_seen.resize((self.len() as usize).div_ceil(64), 0);
        room.bits.resize(self.len() as usize, REMEMBERED as u8);
        let (around, mut links) = (self.cells_around(home, REMEMBERED), Vec::new());
        let places =
            |cell: u32| self.members(cell as usize).start as usize..self.members(cell as usize).end as usize;
        for (bit, &cell) in (0..).zip(&around) {
            room.bits[places(cell)].fill(bit);
        }
        for id in self.members(home) {
            self.refine_node(id, room, &mut source.probe(self.slot(id))?, &mut links)?;
        }
        for &cell in &around {
            room.bits[places(cell)].fill(REMEMBERED as u8);
        }
        Ok(links)
    }

    fn refine_node(
        &self,
        id: u32,
        room: &mut Room,
        probe: &mut impl Probe,
        links: &mut Vec<Link>,
    ) -> Result<()> {
        let (own, radius) = (self.nearest.ids(id), self.nearest.radius(id));
        room.asked.clear();
        room.asked.extend(own.iter().take(ASKED));
        for earlier in room.seen.drain(..) {
            room.is_seen[earlier as usize / 64] = 0;
        }
        room.strangers.clear();
        room.strangers.extend(own.iter().chain([&id]));
        room.see_strangers();
        for _ in 0..MAX_STEPS {
            self.find_strangers(id, room);
            room.slots.clear();
            room.slots.extend(room.strangers.iter().map(|&other| self.slot(other)));
            let Some(&any) = room.slots.first() else { break };
            let (estimates, first) = (estimate_all(&room.slots, probe)?, links.len());
            let limit = radius + probe.slack(Neighbor::new(any, radius))? * BENEFIT_OF_DOUBT;
            for (&other, estimate) in room.strangers.iter().zip(estimates) {
                if estimate < limit && !(self.is_old(id) && self.is_old(other)) {
                    links.push(Link { ends: [id, other], distance: 0.0 });
                }
            }
            self.measure(&mut links[first..])?;
            room.asked.clear();
            let gains = links[first..].iter().filter(|link| link.distance < radius);
            room.asked.extend(gains.map(|link| link.ends[1]).take(own.len()));
        }
        Ok(())
    }

    fn find_strangers(&self, id: u32, room: &mut Room) {
        const AHEAD: usize = 6;
        let Room { bits, asked, strangers, .. } = room;
        asked.iter().take(AHEAD).for_each(|&near| self.nearest.prefetch_ids(near));
        let met = self.met[id as usize];
        let is_unmet: [bool; 256] = std::array::from_fn(|bit| met[bit / 64 % 2] >> (bit % 64) & 1 == 0);
        strangers.resize(strangers.len().max(asked.len() * self.nearest.k), 0);
        let (found, bits, mut count) = (&mut strangers[..], &bits[..], 0);
        for (place, &near) in asked.iter().enumerate() {
            if let Some(&later) = asked.get(place + AHEAD) {
                self.nearest.prefetch_ids(later);
            }
            // The test cannot be predicted, so there is no branch on it.
            for &other in self.nearest.ids(near) {
                found[count] = other;
                count += usize::from(is_unmet[usize::from(bits[other as usize])]);
            }
        }
        strangers.truncate(count);
        room.see_strangers();
    }
}
