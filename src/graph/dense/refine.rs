//! Each node looks at its neighbours' neighbours in the cells that it has not met, and then at the neighbours of
//! whatever it gains by that.

use super::layout::Dense;
use super::nearest::Link;
use super::scan::REMEMBERED;
use crate::Result;
use crate::graph::{Neighbor, Probe, Source, estimate_all};
use crate::node::Slot;
use crate::progress::Meter;

/// The lists of so many of a node's nearest are read at first.
const ASKED: usize = 40;

/// A node measures a stranger whose estimate is within this share of its slack of being near enough.
const BENEFIT_OF_DOUBT: f32 = 0.75;

/// A node goes on from its gains at most so many times.
const MAX_STEPS: usize = 4;

/// One thread's working memory.
#[derive(Clone, Default)]
struct Room {
    /// For each node, one more than the id that came across it last.
    seen_by: Vec<u32>,
    /// For each cell, its bit in [`Dense::met`].
    bits: Vec<u8>,
    asked: Vec<u32>,
    strangers: Vec<u32>,
    slots: Vec<Slot>,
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
        room.seen_by.resize(self.len() as usize, 0);
        room.bits.clear();
        room.bits.resize(self.cells(), REMEMBERED as u8);
        for (bit, cell) in (0..).zip(self.cells_around(home, REMEMBERED)) {
            room.bits[cell as usize] = bit;
        }
        let mut links = Vec::new();
        for id in self.members(home) {
            self.refine_node(id, room, &mut source.probe(self.slot(id))?, &mut links)?;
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
        for &known in own.iter().chain([&id]) {
            room.seen_by[known as usize] = id + 1;
        }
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

    fn find_strangers(&self, id: u32, Room { seen_by, bits, asked, strangers, .. }: &mut Room) {
        for &near in asked.iter() {
            self.nearest.prefetch_ids(near);
        }
        strangers.resize(strangers.len().max(asked.len() * self.nearest.k), 0);
        let (met, cell_of, bits) = (self.met[id as usize], &self.cell_of[..], &bits[..]);
        let (found, seen_by, mut count) = (&mut strangers[..], &mut seen_by[..], 0);
        // Neither test can be predicted, so there is no branch on them.
        for &near in asked.iter() {
            for &other in self.nearest.ids(near) {
                let bit = bits[cell_of[other as usize] as usize];
                found[count] = other;
                count += usize::from(met[usize::from(bit / 64) % 2] >> (bit % 64) & 1 == 0);
            }
        }
        let mut distinct = 0;
        for index in 0..count {
            let other = found[index];
            found[distinct] = other;
            distinct += usize::from(std::mem::replace(&mut seen_by[other as usize], id + 1) != id + 1);
        }
        strangers.truncate(distinct);
    }
}
