//! Reading the k-NN graph of items off the graph of nodes.
//!
//! An item's neighbours are the items of the nodes in its list, in the list's order, with the
//! other items of its own node among them at the vector's distance from itself.

use super::Hit;
use crate::engine::cache::{CacheReader, Version};
use crate::engine::state::{Config, lists};
use crate::graph::{Neighbor, NeighborList};
use crate::node::{ListId, Slot};
use crate::{Error, Key, Metric, Result};

pub(crate) struct Neighborhoods<'a> {
    config: &'a Config,
    version: &'a Version,
    reader: CacheReader<'a>,
}

impl<'a> Neighborhoods<'a> {
    pub fn new(config: &'a Config, version: &'a Version) -> Self {
        Self { config, version, reader: version.reader(config) }
    }

    pub fn neighbors(&self, key: Key) -> Result<Vec<Hit>> {
        let slot = self.slot_of(&key)?;
        Ok(sorted(without(self.nearest_items(slot, &self.list(slot)?)?, &key, self.k())))
    }

    pub fn reverse_neighbors(&self, key: Key) -> Result<Vec<Hit>> {
        let slot = self.slot_of(&key)?;
        let state = self.version.image.state();
        let has_copies = state.items != state.levels.nodes(0) as u64;
        let mut hits = Vec::new();
        for other in self.list(slot)?.iter().map(|other| other.slot).chain(has_copies.then_some(slot)) {
            let list = self.list(other)?;
            let position = list.position(slot).filter(|&position| position < self.k());
            if !has_copies {
                if let Some(position) = position {
                    hits.extend(
                        self.reader
                            .keys(other, 1)?
                            .into_iter()
                            .map(|key| hit(key, list.get(position).distance)),
                    );
                }
            } else if position.is_some() || other == slot {
                let nearest = self.nearest_items(other, &list)?;
                let Some(rank) = nearest.iter().position(|near| near.key == key) else { continue };
                // An item does not count itself, which moves those after it up by one.
                let lists_it =
                    |member: &Key| rank < self.k() || nearest[..rank].iter().any(|near| near.key == *member);
                let members = self
                    .reader
                    .keys(other, usize::MAX)?
                    .into_iter()
                    .filter(|member| *member != key && lists_it(member));
                hits.extend(members.map(|member| hit(member, nearest[rank].distance)));
            }
        }
        Ok(sorted(hits))
    }

    pub fn k(&self) -> usize {
        self.config.schema.neighbors
    }

    fn slot_of(&self, key: &Key) -> Result<Slot> {
        self.config.schema.check_key(key)?;
        self.config.entries(&self.version.image).slot_of(key)?.ok_or_else(|| Error::KeyNotFound(key.clone()))
    }

    fn list(&self, slot: Slot) -> Result<NeighborList> {
        lists::require(&self.version.image, ListId::new(0, slot))
    }

    /// The first k + 1 items around a node, its own included.
    fn nearest_items(&self, slot: Slot, list: &NeighborList) -> Result<Vec<Hit>> {
        let wanted = self.k() + 1;
        let mut nodes: Vec<Neighbor> = list.iter().take(self.k()).collect();
        nodes.iter().for_each(|node| self.reader.prefetch_key(node.slot));
        let own = self.own_place(slot, self.reader.keys(slot, 2)?.len())?;
        nodes.insert(nodes.partition_point(|node| node.distance < own.distance), own);

        let mut hits = Vec::with_capacity(wanted);
        for node in nodes {
            if hits.len() < wanted {
                hits.extend(
                    self.reader
                        .keys(node.slot, wanted - hits.len())?
                        .into_iter()
                        .map(|key| hit(key, node.distance)),
                );
            }
        }
        Ok(hits)
    }

    /// Where a node with so many items stands among its own neighbours. A lone item is only there to be left out,
    /// so its place does not matter.
    pub fn own_place(&self, slot: Slot, items: usize) -> Result<Neighbor> {
        Ok(Neighbor::new(slot, if items > 1 { self.distance_to_itself(slot)? } else { f32::MIN }))
    }

    fn distance_to_itself(&self, slot: Slot) -> Result<f32> {
        if !matches!(self.config.schema.metric, Metric::InnerProduct | Metric::Custom(_)) {
            return Ok(0.0);
        }
        let Version { image, vectors, .. } = self.version;
        vectors.probe(self.config, &image.segment, image.segment.get(slot)?, true).exact(slot)
    }
}

fn hit(key: Key, distance: f32) -> Hit {
    Hit { key, distance, payload: None }
}

fn without(mut hits: Vec<Hit>, key: &Key, k: usize) -> Vec<Hit> {
    hits.retain(|hit| hit.key != *key);
    hits.truncate(k);
    hits
}

fn sorted(mut hits: Vec<Hit>) -> Vec<Hit> {
    hits.sort_by(|a, b| a.distance.total_cmp(&b.distance).then_with(|| a.key.cmp(&b.key)));
    hits
}
