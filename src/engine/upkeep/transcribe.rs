//! Copying a database without its dead vectors, for compaction and for snapshots. Slots are
//! renumbered in their order. Every node gets its fingerprint. Nothing else changes, and no distance is computed.

use std::ops::ControlFlow;

use crate::engine::state::entries::{Entry, FINGERPRINT};
use crate::engine::state::{Config, fingerprint, lists};
use crate::graph::{Amendment, NeighborList};
use crate::node::{ListId, Slot};
use crate::progress::Meter;
use crate::store::{Batch, Change, Image, Record, Sink, State, record_bytes};
use crate::{Error, Result};

/// A batch goes to the sink once it is this large.
const BATCH_BYTES: usize = 1 << 20;

/// What renumbering and transcribing count: each item three times, each vector twice and each list.
pub(crate) fn steps_of(image: &Image) -> u64 {
    let State { items, levels, .. } = image.state();
    3 * items
        + 2 * u64::from(levels.nodes[0])
        + levels.nodes.iter().map(|&lists| u64::from(lists)).sum::<u64>()
}

/// The new slot of each node: the number of nodes before it.
pub(crate) struct Renumbering {
    /// For each 64 slots, a bit for each node, and the number of nodes before them.
    blocks: Vec<(u64, u32)>,
    slots: u32,
    nodes: u32,
}

impl Renumbering {
    pub fn new(config: &Config, image: &Image, meter: &mut Meter) -> Result<Self> {
        let slots = image.segment.slots();
        let mut blocks = vec![(0u64, 0); (slots as usize).div_ceil(64)];
        config.entries(image).members(.., |slot, _, _| {
            blocks[slot.index() / 64].0 |= 1 << (slot.0 % 64);
            meter.advance(1).map(ControlFlow::Continue)
        })?;
        let mut nodes = 0;
        for (bits, before) in &mut blocks {
            *before = nodes;
            nodes += bits.count_ones();
        }
        Ok(Self { blocks, slots, nodes })
    }

    /// Slots that were handed out later follow on without gaps.
    #[inline]
    fn slot(&self, slot: Slot) -> Option<Slot> {
        if slot.0 >= self.slots {
            return Some(Slot(slot.0 - self.slots + self.nodes));
        }
        let ((bits, before), bit) = (self.blocks[slot.index() / 64], 1 << (slot.0 % 64));
        (bits & bit != 0).then(|| Slot(before + (bits & (bit - 1)).count_ones()))
    }

    fn list(&self, id: ListId, mut list: NeighborList, batch: &mut Batch) -> Option<()> {
        list.slots_mut().iter_mut().try_for_each(|slot| self.slot(*slot).map(|new| *slot = new))?;
        batch.list(ListId::new(id.level, self.slot(id.slot)?), Change::Put, |out| list.encode(out));
        Some(())
    }

    /// Adds the renumbered form of a record about a list or an entry. `None` if it names a dead slot.
    pub fn record(&self, record: Record<'_>, batch: &mut Batch) -> Option<()> {
        match record {
            Record::List { id, change: Change::Put, bytes } => {
                self.list(id, NeighborList::decode(bytes)?, batch)?
            }
            Record::List { id, change: Change::Amend, bytes } => {
                let mut amendment = Amendment::decode(bytes)?;
                *amendment.slot_mut() = self.slot(*amendment.slot_mut())?;
                batch.list(ListId::new(id.level, self.slot(id.slot)?), Change::Amend, |out| {
                    amendment.encode(out)
                });
            }
            Record::List { id, change: Change::Delete, .. } => {
                batch.list(ListId::new(id.level, self.slot(id.slot)?), Change::Delete, |_| ())
            }
            Record::Entry { key, value } => match Entry::parse(key, value)? {
                Entry::Key { key, slot: Some(slot) } => {
                    Entry::Key { key, slot: Some(self.slot(slot)?) }.write(batch)
                }
                Entry::Member { slot, key, value } => {
                    Entry::Member { slot: self.slot(slot)?, key, value }.write(batch)
                }
                Entry::Indexed { number, value, slot, key, is_set } => {
                    Entry::Indexed { number, value, slot: self.slot(slot)?, key, is_set }.write(batch)
                }
                Entry::Fingerprint { print, slot, is_set } => {
                    Entry::Fingerprint { print, slot: self.slot(slot)?, is_set }.write(batch)
                }
                without_slot => without_slot.write(batch),
            },
            Record::Vector(_) | Record::Commit(_) => {}
        }
        Some(())
    }

    pub fn state(&self, mut state: State) -> State {
        state.levels.entries = state.levels.entries.map(|slot| self.slot(slot).unwrap_or_default());
        state
    }

    /// Gives `sink` the contents of `image`, from which this renumbering was made.
    pub fn transcribe(&self, image: &Image, sink: Sink<'_>, meter: &mut Meter) -> Result<State> {
        let mut batch = Batch::default();
        let mut pass_on = |batch: &mut Batch, least: usize| {
            if batch.len() >= least {
                sink(batch)?;
                batch.clear();
            }
            meter.advance(1)
        };
        let (mut vector_bytes, mut prints) = (0, Vec::with_capacity(self.nodes as usize));
        for slot in (0..self.slots).map(Slot).filter(|&slot| self.slot(slot).is_some()) {
            let vector = image.segment.get(slot)?;
            vector_bytes += record_bytes(vector.len()) as u64;
            prints.push((fingerprint(vector), Slot(prints.len() as u32)));
            batch.push(Record::Vector(vector));
            pass_on(&mut batch, BATCH_BYTES)?;
        }
        image.all_lists(|id, history| {
            if let Some(list) = lists::fold(image, id, &history)? {
                self.list(id, list, &mut batch).ok_or_else(|| names_dead_slot(image))?;
            }
            pass_on(&mut batch, BATCH_BYTES)
        })?;
        prints.sort_unstable();
        for (start, end) in [(0, FINGERPRINT), (FINGERPRINT + 1, u8::MAX)] {
            image.entries(&[start], &[end], |key, value| {
                self.record(Record::Entry { key, value: Some(value) }, &mut batch)
                    .ok_or_else(|| names_dead_slot(image))?;
                pass_on(&mut batch, BATCH_BYTES).map(ControlFlow::Continue)
            })?;
            for (print, slot) in std::mem::take(&mut prints) {
                Entry::Fingerprint { print, slot, is_set: true }.write(&mut batch);
                pass_on(&mut batch, BATCH_BYTES)?;
            }
        }
        pass_on(&mut batch, 1)?;
        Ok(State {
            slots: self.nodes,
            vector_bytes,
            dead_bytes: 0,
            dropped_bytes: 0,
            ..self.state(*image.state())
        })
    }
}

pub(crate) fn names_dead_slot(image: &Image) -> Error {
    Error::damaged(image.tables_path(), "a list or a key leads to a vector that no item has")
}
