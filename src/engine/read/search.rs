//! Answering one query: on the graph, ever more widely, and by a scan once that is cheaper.

use std::ops::ControlFlow;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::nearest::{Found, Nearest};
use super::{Hit, Search};
use crate::engine::cache::{CacheReader, VectorProbe, Version};
use crate::engine::state::Config;
use crate::engine::state::entries::go_on_if;
use crate::graph::{Breadth, Neighbor, Reach, Searcher, rerank};
use crate::node::Slot;
use crate::system::Workers;
use crate::{Error, Key, Metric, Result};

/// Candidates kept beyond k, in case their estimates are too high.
const SPARE_CANDIDATES: usize = 12;

/// An exact scan is split among threads in runs of this many slots.
const SCAN_RUN: u32 = 1 << 15;

type Keys = SmallVec<[Key; 1]>;

pub(crate) struct Query<'a> {
    pub config: &'a Config,
    pub version: &'a Version,
    /// In its stored form.
    pub vector: &'a [u8],
    pub search: &'a Search<'a>,
    /// An item to leave out.
    pub except: Option<&'a Key>,
    /// For an exact scan, if it may use more threads than the caller's.
    pub workers: Option<&'a Workers>,
}

/// A wider search follows more edges of each node too: on data hard enough to need it, edges that
/// are somewhat occluded still lead somewhere new.
pub(crate) fn reach_for(effort: usize) -> Reach {
    Reach { max_occlusion: (2 + effort / 32).min(7) as u8, max_edges: 28 + effort / 3 }
}

pub(crate) fn breadth_for(k: usize, effort: usize) -> Breadth {
    let keep = effort.max(k.min(effort) * 5 / 4 + SPARE_CANDIDATES);
    Breadth { effort, keep, entry_effort: 1 + effort / 96 }
}

impl<'a> Query<'a> {
    pub fn run(&self, searcher: &mut Searcher) -> Result<Vec<Hit>> {
        self.config.measure.require()?;
        if self.search.radius.is_nan() {
            return Err(Error::InvalidSettings("the radius is NaN".into()));
        }
        if let Some(key) = self.search.among.as_ref().and_then(|keys| keys.iter().next()) {
            self.config.schema.check_key(key)?;
        }
        if self.search.k == 0 {
            return Ok(Vec::new());
        }
        let approximate = if self.search.exact { None } else { self.on_graph(searcher)? };
        let found = approximate.map_or_else(|| self.scan(), Ok)?.finish();
        let entries = self.config.entries(&self.version.image);
        let hit = |Found { distance, key, slot }| {
            let payload = if self.search.payloads { entries.payload(slot, &key)? } else { None };
            Ok(Hit { key, distance, payload })
        };
        found.into_iter().map(hit).collect()
    }

