//! Planning an insertion: finding a new node's edges, without changing anything.

use super::Scratch;
use super::cache::ListCache;
use crate::Result;
use crate::graph::search::{Walk, measure_best};
use crate::graph::{Aim, Breadth, Neighbor, Probe, Reach, Searcher, Settings, Source};
use crate::node::{Level, Levels, ListId, Slot};

/// A level this small is searched exhaustively, so it is exact.
const TINY: usize = 128;

/// An insertion climbs on diversified edges. Propagation then reads the whole lists that matter.
const REACH: Reach = Reach { max_occlusion: 2, max_edges: 64 };

/// Propagation, and later insertions, find most of what a search with this much [doubt](Aim) misses.
const MAX_DOUBT: f32 = 0.05;
/// Where searches are mostly sure, the insertions around a doubtful one make up for more.
const MAX_DOUBT_WHERE_EASY: f32 = 0.2;
const MAX_WIDENING: usize = 32;

const ENTRY_EFFORT: usize = 3;
/// Propagation scores nodes while about this many later ones are being loaded.
const IN_FLIGHT: usize = 48;

/// What to do with a new node.
pub(super) struct Plan {
    /// A node that has the same vector. The new one is then not needed.
    pub twin: Option<Slot>,
    /// Sorted, with exact distances.
    pub edges: Vec<Neighbor>,
    /// The distance to the nearest node found on the level above. There is none for a node that is far
    /// from all others: it may be the first of a cluster, and the next must be able to find it.
    pub above: Option<f32>,
    pub doubt: Option<f32>,
}

/// Whether `slot` is one of `wave`, which is in order.
#[inline]
pub(super) fn is_in(wave: &[Slot], slot: Slot) -> bool {
    wave.first().is_some_and(|&first| first <= slot) && wave.binary_search(&slot).is_ok()
}

/// Reads one level of the graph.
pub(super) struct Planner<'a, S> {
    pub settings: Settings,
    pub levels: &'a Levels,
    pub level: Level,
    pub is_easy: bool,
    pub cache: &'a ListCache,
    pub source: &'a S,
}

