//! The true neighbours of a few hundred new nodes, which tell how hard the data is and how far the work has come.

use std::ops::RangeInclusive;

use super::layout::Dense;
use super::nearest::count_below;
use super::scan::Party;
use crate::Result;
use crate::graph::scramble;

/// One node in so many is sampled, within these bounds. Each costs a score with every node.
const SPACING: usize = 256;
const SIZE: RangeInclusive<usize> = 320..=1024;

/// So many of them go through all the cells together.
const PARTY: usize = 32;

/// The near end of a list, which matters most.
const HEAD: usize = 10;

/// Shares of the true neighbours that are missed: of the first ten, and of all k.
pub(super) type Misses = [f32; 2];

/// A node's k nearest, in order.
struct Truth {
    id: u32,
    others: Vec<u32>,
    distances: Vec<f32>,
    /// How many cells are nearer to the node than that of each.
    ranks: Vec<usize>,
}

pub(super) struct Sample {
    truths: Vec<Truth>,
    depths: [usize; 2],
}

impl Sample {
    pub fn take(dense: &mut Dense<'_>) -> Result<Self> {
        dense.make_panels()?;
        let new: Vec<u32> = (0..dense.len()).filter(|&id| !dense.is_old(id)).collect();
        let stride = new.len().div_ceil((new.len() / SPACING).clamp(*SIZE.start(), *SIZE.end()));
        let ids: Vec<u32> =
            new.chunks(stride).map(|run| run[scramble(run[0].into()) as usize % run.len()]).collect();
        let parties = &mut (0..dense.workers.threads()).map(|_| Party::default()).collect::<Vec<_>>();
        let groups: Vec<&[u32]> = ids.chunks(PARTY).collect();
        let truths = dense.workers.map(parties, &groups, |party, ids| Self::truths(dense, ids, party))?;
        let k = dense.nearest.k;
        Ok(Self { truths: truths.into_iter().flatten().collect(), depths: [HEAD.min(k), k] })
    }

    /// Nothing may be known of the new nodes yet.
    fn truths(dense: &Dense<'_>, ids: &[u32], party: &mut Party) -> Result<Vec<Truth>> {
        let (space, everyone) = (dense.nodes.space, (0..ids.len() as u32).collect::<Vec<_>>());
        dense.muster(party, ids.to_vec());
        let first = dense.cell_of[ids[0] as usize] as usize;
        for cell in (first..dense.cells()).chain(0..first) {
            dense.visit(party, cell, &everyone, 0)?;
        }
        let mut truths = Vec::with_capacity(ids.len());
        for (member, &id) in ids.iter().enumerate() {
            let mut links = Vec::new();
            dense.measure_shortlist(party, member, &mut links)?;
            links.truncate(dense.nearest.k);
            let scores = dense.cell_scores(&party.rows[member * space.width()..][..space.width()]);
            let rank = |other: u32| count_below(&scores, scores[dense.cell_of[other as usize] as usize]);
            let (others, distances, ranks) =
                links.iter().map(|link| (link.ends[1], link.distance, rank(link.ends[1]))).collect();
            truths.push(Truth { id, others, distances, ranks });
        }
        Ok(truths)
    }

    /// How many cells a node must meet to miss no more than `allowed`, with what it has and with no more help.
    pub fn cells_for(&self, allowed: Misses, dense: &Dense<'_>) -> usize {
        let cells = self.depths.into_iter().zip(allowed).map(|(depth, allowed)| {
            let (mut ranks, mut all) = (Vec::new(), 0);
            for truth in &self.truths {
                // Any of those that tie with the last will do.
                let needed = count_below(&truth.distances, truth.distances[depth - 1]);
                let pairs = truth.others.iter().zip(&truth.ranks).take(needed);
                ranks.extend(
                    pairs.filter(|(other, _)| !dense.nearest.has(truth.id, **other)).map(|(_, &rank)| rank),
                );
                all += needed;
            }
            ranks.sort_unstable();
            ranks.iter().rev().nth((allowed * all as f32) as usize).map_or(1, |rank| rank + 1)
        });
        cells.max().unwrap_or(1)
    }

    pub fn is_within(&self, allowed: Misses, dense: &Dense<'_>) -> bool {
        self.misses(dense).into_iter().zip(allowed).all(|(missed, most)| missed <= most)
    }

    fn misses(&self, dense: &Dense<'_>) -> Misses {
        self.depths.map(|depth| {
            let found = |truth: &Truth| {
                count_below(&dense.nearest.distances(truth.id)[..depth], truth.distances[depth - 1].next_up())
            };
            1.0 - self.truths.iter().map(found).sum::<usize>() as f32 / (self.truths.len() * depth) as f32
        })
    }
}
