//! Removing a node: out of every list, with λ corrected, the level kept whole and the shortened
//! lists refilled. All of it happens around the node, so the cost does not grow with the graph.

use super::Graph;
use super::bridges::Suspect;
use super::join::link;
use super::refill::Shortened;
use crate::Result;
use crate::graph::invariants::Components;
use crate::graph::search::measure;
use crate::graph::{Amendment, Neighbor, NeighborList, Source, diversify};
use crate::node::{Level, ListId, Slot};

/// A cut-off part is bridged to the nearest of this many nodes of the rest.
const BRIDGE_CHOICES: usize = 16;

/// A straggler is compared with this many of the removed node's neighbours. They include the choices
/// above, so a bridge never repeats an edge.
const WITNESSES: usize = 4 * BRIDGE_CHOICES;

impl Graph {
    pub fn remove(&mut self, slot: Slot, source: &impl Source) -> Result<()> {
        self.cache.cover(source.slots())?;
        let mut height = 1;
        while self.is_on(ListId::new(height, slot), source)? {
            height += 1;
        }
        // From the top down, so that a search for refills never starts at the removed node.
        let mut above: Option<NeighborList> = None;
        let mut heirs = Vec::new();
        for level in (0..height).rev() {
            let list = self.remove_from(ListId::new(level, slot), source)?;
            if let (Some(above), Some(heir)) = (above, list.slots().first()) {
                heirs.push((ListId::new(level, *heir), above));
            }
            above = Some(list);
        }
        heirs.into_iter().rev().try_for_each(|(heir, others)| self.promote_heir(heir, &others, source))
    }

    fn is_on(&self, id: ListId, source: &impl Source) -> Result<bool> {
        Ok(self.levels.nodes(id.level) > 0 && (self.cache.peek(id).is_some() || source.load(id)?.is_some()))
    }

    /// Returns the list that the node had.
    fn remove_from(&mut self, id: ListId, source: &impl Source) -> Result<NeighborList> {
        let ListId { level, slot } = id;
        let k = self.settings.degree(level);
        let removed = self.editor(source, slot).0.delete(id)?;
        self.levels.nodes[usize::from(level)] -= 1;
        if self.levels.entry(level) == slot {
            self.levels.entries[usize::from(level)] = removed.slots().first().copied().unwrap_or_default();
        }

        self.cache.prefetch(removed.slots().iter().map(|&r| ListId::new(level, r)), 10);
        self.scratches[0].marks.load(source.slots(), removed.iter());
        let mut parts = Components::new(removed.len());
        let mut shortened = Vec::new();
        for (rank, &r) in removed.slots().iter().enumerate() {
            let (mut editor, from_removed) = self.editor(source, r);
            let id = ListId::new(level, r);
            let list = editor.get(id)?;
            let position = list.position(slot).ok_or_else(|| source.broken(id))?;
            if position < k && !source.is_leaving(r) {
                shortened.push((Shortened { id, old_radius: list.radius(k), removed: slot }, position));
            }
            for other in list.slots().iter().filter_map(|&other| from_removed.rank(other)).take(4) {
                parts.join(rank, other);
            }
            editor.amend_at(id, position, diversify::unlink(list, position, from_removed))?;
        }

        let mut suspects = Vec::new();
        self.reconnect(level, &removed, &mut parts, &mut suspects, source)?;
        for (list, position) in &shortened {
            self.refill(list, &mut suspects, source)?;
            if *position == 0 {
                self.reveal_nearest(list.id, source)?;
            }
        }
        self.prune(&suspects, false, source)?;
        Ok(removed)
    }

    /// Bridges those of the removed node's neighbours that only it may have held together. `parts`
    /// joins, by rank, some that are known to be adjacent.
    fn reconnect(
        &mut self,
        level: Level,
        removed: &NeighborList,
        parts: &mut Components,
        suspects: &mut Vec<Suspect>,
        source: &impl Source,
    ) -> Result<()> {
        // Any neighbour in common, or an edge between them, shows two to be connected. Mostly only a
        // straggler or two are left to show that for.
        for (rank, &r) in removed.slots().iter().enumerate().skip(1) {
            if parts.are_joined(0, rank) {
                continue;
            }
            let list = |slot| self.cache.get(ListId::new(level, slot), source);
            let marks = &mut self.scratches[0].marks;
            marks.load(source.slots(), list(r)?.iter().chain([Neighbor::new(r, 0.0)]));
            for (other_rank, &other) in removed.slots().iter().enumerate().take(WITNESSES) {
                if !parts.are_joined(rank, other_rank)
                    && list(other)?.slots().iter().any(|&shared| marks.rank(shared).is_some())
                {
                    parts.join(rank, other_rank);
                }
            }
        }
        for (rank, &r) in removed.slots().iter().enumerate() {
            if parts.join(0, rank) {
                // All that come earlier are joined by now.
                let probe = &mut source.probe(r)?;
                let choices = removed.slots()[..rank.min(BRIDGE_CHOICES)].iter();
                let mut choices = choices.map(|&other| measure(other, probe)).collect::<Result<Vec<_>>>()?;
                Neighbor::sort(&mut choices);
                self.connect(ListId::new(level, r), choices[0], suspects, source)?;
            }
        }
        Ok(())
    }

    /// Adds an edge between two nodes that have none.
    pub(super) fn connect(
        &mut self,
        id: ListId,
        to: Neighbor,
        suspects: &mut Vec<Suspect>,
        source: &impl Source,
    ) -> Result<()> {
        let back = Neighbor::new(id.slot, to.distance);
        for (end, other) in [(id, to), (ListId::new(id.level, to.slot), back)] {
            let of_other = self.cache.get(ListId::new(id.level, other.slot), source)?;
            self.scratches[0].marks.load(source.slots(), of_other.iter().take(4 * self.settings.degree));
            let (mut editor, from_other) = self.editor(source, end.slot);
            link(&mut editor, end, other, from_other, suspects)?;
        }
        Ok(())
    }

    /// Nothing can occlude the edge to a nearest neighbour, and a search relies on it as the way
    /// back in. This clears any λ that is left over from occluders whose own edges are long gone.
    fn reveal_nearest(&mut self, id: ListId, source: &impl Source) -> Result<()> {
        let Some(&nearest) = self.cache.get(id, source)?.slots().first() else { return Ok(()) };
        for (end, slot) in [(id, nearest), (ListId::new(id.level, nearest), id.slot)] {
            let mut editor = self.editor(source, end.slot).0;
            let list = editor.get(end)?;
            if list.position(slot).is_some_and(|position| list.occlusions()[position] > 0) {
                editor.amend(end, Amendment::Reveal { slot })?;
            }
        }
        Ok(())
    }

    /// The removed node's nearest neighbour takes its place on the level above, unless one of
    /// `others` on that level is near enough to lead there.
    fn promote_heir(&mut self, heir: ListId, others: &NeighborList, source: &impl Source) -> Result<()> {
        if !self.has_room_above(heir.level) || self.is_on(ListId::new(heir.level + 1, heir.slot), source)? {
            return Ok(());
        }
        let list = self.cache.get(heir, source)?;
        let nearest = &list.slots()[..list.len().min(self.settings.degree(heir.level))];
        if !nearest.iter().any(|&near| others.position(near).is_some()) {
            self.link(heir.level + 1, &[heir.slot], source)?;
        }
        Ok(())
    }
}