impl<S: Source> Planner<'_, S> {
    fn id(&self, slot: Slot) -> ListId {
        ListId::new(self.level, slot)
    }

    pub fn k(&self) -> usize {
        self.settings.degree(self.level)
    }

    /// Plans the insertion of `q`, one of `wave`, on level 0.
    pub fn plan(&self, q: Slot, wave: &[Slot], scratch: &mut Scratch) -> Result<Plan> {
        let plan = self.plan_edges(q, wave, scratch)?;
        Ok(Plan { twin: self.find_twin(q, wave, &plan.edges)?, ..plan })
    }

    /// The nodes of a wave are not in the graph yet, so they are compared with each other directly.
    pub fn plan_edges(&self, q: Slot, wave: &[Slot], scratch: &mut Scratch) -> Result<Plan> {
        let Scratch { searcher, marks, .. } = scratch;
        let probe = &mut self.source.probe(q)?;
        let doubt = self.search(searcher, probe)?;
        let slack = self.typical_slack(&searcher.walk, probe)?;
        // An entry level only has to lead the way, and need not be a true k-NN graph.
        let mut accepting = match self.level == 0 || self.levels.nodes(self.level) <= TINY {
            true => self.propagate(&mut searcher.walk, slack, probe)?,
            false => searcher.best().collect(),
        };

        let mut nearest_earlier = searcher.best().next();
        let old = searcher.walk.len();
        let mut mates = wave.to_vec();
        mates.retain(|&mate| mate != q);
        searcher.walk.visit(&mates, probe)?;
        for mate in searcher.walk.visited(old).filter(|mate| mate.slot < q) {
            nearest_earlier = nearest_earlier.filter(|other| other.distance < mate.distance).or(Some(mate));
        }

        let is_tiny = self.levels.nodes(self.level) <= TINY;
        let measured = measure_best(searcher.best(), if is_tiny { usize::MAX } else { self.k() }, probe)?;

        // An edge to an earlier node keeps the level connected when a whole wave lies far away.
        let tether = nearest_earlier.map(|earlier| earlier.slot);
        accepting.extend(
            nearest_earlier.filter(|earlier| accepting.iter().all(|other| other.slot != earlier.slot)),
        );
        marks.load(self.source.slots(), measured.iter().copied());
        accepting.retain(|neighbor| marks.rank(neighbor.slot).is_none());
        probe.refine(&mut accepting)?;

        let mut edges = Vec::with_capacity(measured.len() + accepting.len());
        let mut candidates = [measured, accepting].concat();
        Neighbor::sort(&mut candidates);
        for (rank, r) in candidates.into_iter().enumerate() {
            let is_old = || !is_in(wave, r.slot);
            if rank < self.k() || Some(r.slot) == tether || (is_old() && r.distance < self.radius(r.slot)?) {
                edges.push(r);
            }
        }
        self.take_over_bridges(&mut edges, wave, probe)?;
        Ok(Plan { twin: None, doubt, edges, above: searcher.distance_above.filter(|_| !searcher.is_lost) })
    }

    pub fn radius(&self, slot: Slot) -> Result<f32> {
        self.cache.radius(self.id(slot), self.source)
    }

    /// Algorithm 1, which finds at least k + 1 nodes where there are as many. Returns its first doubt, if that was taken.
    pub fn search(&self, searcher: &mut Searcher, probe: &mut impl Probe) -> Result<Option<f32>> {
        let nodes = self.levels.nodes(self.level);
        let effort = if self.level == 0 { self.settings.effort } else { self.k() * 3 / 2 }.max(self.k());
        let mut breadth = Breadth { effort, keep: effort.max(self.k() * 2), entry_effort: ENTRY_EFFORT };
        let place = (self.levels, self.level);
        if nodes > TINY {
            let edges = &mut self.cache.edges(self.source, REACH);
            searcher.search(place, breadth, edges, probe)?;
            if searcher.walk.len() >= nodes.min(effort + 1) {
                return match self.level {
                    0 => Ok(searcher.insist(self.aim(effort), breadth, edges, probe)?.first_doubt),
                    _ => Ok(None),
                };
            }
        } else {
            breadth = Breadth { effort: TINY, keep: usize::MAX, ..breadth };
        }
        searcher.search(place, breadth, &mut self.cache.edges(self.source, Reach::EVERYTHING), probe)?;
        Ok(None)
    }

    fn aim(&self, effort: usize) -> Aim {
        let fixed = Aim { wanted: 1, margin: 0.5, max_doubt: 1.0, max_effort: effort, is_wary: false };
        let max_doubt = if self.is_easy { MAX_DOUBT_WHERE_EASY } else { MAX_DOUBT };
        match self.settings.adapts {
            true => Aim { wanted: 10, max_doubt, max_effort: effort * MAX_WIDENING, ..fixed },
            false => fixed,
        }
    }

    /// One slack for all the nodes around a query, as asking for each one's own would cost too much.
    pub fn typical_slack(&self, walk: &Walk, probe: &mut impl Probe) -> Result<f32> {
        walk.best()
            .take(self.k())
            .step_by(8)
            .try_fold(0.0, |most: f32, near| Ok(most.max(probe.slack(near)?)))
    }

    /// Restricted recursive neighbourhood propagation. A node whose k nearest the new node enters
    /// introduces it to all its other neighbours, and those do the same, up to the set depth.
    /// Returns every visited node whose k nearest it may enter.
    pub fn propagate(&self, walk: &mut Walk, slack: f32, probe: &mut impl Probe) -> Result<Vec<Neighbor>> {
        let mut accepting = Vec::with_capacity(3 * self.k());
        let mut spreading = Vec::with_capacity(3 * self.k());
        let mut examined = 0;
        let depth_limit = self.settings.propagation_depth;
        for depth in 0..=depth_limit {
            let may_accept = |s: &Neighbor| s.distance - slack < self.cache.radii.at_most(self.id(s.slot));
            for s in walk.visited(examined).filter(may_accept) {
                let radius = self.radius(s.slot)?;
                if s.distance - slack < radius {
                    accepting.push(s);
                    if s.distance < radius {
                        spreading.push(self.id(s.slot));
                    }
                }
            }
            examined = walk.len();
            if depth == depth_limit || spreading.is_empty() {
                break;
            }
            self.cache.prefetch(spreading.iter().copied(), 6);
            let mut waiting = walk.len();
            for id in spreading.drain(..) {
                walk.stage(self.cache.get(id, self.source)?.slots(), probe);
                if walk.len() - waiting >= IN_FLIGHT {
                    walk.score(std::mem::replace(&mut waiting, walk.len()), probe)?;
                }
            }
            walk.score(walk.len(), probe)?;
        }
        Ok(accepting)
    }

    /// For a node without a fingerprint. A copy is among the nearest under any metric that puts a vector nearest to itself.
    fn find_twin(&self, q: Slot, wave: &[Slot], edges: &[Neighbor]) -> Result<Option<Slot>> {
        let least = edges.first().map(|nearest| nearest.distance);
        for other in edges.iter().take_while(|other| Some(other.distance) == least || other.distance <= 0.0) {
            if !is_in(wave, other.slot) && self.source.identical(q, other.slot)? {
                return Ok(Some(other.slot));
            }
        }
        Ok(None)
    }
}
