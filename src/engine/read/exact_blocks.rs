//! Exact search of many queries. A dense block rules out nearly every pair, by a bound that always holds, and the rest
//! are measured.

use super::nearest::Nearest;
use super::query::Query;
use super::search::Hit;
use crate::Result;
use crate::graph::Neighbor;
use crate::node::{Slot, runs_of};
use crate::system::Workers;
use crate::vector::{Caution, Panel, Shortlist, Space};

/// A block's codes take about this much, so that they stay in the processor's cache.
const BLOCK_BYTES: usize = 128 << 10;

/// What one thread has found for each query.
struct Part {
    nearest: Vec<Nearest>,
    shortlists: Vec<Shortlist>,
    rows: Vec<f32>,
}

/// The queries differ in their vectors alone, and there is at least one.
pub(super) fn exact_in_blocks(
    space: Space,
    queries: &[Query<'_>],
    workers: &Workers,
) -> Result<Vec<Vec<Hit>>> {
    queries[0].validate()?;
    let (config, version) = (queries[0].config, queries[0].version);
    let (segment, mut floats) = (&version.image.segment, Vec::new());
    for query in queries {
        space.push_floats(query.vector, &mut floats);
    }
    let everyone: Vec<u32> = (0..queries.len() as u32).collect();
    let length = (BLOCK_BYTES / space.width()).clamp(64, 512) as u32;
    let runs = runs_of(segment.slots(), length);
    let part = |_| Part {
        nearest: queries.iter().map(Query::collector).collect(),
        shortlists: queries.iter().map(|_| Shortlist::default()).collect(),
        rows: Vec::new(),
    };
    let mut parts: Vec<Part> = (0..workers.threads().min(runs.len()).max(1)).map(part).collect();

    workers.map(&mut parts, &runs, |Part { nearest, shortlists, rows }, run| {
        rows.clear();
        for slot in run.clone() {
            space.push_floats(version.vectors.get(segment, Slot(slot))?, rows);
        }
        let panel = Panel::new(space, rows, space.mean(rows), Caution::Certain);
        for (shortlist, nearest) in shortlists.iter_mut().zip(&*nearest) {
            shortlist.limit = space.score_of(nearest.bound());
        }
        panel.shortlist(&floats, &everyone, (run.start, 0), shortlists);
        config.count_distances(panel.len() * queries.len());

        let reader = version.reader(config);
        for ((query, shortlist), nearest) in queries.iter().zip(shortlists).zip(nearest) {
            shortlist.sort();
            for candidate in shortlist.found.drain(..) {
                if candidate.lower < space.score_of(nearest.bound()) {
                    let slot = Slot(candidate.id);
                    let distance =
                        config.measure.distance(query.vector, version.vectors.get(segment, slot)?)?;
                    query.offer(Neighbor::new(slot, distance), &reader, nearest)?;
                    nearest.tighten_if_few();
                }
            }
        }
        Ok(())
    })?;

    let mut all: Vec<Nearest> = queries.iter().map(Query::collector).collect();
    for part in parts {
        for (all, nearest) in all.iter_mut().zip(part.nearest) {
            all.absorb(nearest);
        }
    }
    queries.iter().zip(all).map(|(query, nearest)| query.hits(nearest)).collect()
}