    fn probe(&self, exact: bool) -> VectorProbe<'a> {
        self.version.vectors.probe(self.config, &self.version.image.segment, self.vector, exact)
    }

    fn collector(&self) -> Nearest {
        Nearest::new(self.search.k, self.search.radius)
    }

    /// The effort at which a scan would be as quick.
    fn effort_of_a_scan(&self) -> usize {
        let nodes = self.version.image.state().levels.nodes(0);
        match (&self.search.among, &self.search.filter) {
            (Some(keys), _) => keys.len().min(nodes / 8),
            (None, Some(_)) => nodes / 16,
            (None, None) => nodes / 8,
        }
    }

    /// `None` if a scan should answer.
    fn on_graph(&self, searcher: &mut Searcher) -> Result<Option<Nearest>> {
        let Search { k, radius, .. } = *self.search;
        let is_plain = !self.search.is_filtered() && radius == f32::INFINITY;
        let mut effort = self.search.first_effort();
        let wanted = k.saturating_add(usize::from(self.except.is_some()));
        let mut matches = HashMap::default();
        let (mut reader, probe) = (self.version.reader(self.config), &mut self.probe(false));

        while effort < self.effort_of_a_scan() {
            self.explore(searcher, effort, &mut reader, probe)?;
            if is_plain {
                let measured = rerank(searcher.best(), wanted, probe)?;
                measured.iter().take(wanted).for_each(|neighbor| reader.prefetch_key(neighbor.slot));
                let nearest = self.collect(&measured, |slot| self.matching_keys(slot, &reader))?;
                return Ok((nearest.len() == k).then_some(nearest));
            }

            // The far half of the candidate list is too incomplete to draw on.
            let trusted = searcher.best().take(effort.div_ceil(2));
            let (mut passing, mut items) = (Vec::new(), 0);
            for candidate in trusted.clone() {
                if let std::collections::hash_map::Entry::Vacant(entry) = matches.entry(candidate.slot) {
                    entry.insert(self.matching_keys(candidate.slot, &reader)?);
                }
                items += matches[&candidate.slot].len();
                if !matches[&candidate.slot].is_empty() {
                    passing.push(candidate);
                }
            }
            let enough = k.saturating_add(k / 2);
            if items >= enough || trusted.last().is_some_and(|last| last.distance > radius) {
                // Beyond the trusted half may lie a few that only their estimates put outside the radius.
                passing.extend(searcher.best().skip(effort.div_ceil(2)).filter(|_| items < enough));
                let within = passing.iter().take_while(|candidate| candidate.distance <= radius).count();
                let measured = rerank(passing.into_iter(), k.min(within + 1), probe)?;
                return self
                    .collect(&measured, |slot| {
                        matches.remove(&slot).map_or_else(|| self.matching_keys(slot, &reader), Ok)
                    })
                    .map(Some);
            }
            effort *= (enough / items.max(1)).clamp(2, 8);
        }
        Ok(None)
    }

    fn explore(
        &self,
        searcher: &mut Searcher,
        effort: usize,
        reader: &mut CacheReader<'_>,
        probe: &mut VectorProbe<'_>,
    ) -> Result<()> {
        let breadth = breadth_for(self.search.k, effort);
        reader.reach = reach_for(effort);
        searcher.search((&self.version.image.state().levels, 0), breadth, reader, probe)?;
        // An outlier's only way in may be from a hub. Under inner product the hubs list nearly everything.
        let best = searcher.best().next().filter(|_| self.config.schema.metric != Metric::InnerProduct);
        match best.map(|best| reader.overflow(best.slot)).transpose()? {
            Some(hidden) if !hidden.is_empty() => searcher.extend(&hidden, effort, reader, probe),
            _ => Ok(()),
        }
    }

    /// Turns sorted nodes into items.
    fn collect(
        &self,
        measured: &[Neighbor],
        mut keys_of: impl FnMut(Slot) -> Result<Keys>,
    ) -> Result<Nearest> {
        let mut nearest = self.collector();
        for &Neighbor { slot, distance } in measured {
            if !nearest.admits(distance) {
                break;
            }
            keys_of(slot)?.into_iter().for_each(|key| nearest.offer(Found { distance, key, slot }));
        }
        Ok(nearest)
    }

    fn passes(&self, key: &Key, payload: Option<&[u8]>) -> bool {
        self.except != Some(key)
            && self.search.among.as_ref().is_none_or(|keys| keys.contains(key))
            && self.search.filter.as_ref().is_none_or(|filter| filter(key, payload))
    }

    /// The node's items that pass, or at least the first k of them.
    fn matching_keys(&self, slot: Slot, reader: &CacheReader<'_>) -> Result<Keys> {
        let k = self.search.k;
        if self.search.filter.is_none() {
            let limit = if self.search.among.is_some() { usize::MAX } else { k.saturating_add(1) };
            let mut keys = reader.keys(slot, limit)?;
            keys.retain(|key| self.passes(key, None));
            return Ok(keys);
        }
        let mut keys = Keys::new();
        self.config.entries(&self.version.image).members(slot.0..=slot.0, |_, key, payload| {
            if self.passes(&key, payload) {
                keys.push(key);
            }
            Ok(go_on_if(keys.len() < k))
        })?;
        Ok(keys)
    }

    fn scan(&self) -> Result<Nearest> {
        if let Some(keys) = &self.search.among {
            return self.scan_keys(keys.iter());
        }
        let slots = self.version.image.segment.slots();
        let runs: Vec<_> =
            (0..slots).step_by(SCAN_RUN as usize).map(|start| start..slots.min(start + SCAN_RUN)).collect();
        let alone = Workers::new(1);
        let workers = self.workers.unwrap_or(&alone);
        let mut parts: Vec<_> = (0..workers.threads()).map(|_| self.collector()).collect();
        workers.map(&mut parts, &runs, |nearest, run| self.scan_slots(run.clone(), nearest))?;
        let mut nearest = self.collector();
        parts.into_iter().flat_map(Nearest::finish).for_each(|found| nearest.offer(found));
        Ok(nearest)
    }

    fn scan_keys<'k>(&self, keys: impl Iterator<Item = &'k Key>) -> Result<Nearest> {
        let (entries, mut probe, mut nearest) =
            (self.config.entries(&self.version.image), self.probe(true), self.collector());
        for key in keys {
            self.config.schema.check_key(key)?;
            let Some(slot) = entries.slot_of(key)? else { continue };
            let payload = if self.search.filter.is_some() { entries.payload(slot, key)? } else { None };
            if self.passes(key, payload.as_deref()) {
                nearest.offer(Found { distance: probe.exact(slot)?, key: key.clone(), slot });
            }
        }
        Ok(nearest)
    }

    fn scan_slots(&self, slots: std::ops::Range<u32>, nearest: &mut Nearest) -> Result<()> {
        let mut probe = self.probe(true);
        if self.search.filter.is_some() {
            return self.config.entries(&self.version.image).members(slots, |slot, key, payload| {
                if self.passes(&key, payload) {
                    nearest.offer(Found { distance: probe.exact(slot)?, key, slot });
                }
                Ok(ControlFlow::Continue(()))
            });
        }
        // A distance costs less than finding out whether the slot is still a node, so it comes first.
        let reader = self.version.reader(self.config);
        for slot in slots.map(Slot) {
            let distance = probe.exact(slot)?;
            if nearest.admits(distance) {
                self.matching_keys(slot, &reader)?
                    .into_iter()
                    .for_each(|key| nearest.offer(Found { distance, key, slot }));
            }
        }
        Ok(())
    }
}
