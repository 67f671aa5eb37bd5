//! From estimates to exact distances.

use crate::Result;
use crate::graph::{Neighbor, Probe};
use crate::node::Slot;

pub(crate) fn estimate_all(slots: &[Slot], probe: &mut impl Probe) -> Result<Vec<f32>> {
    // Short runs let a probe give up soon on codes that are too coarse.
    const RUN: usize = 64;
    let mut distances = vec![0.0; slots.len()];
    probe.prefetch(&slots[..probe.lookahead().min(slots.len())]);
    for (start, distances) in (0..).step_by(RUN).zip(distances.chunks_mut(RUN)) {
        probe.estimate(&slots[start..], distances)?;
    }
    Ok(distances)
}

/// As [`measure_best`], nearest first.
pub(crate) fn rerank(
    candidates: impl Iterator<Item = Neighbor>,
    k: usize,
    probe: &mut impl Probe,
) -> Result<Vec<Neighbor>> {
    let mut measured = measure_best(candidates, k, probe)?;
    Neighbor::sort(&mut measured);
    Ok(measured)
}

/// Measures those `candidates`, sorted by estimate, that could be among the nearest `k`. Returns
/// all that it measured, in no order.
pub(in crate::graph) fn measure_best(
    mut candidates: impl Iterator<Item = Neighbor>,
    k: usize,
    probe: &mut impl Probe,
) -> Result<Vec<Neighbor>> {
    let mut measured = Vec::with_capacity(candidates.size_hint().0);
    measured.extend(candidates.by_ref().take(k));
    probe.refine(&mut measured)?;
    let first = measured.len();
    let mut bound = measured.iter().fold(f32::MIN, |farthest, neighbor| farthest.max(neighbor.distance));
    // Measuring a few at a time lets their loads overlap, and still tightens the bound.
    let mut sorted = first;
    let mut candidates = candidates.peekable();
    while let Some(candidate) = candidates.next() {
        if candidate.distance - probe.slack(candidate)? <= bound {
            measured.push(candidate);
        }
        if measured.len() == sorted + 6 || (measured.len() > sorted && candidates.peek().is_none()) {
            probe.refine(&mut measured[sorted..])?;
            sorted = measured.len();
            bound = measured
                .select_nth_unstable_by(first - 1, |a, b| a.distance.total_cmp(&b.distance))
                .1
                .distance;
        }
    }
    Ok(measured)
}

/// The exact distance to one node.
pub(in crate::graph) fn measure(slot: Slot, probe: &mut impl Probe) -> Result<Neighbor> {
    let mut distance = [0.0];
    probe.estimate(&[slot], &mut distance)?;
    let mut neighbor = [Neighbor::new(slot, distance[0])];
    probe.refine(&mut neighbor)?;
    Ok(neighbor[0])
}
