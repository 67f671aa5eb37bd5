//! Finding a new k-th neighbour for a list that a removal shortened.
//!
//! A node that many of r's neighbours list is likely to be near r, so a few of their lists vote
//! and only the winners are measured. The voters differ each time, so a neighbour missed by one
//! refill is found by a later one, and misses do not add up.

use super::bridges::Suspect;
use super::plan::Planner;
use super::{Graph, Neighbor, Probe, Source, rerank, scramble};
use crate::Result;
use crate::node::{ListId, Slot};

impl Graph {
    /// Refills a list whose radius was `old_radius` before `removed` left it.
    pub(super) fn refill(
        &mut self,
        id: ListId,
        old_radius: f32,
        removed: Slot,
        suspects: &mut Vec<Suspect>,
        source: &impl Source,
    ) -> Result<()> {
        if self.cache.get(id, source)?.len() + 1 >= self.levels.nodes(id.level) {
            return Ok(());
        }
        let k = self.settings.degree(id.level);
        let probe = &mut source.probe(id.slot)?;
        let candidates = self.vote(id, removed, source)?;
        let found = self.nearer_than_kth(id, &candidates, probe, source)?;
        self.adopt(id, &found, suspects, source)?;

        // A leap in the radius means that the cluster has run out of nodes. The next nearest are
        // then no neighbours' neighbours, and take a search.
        let list = self.cache.get(id, source)?;
        let spread = list.distances().first().map_or(0.0, |nearest| old_radius - nearest);
        if list.len() < k || list.radius(k) - old_radius > spread / 2.0 {
            let planner = Planner {
                settings: self.settings,
                levels: &self.levels,
                level: id.level,
                cache: &self.cache,
                source,
            };
            let searcher = &mut self.scratches[0].searcher;
            planner.search(searcher, probe)?;
            let mut found = rerank(searcher.best(), k + 1, probe)?;
            found.retain(|other| other.slot != id.slot && list.position(other.slot).is_none());
            self.adopt(id, &found, suspects, source)?;
        }
        Ok(())
    }

    /// The strangers to a list that most of a sample of its neighbours know.
    fn vote(&mut self, id: ListId, removed: Slot, source: &impl Source) -> Result<Vec<Slot>> {
        let k = self.settings.degree(id.level);
        let (voters, wanted) =
            (crate::tune!("VOTERS", 10.0) as usize, k * crate::tune!("WANTED", 50.0) as usize / 40);
        let own = self.cache.get(id, source)?.slots();
        let nearest = &own[..own.len().min(k)];
        let step = (nearest.len() / voters).max(1);
        let first = scramble(u64::from(removed.0) << 32 | u64::from(id.slot.0)) as usize % step;
        let voters = nearest.iter().skip(first).step_by(step).map(|&voter| ListId::new(id.level, voter));
        self.cache.prefetch(voters.clone(), 6);
        let ballots = voters
            .map(|voter| self.cache.get(voter, source).map(|list| &list.slots()[..list.len().min(2 * k)]));
        let ballots = ballots.collect::<Result<Vec<_>>>()?;

        Ok(self.scratches[0].marks.as_counters(source.slots(), |votes| {
            let mut named = vec![Slot(0); ballots.iter().map(|ballot| ballot.len()).sum()];
            let mut count = 0;
            let known = || own.iter().chain([&id.slot]);
            known().for_each(|slot| votes[slot.index()] = 1);
            for ballot in &ballots {
                for &slot in *ballot {
                    named[count] = slot;
                    count += usize::from(votes[slot.index()] == 0);
                    votes[slot.index()] += 1;
                }
            }
            known().for_each(|slot| votes[slot.index()] = 0);
            named.truncate(count);
            let tallies: Vec<u16> =
                named.iter().map(|slot| std::mem::take(&mut votes[slot.index()])).collect();
            most_voted(&named, &tallies, wanted)
        }))
    }

    /// Those of `candidates` that may enter the list's k nearest, measured and sorted.
    fn nearer_than_kth(
        &self,
        id: ListId,
        candidates: &[Slot],
        probe: &mut impl Probe,
        source: &impl Source,
    ) -> Result<Vec<Neighbor>> {
        let mut estimates = vec![0.0; candidates.len()];
        probe.prefetch(candidates);
        probe.estimate(candidates, &mut estimates)?;
        let estimates =
            candidates.iter().zip(estimates).map(|(&slot, distance)| Neighbor::new(slot, distance));
        let Some(best) = estimates.clone().min_by(|a, b| a.distance.total_cmp(&b.distance)) else {
            return Ok(Vec::new());
        };

        // The best fills the hole. Any other must beat the neighbour that was last before.
        let (list, k) = (self.cache.get(id, source)?, self.settings.degree(id.level));
        let last = list.distances().iter().take(k - 1).next_back().copied().unwrap_or(f32::MIN);
        let bound = best.distance.min(list.radius(k)).max(last) + probe.slack(best)?;
        let mut found: Vec<Neighbor> = estimates.filter(|candidate| candidate.distance <= bound).collect();
        probe.refine(&mut found)?;
        Neighbor::sort(&mut found);
        Ok(found)
    }

    /// Links the list to each of `found`, sorted, that enters its k nearest.
    fn adopt(
        &mut self,
        id: ListId,
        found: &[Neighbor],
        suspects: &mut Vec<Suspect>,
        source: &impl Source,
    ) -> Result<()> {
        for &other in found {
            if other.distance >= self.planner(id.level, source).radius(id.slot)? {
                break;
            }
            self.connect(id, other, suspects, source)?;
        }
        Ok(())
    }
}

/// The `wanted` slots with the highest tallies, earlier ones winning ties.
fn most_voted(slots: &[Slot], tallies: &[u16], wanted: usize) -> Vec<Slot> {
    let at_least = |least: u16| tallies.iter().filter(|&&tally| tally >= least).count();
    let sure = (1..u16::MAX).find(|&least| at_least(least) <= wanted).unwrap_or(u16::MAX);
    let mut spare = wanted.saturating_sub(at_least(sure));
    let mut winners = vec![Slot(0); slots.len()];
    let mut count = 0;
    for (&slot, &tally) in slots.iter().zip(tallies) {
        let lucky = (tally + 1 == sure) & (spare > 0);
        spare -= usize::from(lucky);
        winners[count] = slot;
        count += usize::from((tally >= sure) | lucky);
    }
    winners.truncate(count);
    winners
}
