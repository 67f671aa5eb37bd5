//! One query, and the two ways to answer it when nothing narrows it: on the graph, and by an exact scan.

use std::ops::Range;

use super::nearest::{Found, Nearest};
use super::search::Search;
use crate::engine::cache::{CacheReader, VectorProbe, Version};
use crate::engine::state::Config;
use crate::engine::state::entries::Entries;
use crate::graph::{Aim, Breadth, Descent, Neighbor, Reach, Searcher, rerank};
use crate::node::{Slot, runs_of};
use crate::system::Workers;
use crate::{Key, Metric, Result};

const USUAL_K: usize = 10;

/// Candidates kept beyond k, in case their estimates are too high.
const SPARE_CANDIDATES: usize = 12;

/// A walk at the default effort goes on until its [doubt](Aim) is this low. Within a radius a miss cannot be seen.
const MAX_DOUBT: f32 = 0.1;
const MAX_DOUBT_OF_STRANGER: f32 = 0.06;
const MAX_DOUBT_IN_RADIUS: f32 = 0.002;
/// It grows to at most this many times its first effort.
const MAX_WIDENING: usize = 128;

/// A unit of a walk's effort takes as long as so many nodes in a scan. A walk waits on memory, which counts for less
/// where there are no codes.
const WALK_COST: usize = 50;
const WALK_COST_WITHOUT_CODES: usize = 16;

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

/// A walk that has come down the entry levels.
pub(super) struct Start<'a> {
    probe: VectorProbe<'a>,
    reader: CacheReader<'a>,
    pub descent: Descent,
}

pub(super) fn walk_cost(probe: &VectorProbe<'_>) -> usize {
    if probe.has_codes() { WALK_COST } else { WALK_COST_WITHOUT_CODES }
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

    /// `None` if the query is not to walk.
    pub(super) fn start(&self, searcher: &mut Searcher) -> Result<Option<Start<'a>>> {
        let (effort, nodes) = (self.search.first_effort(), self.version.image.state().levels.nodes(0));
        if self.search.exact || effort >= nodes / 8 {
            return Ok(None);
        }
        let (mut probe, mut reader) = (self.probe(false), self.version.reader(self.config));
        let descent = self.descend(searcher, effort, &mut reader, &mut probe)?;
        Ok(Some(Start { probe, reader, descent }))
    }

    /// `None` where a scan of the codes is the surer way, and no dearer.
    pub(super) fn plain(
        &self,
        searcher: &mut Searcher,
        mut start: Option<Start<'a>>,
    ) -> Result<Option<Nearest>> {
        if let Some(Start { probe, reader, descent }) = &mut start {
            let (effort, nodes) = (self.search.first_effort(), self.version.image.state().levels.nodes(0));
            let wanted = self.search.k.saturating_add(usize::from(self.except.is_some()));
            let (affordable, most) = (nodes / walk_cost(probe) / 2, effort * MAX_WIDENING);
            let aim = self.aim(wanted, affordable.min(most));
            if self.explore(searcher, (descent, effort), aim, reader, probe)?.is_none() && affordable < most {
                return Ok(None);
            }
            let (measured, mut nearest) = (rerank(searcher.best(), wanted, probe)?, self.collector());
            for neighbor in measured.iter().take(wanted) {
                reader.prefetch_key(neighbor.slot);
            }
            for node in measured {
                self.offer(node, reader, &mut nearest)?;
            }
            if nearest.len() == self.search.k {
                return Ok(Some(nearest));
            }
        }
        let nearest = self.scan(|slots, nearest| {
            // A distance costs less than finding out whether the slot is still a node, so it comes first.
            let (reader, mut probe) = (self.version.reader(self.config), self.probe(true));
            slots
                .map(Slot)
                .try_for_each(|slot| self.offer(Neighbor::new(slot, probe.exact(slot)?), &reader, nearest))
        })?;
        Ok(Some(nearest))
    }

    /// For a walk that must find the nearest `wanted` nodes. A fixed effort is never raised.
    pub(super) fn aim(&self, wanted: usize, max_effort: usize) -> Aim {
        let is_wary = matches!(self.config.schema.metric, Metric::InnerProduct | Metric::Custom(_));
        let max_doubt = if self.search.radius == f32::INFINITY { MAX_DOUBT } else { MAX_DOUBT_IN_RADIUS };
        match self.search.effort {
            // The few candidates of a hurried search always lie close to the k-th.
            Some(effort) => Aim {
                wanted: (effort / 10).clamp(1, wanted),
                margin: 1.0,
                max_doubt: 1.0,
                max_effort: 0,
                is_wary,
            },
            None => Aim { wanted, margin: 1.25, max_doubt, max_effort, is_wary },
        }
    }

    pub(super) fn descend(
        &self,
        searcher: &mut Searcher,
        effort: usize,
        reader: &mut CacheReader<'_>,
        probe: &mut VectorProbe<'_>,
    ) -> Result<Descent> {
        reader.reach = self.reach(effort);
        searcher.descend(
            (&self.version.image.state().levels, 0),
            breadth_for(self.search.k, effort).entry_effort,
            reader,
            probe,
        )
    }

    /// The part of a fixed effort that only makes room for a large k is no sign of hard data. Those candidates lead to
    /// each other along many edges.
    fn reach(&self, effort: usize) -> Reach {
        let is_for_k = self.search.effort.is_some() && self.search.is_plain();
        Reach::for_effort(effort - if is_for_k { self.search.k.saturating_sub(USUAL_K) } else { 0 })
    }

    /// Returns the effort that the walk came to, unless it is in doubt and the effort is not fixed.
    pub(super) fn explore(
        &self,
        searcher: &mut Searcher,
        (descent, effort): (&Descent, usize),
        mut aim: Aim,
        reader: &mut CacheReader<'_>,
        probe: &mut VectorProbe<'_>,
    ) -> Result<Option<usize>> {
        let breadth = breadth_for(self.search.k, effort);
        reader.reach = self.reach(effort);
        searcher.search_after(descent, (&self.version.image.state().levels, 0), breadth, reader, probe)?;
        if let Some(twin) = self.version.twin(self.config, self.vector)? {
            searcher.extend(&[twin], effort, reader, probe)?;
        }
        // An outlier's only way in may be from a hub. Under inner product the hubs list nearly everything.
        let best = searcher.best().next().filter(|_| self.config.schema.metric != Metric::InnerProduct);
        let overflow = best.map_or(Ok(Vec::new()), |best| reader.overflow(best.slot))?;
        if !overflow.is_empty() {
            searcher.extend(&overflow, effort, reader, probe)?;
        }
        if self.search.effort.is_none() && searcher.is_for_stranger(reader)? {
            aim.max_doubt = aim.max_doubt.min(MAX_DOUBT_OF_STRANGER);
        }
        Ok(searcher.insist(aim, breadth, reader, probe)?.effort.or(self.search.effort.map(|_| effort)))
    }

    #[inline]
    pub(super) fn offer(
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
        let runs = runs_of(self.version.image.segment.slots(), SCAN_RUN);
        let alone = Workers::new(1);
        let workers = self.workers.unwrap_or(&alone);
        let mut parts: Vec<_> = (0..workers.threads()).map(|_| self.collector()).collect();
        workers.map(&mut parts, &runs, |nearest, run| scan_run(run.clone(), nearest))?;
        let mut nearest = self.collector();
        parts.into_iter().for_each(|part| nearest.absorb(part));
        Ok(nearest)
    }
}
