//! Large transactions. Their vectors and items are stored as they come, and linked together at the end: in dense
//! blocks if there are enough by then.

use super::draft::{Draft, FRAME_BYTES, Group, Placed};
use crate::Result;
use crate::engine::session::Writer;
use crate::graph::{Dense, order_by_cell};
use crate::node::Slot;
use crate::progress::Meter;
use crate::store::Record;
use crate::vector::{Space, sparse_members};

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

    /// Stores the vectors of the groups with near ones together, which also puts neighbours on the same pages.
    /// Their entries are left to the caller.
    pub(super) fn set_aside<'g, 'r>(
        &mut self,
        space: Space,
        groups: &'g [Group<'r>],
        writer: &mut Writer,
        meter: &mut Meter,
    ) -> Result<Vec<Placed<'g, 'r>>> {
        let vectors: Vec<&[u8]> = groups.iter().map(|group| group.vector).collect();
        let order = order_by_cell(space, &vectors, &self.engine.resources.workers, meter)?;
        let runs = order.chunks((FRAME_BYTES / vectors.first().map_or(1, |vector| vector.len())).max(1));
        let (mut segment, workers) = (self.image.segment.clone(), self.engine.resources.workers.clone());
        let placed: Vec<_> =
            order.iter().map(|&index| &groups[index as usize]).zip((segment.slots()..).map(Slot)).collect();
        self.has_changes |= !groups.is_empty();
        self.unlinked.extend(placed.iter().map(|&(_, slot)| slot));
        let log = || {
            for run in runs.clone() {
                for &index in run {
                    writer.store.batch.push(Record::Vector(vectors[index as usize]));
                }
                self.catch_up(writer)?;
                meter.advance(run.len() as u64)?;
            }
            Ok(())
        };
        // Nothing reads these vectors until both files have them.
        let (logged, stored) = workers.both(log, || {
            runs.clone().try_for_each(|run| segment.append(run.iter().map(|&index| vectors[index as usize])))
        });
        self.image.segment = segment;
        stored.and(logged)?;
        self.keep_up_with_segment()?;
        Ok(placed)
    }

    /// Links all that were set aside, and writes the entries of those just `placed`.
    /// That takes what is left of the meter, but for so many units.
    pub(super) fn link_unlinked(
        &mut self,
        placed: &[Placed<'_, '_>],
        writer: &mut Writer,
        meter: &mut Meter,
        later: usize,
    ) -> Result<()> {
        let (new, old) = (std::mem::take(&mut self.unlinked), writer.graph.levels().nodes(0));
        match self.config.schema.space().filter(|_| self.is_worth_blocks(old, new.len())) {
            Some(space) => {
                meter.spread_over((old + new.len()) * Dense::STEPS + later);
                self.link_in_blocks(space, new, placed, writer, meter)
            }
            None => {
                self.add_nodes(placed, writer)?;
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
}
