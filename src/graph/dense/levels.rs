//! Which new nodes rise to the level above, and the bridges that it then supplies.

use std::collections::BTreeMap;

use super::layout::Dense;
use super::nearest::{Link, count_below};
use crate::Result;
use crate::graph::{CLUMP, Components, Source, covering_distance, is_sampled};
use crate::node::{ListId, Slot};

/// The parts into which the k nearest alone join the nodes, and the nodes that are on the level above.
pub(crate) struct Parts {
    components: Components,
    is_above: Vec<bool>,
}

/// Edges that keep the level whole.
pub(crate) struct Bridges(pub(super) Vec<Link>);

impl Dense<'_> {
    /// `above` are on the level above already. Returns, in order, those that must join them: as in an insertion, a sample
    /// and any with none among its k nearest or in its clump. Every part then has one.
    pub fn promote(&self, above: &[Slot]) -> (Vec<Slot>, Parts) {
        let (count, nearest) = (self.len() as usize, &self.nearest);
        let mut was_above = vec![false; count];
        for id in above.iter().filter_map(|&slot| self.id_of(slot)) {
            was_above[id as usize] = true;
        }
        let mut is_above = was_above.clone();
        for id in (0..self.len()).filter(|&id| !self.is_old(id)) {
            is_above[id as usize] |= is_sampled(ListId::new(self.nodes.level, self.slot(id)));
        }
        for id in 0..self.len() {
            let (ids, distances) = (nearest.ids(id), nearest.distances(id));
            let within = covering_distance(distances[CLUMP - 1], nearest.radius(id));
            let near = &ids[..count_below(distances, within.next_up())];
            if !near.iter().any(|&other| is_above[other as usize]) {
                is_above[id as usize] = true;
            }
        }
        let rises = |id: &u32| is_above[*id as usize] && !was_above[*id as usize];
        let mut rising: Vec<Slot> = (0..self.len()).filter(rises).map(|id| self.slot(id)).collect();
        rising.sort_unstable();
        (rising, Parts { components: self.components(), is_above })
    }

    /// The first few neighbours of each node mostly join them all already.
    fn components(&self) -> Components {
        let (mut components, k) = (Components::new(self.len() as usize), self.nearest.k);
        for ranks in [0..k / 8, k / 8..k] {
            for id in 0..self.len() {
                if components.count() == 1 {
                    break;
                }
                for &other in &self.nearest.ids(id)[ranks.clone()] {
                    components.join(id as usize, other as usize);
                }
            }
        }
        components
    }

    /// The level above is whole, so its edges join the parts. Two parts get the shortest between them, if nothing occludes it
    /// or nothing shorter joins them. The source must show that level.
    pub fn bridges(
        &self,
        Parts { mut components, is_above }: Parts,
        source: &impl Source,
    ) -> Result<Bridges> {
        if components.count() == 1 {
            return Ok(Bridges(Vec::new()));
        }
        let mut shortest = BTreeMap::<[usize; 2], (Link, u8)>::new();
        for id in (0..self.len()).filter(|&id| is_above[id as usize]) {
            let list_id = ListId::new(self.nodes.level + 1, self.slot(id));
            let list = source.load(list_id)?.ok_or_else(|| source.broken(list_id))?;
            for (other, &occlusion) in list.iter().zip(list.occlusions()) {
                let ends = [id, self.id_of(other.slot).ok_or_else(|| source.broken(list_id))?];
                let parts = ends.map(|end| components.root(end as usize));
                if parts[0] < parts[1]
                    && shortest.get(&parts).is_none_or(|(known, _)| other.distance < known.distance)
                {
                    shortest.insert(parts, (Link { ends, distance: other.distance }, occlusion));
                }
            }
        }
        let mut crossings: Vec<_> = shortest.into_values().collect();
        crossings.sort_by(|a, b| a.0.distance.total_cmp(&b.0.distance));
        let mut bridges = Vec::new();
        for (link, occlusion) in crossings {
            if components.join(link.ends[0] as usize, link.ends[1] as usize) || occlusion == 0 {
                bridges.push(link);
            }
        }
        Ok(Bridges(bridges))
    }
}
