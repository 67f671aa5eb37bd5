//! Large transactions. Their vectors and items are stored as they come, and linked together at the end: in dense
//! blocks if there are enough by then.

use super::draft::{Draft, Group, log_edits};
use crate::Result;
use crate::engine::session::Writer;
use crate::engine::state::lists;
use crate::graph::{Dense, Nodes, Source, order_by_cell};
use crate::node::{Level, ListId, Slot};
use crate::progress::Meter;
use crate::store::{Change, Record};
use crate::vector::{Space, sparse_members};

/// Dense blocks make every list anew. That pays if there is a new node for each so many old ones.
const OLD_PER_NEW: usize = 3;

/// The lists go to the log in frames that stay in the processor's cache, and so do the vectors.
const FRAME_BYTES: usize = 256 << 10;

/// What a row adds to the index of the log.
const INDEX_BYTES_PER_ROW: usize = 256;

impl Draft {
    /// The space in which the new nodes are to wait for dense blocks, if they are. With `more_may_come` the queue was full.
    pub(super) fn space_for(
        &self,
        groups: &[Group<'_>],
        writer: &Writer,
        more_may_come: bool,
    ) -> Option<Space> {
        let (config, old) = (&self.config, writer.graph.levels().nodes(0));
        let (space, new) =
            (config.schema.space().filter(|_| !config.online)?, self.unlinked.len() + groups.len());
        if !(more_may_come || !self.unlinked.is_empty() || self.is_worth_blocks(old, new)) {
            return None;
        }
        let memory = Dense::memory(space, config.schema.graph_settings().degree, old + new);
        // Cells say nothing of sparse vectors, whose neighbours are found through their members.
        let sample = groups.iter().step_by(1 + groups.len() / 64);
        let sparse =
            sample.clone().filter(|group| sparse_members(group.vector, config.schema.element, 16).is_some());
        let fits = memory + groups.len() * INDEX_BYTES_PER_ROW <= config.budget.blocks(&self.image);
        (fits && 2 * sparse.count() <= sample.count()).then_some(space)
    }

    fn is_worth_blocks(&self, old: usize, new: usize) -> bool {
        let degree = self.config.schema.graph_settings().degree;
        new >= self.config.budget.least_block_rows() && new * OLD_PER_NEW >= old && old + new > degree
    }

    /// Stores the groups with near ones together, which also puts neighbours on the same pages.
    pub(super) fn set_aside(
        &mut self,
        space: Space,
        groups: &[Group<'_>],
        writer: &mut Writer,
        meter: &mut Meter,
    ) -> Result<()> {
        let vectors: Vec<&[u8]> = groups.iter().map(|group| group.vector).collect();
        let order = order_by_cell(space, &vectors, &self.engine.resources.workers, meter)?;
        let runs = order.chunks((FRAME_BYTES / vectors.first().map_or(1, |vector| vector.len())).max(1));
        let (mut segment, workers) = (self.image.segment.clone(), self.engine.resources.workers.clone());
        let mut slots = (segment.slots()..).map(Slot);
        self.has_changes |= !groups.is_empty();
        let log_run = |run: &[u32]| {
            for &index in run {
                writer.store.batch.push(Record::Vector(vectors[index as usize]));
            }
            for (&index, slot) in run.iter().zip(&mut slots) {
                self.add_node(&groups[index as usize], slot, writer)?;
                self.unlinked.push(slot);
            }
            self.catch_up(writer)?;
            meter.advance(run.len() as u64)
        };
        // Nothing reads these vectors until both files have them.
        let (logged, stored) = workers.both(
            || runs.clone().try_for_each(log_run),
            || {
                runs.clone()
                    .try_for_each(|run| segment.append(run.iter().map(|&index| vectors[index as usize])))
            },
        );
        self.image.segment = segment;
        stored.and(logged)?;
        self.keep_up_with_segment()
    }

    /// Links all that were set aside. That takes what is left of the meter, but for so many units.
    pub(super) fn link_unlinked(
        &mut self,
        writer: &mut Writer,
        meter: &mut Meter,
        later: usize,
    ) -> Result<()> {
        let (new, old) = (std::mem::take(&mut self.unlinked), writer.graph.levels().nodes(0));
        match self.config.schema.space().filter(|_| self.is_worth_blocks(old, new.len())) {
            Some(space) => {
                meter.spread_over((old + new.len()) * Dense::STEPS + later);
                self.link_in_blocks(space, new, writer, meter)
            }
            None => {
                meter.spread_over(new.len() + later);
                self.hold_if_many(new.len(), writer);
                for wave in new.chunks(writer.graph.wave_size()) {
                    self.link_wave(0, wave, writer)?;
                    meter.advance(wave.len() as u64)?;
                }
                Ok(())
            }
        }
    }

    fn link_wave(&mut self, level: Level, wave: &[Slot], writer: &mut Writer) -> Result<()> {
        self.catch_up(writer)?;
        writer.graph.link(level, wave, self)?;
        log_edits(writer);
        Ok(())
    }

    fn link_in_blocks(
        &mut self,
        space: Space,
        new: Vec<Slot>,
        writer: &mut Writer,
        meter: &mut Meter,
    ) -> Result<()> {
        self.log_held_lists(writer)?;
        self.catch_up(writer)?;
        let (config, image, cache) = (self.config.clone(), self.image.clone(), self.vectors.clone());
        let ([mut slots, above], first_new) = (self.linked_nodes(meter)?, new[0]);
        slots.extend(new);
        let mut levels = writer.graph.levels();
        (levels.nodes[0], levels.entries[0]) = (slots.len() as u32, slots[0]);
        writer.graph.reset(levels);

        let vectors = slots.iter().map(|&slot| cache.get(&image.segment, slot)).collect::<Result<_>>()?;
        let (measure, distance_computations) = (&config.measure, &config.distance_computations);
        let nodes = Nodes { space, measure, distance_computations, slots, vectors, first_new };
        let mut dense =
            Dense::new(config.schema.graph_settings(), nodes, &self.engine.resources.workers, meter)?;
        image.all_lists(|id, history| {
            if id.level == 0
                && let Some(list) = lists::fold(&image, id, &history)?
            {
                dense.adopt(id.slot, &list).ok_or_else(|| self.broken(id))?;
            }
            meter.pulse()
        })?;
        dense.search(self, meter)?;

        let (rising, parts) = dense.promote(&above);
        for round in spread_out(&rising) {
            for wave in round.chunks(writer.graph.wave_size()) {
                self.link_wave(1, wave, writer)?;
                meter.tell(0)?;
            }
        }
        self.catch_up(writer)?;
        writer.graph.limit_memory(0);
        let bridges = dense.bridges(parts, self)?;
        let (store, image) = (&mut writer.store, &mut self.image);
        dense.lists(&bridges, meter, |slot, list| {
            store.batch.list(ListId::new(0, slot), Change::Put, |out| list.encode(out));
            if store.batch.len() > FRAME_BYTES { store.write_batch(image) } else { Ok(()) }
        })?;
        self.catch_up(writer)
    }

    /// The nodes of levels 0 and 1, in order.
    fn linked_nodes(&self, meter: &mut Meter) -> Result<[Vec<Slot>; 2]> {
        let mut nodes = [Vec::new(), Vec::new()];
        self.image.all_lists(|id, history| {
            if let Some(nodes) = nodes.get_mut(usize::from(id.level)).filter(|_| history.whole.is_some()) {
                nodes.push(id.slot);
            }
            meter.pulse()
        })?;
        Ok(nodes)
    }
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
