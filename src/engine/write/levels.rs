//! Making levels anew in dense blocks: level 0, and each above it that grows by enough.

use super::draft::{Draft, FRAME_BYTES, Placed, log_edits};
use crate::engine::session::Writer;
use crate::engine::state::lists;
use crate::graph::{Dense, Nodes};
use crate::node::{LEVELS, Level, ListId, Slot};
use crate::progress::Meter;
use crate::store::{Change, Image};
use crate::vector::Space;
use crate::{Error, Result};

/// Dense blocks make every list anew. That pays if there is a new node for each so many old ones.
const OLD_PER_NEW: usize = 3;

/// A thread holds so many vectors against their checksums at a time.
const VERIFIED_AT_ONCE: usize = 4096;

impl Draft {
    pub(super) fn is_worth_blocks(&self, old: usize, new: usize) -> bool {
        let degree = self.config.schema.graph_settings().degree;
        new >= self.config.budget.least_block_rows() && new * OLD_PER_NEW >= old && old + new > degree
    }

    pub(super) fn link_wave(&mut self, level: Level, wave: &[Slot], writer: &mut Writer) -> Result<()> {
        self.catch_up(writer)?;
        writer.graph.link(level, wave, self)?;
        log_edits(writer);
        Ok(())
    }

    pub(super) fn link_in_blocks(
        &mut self,
        space: Space,
        new: Vec<Slot>,
        placed: &[Placed<'_, '_>],
        writer: &mut Writer,
        meter: &mut Meter,
    ) -> Result<()> {
        self.log_held_lists(writer)?;
        self.catch_up(writer)?;
        let old = self.linked_nodes(meter)?;
        self.make_level(space, (0, new), &old, placed, writer, meter)
    }

    /// Makes a level anew, from its `old` nodes and these. One thread first writes the entries of `placed`.
    fn make_level(
        &mut self,
        space: Space,
        (level, new): (Level, Vec<Slot>),
        old: &[Vec<Slot>; LEVELS],
        placed: &[Placed<'_, '_>],
        writer: &mut Writer,
        meter: &mut Meter,
    ) -> Result<()> {
        let (config, image, cache) = (self.config.clone(), self.image.clone(), self.vectors.clone());
        // Old nodes may be new to an entry level, so that is made from nothing.
        let (here, first_new) = (usize::from(level), if level == 0 { new[0] } else { Slot(0) });
        let mut slots = [old[here].as_slice(), &new].concat();
        slots.sort();
        drop(new);
        let mut levels = writer.graph.levels();
        (levels.nodes[here], levels.entries[here]) = (slots.len() as u32, slots[0]);
        writer.graph.reset(levels);

        let (measure, distance_computations) = (&config.measure, &config.distance_computations);
        let workers = self.engine.resources.workers.clone();
        let search = || {
            let verify = |run: &[Slot]| run.iter().map(|&slot| cache.get(&image.segment, slot)).collect();
            let vectors = workers.each::<_, Vec<_>>(true, slots.chunks(VERIFIED_AT_ONCE), verify)?.concat();
            let nodes = Nodes { level, space, measure, distance_computations, slots, vectors, first_new };
            let mut dense = Dense::new(config.schema.graph_settings(), nodes, &workers, meter)?;
            if level == 0 {
                adopt_lists(&mut dense, &image, meter)?;
            }
            dense.search(|id| lists::broken(&image, id), meter)?;
            Ok::<_, Error>(dense)
        };
        let (searched, written) = workers.both(search, || {
            self.add_nodes(placed, writer)?;
            self.catch_up(writer)
        });
        let dense = written.and(searched)?;

        let (rising, parts) = dense.promote(&old[here + 1]);
        if here + 2 < LEVELS && self.is_worth_blocks(old[here + 1].len(), rising.len()) {
            self.make_level(space, (level + 1, rising), old, &[], writer, meter)?;
        } else {
            for round in spread_out(&rising) {
                for wave in round.chunks(writer.graph.wave_size()) {
                    self.link_wave(level + 1, wave, writer)?;
                    meter.tell(0)?;
                }
            }
            self.catch_up(writer)?;
            writer.graph.limit_memory(0);
        }
        let bridges = dense.bridges(parts, self)?;
        let (store, image) = (&mut writer.store, &mut self.image);
        dense.lists(&bridges, meter, |slot, list| {
            store.batch.list(ListId::new(level, slot), Change::Put, |out| list.encode(out));
            if store.batch.len() > FRAME_BYTES { store.write_batch(image) } else { Ok(()) }
        })?;
        self.catch_up(writer)
    }

    /// The nodes of each level, in order.
    fn linked_nodes(&self, meter: &mut Meter) -> Result<[Vec<Slot>; LEVELS]> {
        let mut nodes = [const { Vec::new() }; LEVELS];
        self.image.all_lists(|id, history| {
            if let Some(nodes) = nodes.get_mut(usize::from(id.level)).filter(|_| history.whole.is_some()) {
                nodes.push(id.slot);
            }
            meter.pulse()
        })?;
        Ok(nodes)
    }
}

fn adopt_lists(dense: &mut Dense<'_>, image: &Image, meter: &mut Meter) -> Result<()> {
    image.all_lists(|id, history| {
        if id.level == 0
            && let Some(list) = lists::fold(image, id, &history)?
        {
            dense.adopt(id.slot, &list).ok_or_else(|| lists::broken(image, id))?;
        }
        meter.pulse()
    })
}

/// Rounds that each double the number of slots so far, and lie evenly among all. A level that grew from one corner of
/// the data would lack the long edges that lead a search across it.
fn spread_out(slots: &[Slot]) -> Vec<Vec<Slot>> {
    let coarsest = (slots.len() / 32).max(1).ilog2();
    let mut rounds = vec![Vec::new(); coarsest as usize + 1];
    for (index, &slot) in slots.iter().enumerate() {
        rounds[(coarsest - index.trailing_zeros().min(coarsest)) as usize].push(slot);
    }
    rounds
}
