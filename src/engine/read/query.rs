//! One query, and the two ways to answer it when nothing narrows it: on the graph, and by an exact scan.

use std::ops::Range;

use super::nearest::{Found, Nearest};
use super::search::Search;
use crate::engine::cache::{CacheReader, VectorProbe, Version};
use crate::engine::state::Config;
use crate::engine::state::entries::Entries;
use crate::graph::{Breadth, Neighbor, Reach, Searcher, rerank};
use crate::node::Slot;
use crate::system::Workers;
use crate::{Key, Metric, Result};

/// Candidates kept beyond k, in case their estimates are too high.
const SPARE_CANDIDATES: usize = 12;

/// An exact scan is split among threads in runs of this many slots.
const SCAN_RUN: u32 = 1 << 15;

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
    pub(super) fn entries(&self) -> Entries<'a> {
        self.config.entries(&self.version.image)
    }

    pub(super) fn probe(&self, exact: bool) -> VectorProbe<'a> {
        self.version.vectors.probe(self.config, &self.version.image.segment, self.vector, exact)
    }

    pub(super) fn collector(&self) -> Nearest {
        Nearest::new(self.search.k, self.search.radius)
    }

    pub(super) fn plain(&self, searcher: &mut Searcher) -> Result<Nearest> {
        let (effort, nodes) = (self.search.first_effort(), self.version.image.state().levels.nodes(0));
        if !self.search.exact && effort < nodes / 8 {
            let (mut reader, probe) = (self.version.reader(self.config), &mut self.probe(false));
            self.explore(searcher, effort, &mut reader, probe)?;
            let wanted = self.search.k.saturating_add(usize::from(self.except.is_some()));
            let (measured, mut nearest) = (rerank(searcher.best(), wanted, probe)?, self.collector());
            for neighbor in measured.iter().take(wanted) {
                reader.prefetch_key(neighbor.slot);
            }
            for node in measured {
                self.offer(node, &reader, &mut nearest)?;
            }
            if nearest.len() == self.search.k {
                return Ok(nearest);
            }
        }
        self.scan(|slots, nearest| {
            // A distance costs less than finding out whether the slot is still a node, so it comes first.
            let (reader, mut probe) = (self.version.reader(self.config), self.probe(true));
            slots
                .map(Slot)
                .try_for_each(|slot| self.offer(Neighbor::new(slot, probe.exact(slot)?), &reader, nearest))
        })
    }

    pub(super) fn explore(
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

    #[inline]
    fn offer(
        &self,
        Neighbor { slot, distance }: Neighbor,
        reader: &CacheReader<'_>,
        nearest: &mut Nearest,
    ) -> Result<()> {
        if nearest.admits(distance) {
            for key in reader.keys(slot, self.search.k.saturating_add(1))? {
                if self.except != Some(&key) {
                    nearest.offer(Found { distance, key, slot });
                }
            }
        }
        Ok(())
    }

    /// All that narrows the search but its [`Filter`](crate::Filter).
    pub(super) fn passes(&self, key: &Key, payload: Option<&[u8]>) -> bool {
        self.except != Some(key)
            && self.search.among.as_ref().is_none_or(|keys| keys.contains(key))
            && self.search.filter.as_ref().is_none_or(|filter| filter(key, payload))
    }

    /// Gives `scan_run` every slot, a run at a time, on as many threads as the query may use.
    pub(super) fn scan(
        &self,
        scan_run: impl Fn(Range<u32>, &mut Nearest) -> Result<()> + Sync,
    ) -> Result<Nearest> {
        let slots = self.version.image.segment.slots();
        let runs: Vec<_> =
            (0..slots).step_by(SCAN_RUN as usize).map(|start| start..slots.min(start + SCAN_RUN)).collect();
        let alone = Workers::new(1);
        let workers = self.workers.unwrap_or(&alone);
        let mut parts: Vec<_> = (0..workers.threads()).map(|_| self.collector()).collect();
        workers.map(&mut parts, &runs, |nearest, run| scan_run(run.clone(), nearest))?;
        let mut nearest = self.collector();
        for found in parts.into_iter().flat_map(Nearest::finish) {
            nearest.offer(found);
        }
        Ok(nearest)
    }
}
