//! Finding a new k-th neighbour for a list that a removal shortened.
//!
//! A search for each of the k lists would cost k inserts. So a list looks only now and then, but widely, and keeps
//! what it finds just beyond its k-th neighbour as spares. It looks again when its radius has grown past those.

use super::Graph;
use super::bridges::Suspect;
use crate::Result;
use crate::graph::{Neighbor, NeighborList, Probe, Source, rerank, scramble};
use crate::node::{ListId, Slot};

/// A refill asks neighbours until it has met this many times k strangers.
const STRANGERS: usize = 12;

/// A list that reaches from its own cluster into others gets a search at one refill in this many.
const REFILLS_PER_SEARCH: u64 = 2;

/// A list that a removal took one of its k nearest from.
pub(super) struct Shortened {
    pub id: ListId,
    pub old_radius: f32,
    pub removed: Slot,
}

impl Graph {
    pub(super) fn refill(
        &mut self,
        shortened: &Shortened,
        suspects: &mut Vec<Suspect>,
        source: &impl Source,
    ) -> Result<()> {
        let Shortened { id, old_radius, removed } = *shortened;
        let (list, k) = (self.cache.get(id, source)?, self.settings.degree(id.level));
        // A leap in the radius means that the cluster has run out of nodes. The next nearest are
        // then no neighbours' neighbours, and take a search.
        let leap = old_radius + list.distances().first().map_or(0.0, |nearest| old_radius - nearest) / 2.0;
        let has_leapt = |list: &NeighborList| list.len() < k || list.radius(k) > leap;
        let lot = scramble(u64::from(removed.0) << 32 | u64::from(id.slot.0));
        if list.len() + 1 >= self.levels.nodes(id.level)
            || !(has_leapt(list) || has_outgrown_spares(list, k, old_radius))
        {
            return Ok(());
        }

        let probe = &mut source.probe(id.slot)?;
        let reach = spare_radius(list, k, if has_leapt(list) { old_radius } else { list.radius(k) });
        let spans_clusters =
            list.distances().get(2).is_some_and(|&close| close > 0.0 && old_radius > 4.0 * close);
        let found = self.ask_neighbors(id, scramble(lot) as usize, reach, probe, source)?;
        self.adopt(id, &found, reach, suspects, source)?;

        let list = self.cache.get(id, source)?;
        if has_leapt(list) || (spans_clusters && lot.is_multiple_of(REFILLS_PER_SEARCH)) {
            let (planner, _, scratches) = self.planner(id.level, source);
            let (searcher, list) = (&mut scratches[0].searcher, planner.cache.get(id, source)?);
            planner.search(searcher, probe)?;
            let mut found = rerank(searcher.best(), k + k / 4 + 1, probe)?;
            found.retain(|other| other.slot != id.slot && list.position(other.slot).is_none());
            self.adopt(id, &found, reach, suspects, source)?;
        }
        Ok(())
    }

    /// Measures nodes from the lists of neighbours that `lot` picks. Returns, sorted, those that may be within `reach`,
    /// and the nearest if it would enter the k nearest.
    fn ask_neighbors(
        &mut self,
        id: ListId,
        lot: usize,
        reach: f32,
        probe: &mut impl Probe,
        source: &impl Source,
    ) -> Result<Vec<Neighbor>> {
        let (list, k) = (self.cache.get(id, source)?, self.settings.degree(id.level));
        let nearest = &list.slots()[..list.len().min(k)];
        // A prime stride meets every neighbour once, and any few in a row lie far apart in the list.
        let asked = (0..nearest.len()).map(|turn| nearest[(lot + turn * 1013) % nearest.len()]);
        let asked = asked.map(|slot| ListId::new(id.level, slot));
        self.cache.prefetch(asked.clone().take(4), 5);
        let mut later = asked.clone().skip(4);

        let walk = &mut self.scratches[0].searcher.walk;
        walk.start(source.slots(), 1);
        walk.exclude(list.slots());
        walk.exclude(&[id.slot]);
        let (known, mut staying) = (walk.len(), Vec::new());
        for neighbor in asked {
            self.cache.prefetch(later.next().into_iter(), 5);
            let slots = self.cache.get(neighbor, source)?.slots();
            let slots = &slots[..slots.len().min(2 * k)];
            staying.resize(slots.len(), Slot(0));
            let count = slots.iter().fold(0, |count, &slot| {
                staying[count] = slot;
                count + usize::from(!source.is_leaving(slot))
            });
            walk.stage(&staying[..count], probe);
            if walk.len() - known >= STRANGERS * k {
                break;
            }
        }
        walk.score(walk.len(), probe)?;
        let slack = walk.best().next().map_or(Ok(0.0), |best| probe.slack(best))? / 2.0;
        let bound =
            walk.best().next().map_or(reach, |best| reach.max(best.distance.min(list.radius(k)))) + slack;
        let mut found: Vec<Neighbor> = walk.visited(known).filter(|other| other.distance <= bound).collect();
        probe.refine(&mut found)?;
        Neighbor::sort(&mut found);
        Ok(found)
    }

    /// Links the list to each of `found`, sorted, that enters its k nearest or is a spare.
    fn adopt(
        &mut self,
        id: ListId,
        found: &[Neighbor],
        reach: f32,
        suspects: &mut Vec<Suspect>,
        source: &impl Source,
    ) -> Result<()> {
        let (k, earlier) = (self.settings.degree(id.level), suspects.len());
        self.cache.prefetch(found.iter().take(k / 4).map(|other| ListId::new(id.level, other.slot)), 10);
        for &other in found {
            let place = self.cache.get(id, source)?.place_for(other.distance);
            if place >= k && (other.distance >= reach || place >= k + k / 4) {
                break;
            }
            self.connect(id, other, suspects, source)?;
        }
        // What these displaced makes the best of spares.
        suspects
            .extract_if(earlier.., |suspect| suspect.from == id && suspect.to.distance < reach)
            .for_each(drop);
        Ok(())
    }
}

/// Spares may lie as far beyond the k-th neighbour as the last quarter of the neighbours lie before it.
fn spare_radius(list: &NeighborList, k: usize, radius: f32) -> f32 {
    radius + list.distances().get(k - 1 - k / 4).map_or(0.0, |earlier| radius - earlier)
}

/// Nothing records when a list last looked. So the radii are marked off in steps that are no longer than its spares
/// reach, and it looks whenever its radius passes a mark.
fn has_outgrown_spares(list: &NeighborList, k: usize, old_radius: f32) -> bool {
    let span = f64::from(spare_radius(list, k, old_radius) - old_radius);
    if span <= 0.0 {
        return list.radius(k) > old_radius;
    }
    let step = span.log2().floor().exp2();
    (f64::from(list.radius(k)) / step).floor() > (f64::from(old_radius) / step).floor()
}
