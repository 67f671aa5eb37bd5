//! How true the graph and the search are, on a sample of the items.

use std::ops::ControlFlow::Continue;

use crate::engine::cache::Version;
use crate::engine::read::{Batch, Neighborhoods, Query};
use crate::engine::state::Config;
use crate::graph::Searcher;
use crate::node::Slot;
use crate::progress::{Task, Watcher};
use crate::system::Workers;
use crate::{Hit, Key, Result, Search};

/// The graph's recall is that of so many neighbours.
const GRAPH_DEPTH: usize = 10;

/// Items between two reports of progress.
const STEP: usize = 256;

/// Shares of the true nearest items that are found, from 0 to 1. A hit that ties with the last true one counts.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recall {
    /// Among the first 10 of an item's [`neighbors`](crate::Database::neighbors), or all if there are fewer.
    pub graph: f64,
    /// By a search with an item's vector that may not use the item's own edges, as if it were a new one.
    pub search: f64,
    /// How many items were tried.
    pub samples: usize,
}

#[derive(Default)]
struct Tally {
    found: usize,
    wanted: usize,
}

impl Tally {
    fn add(&mut self, hits: &[Hit], truth: &[Hit]) {
        let Some(last) = truth.last() else { return };
        self.found += hits.iter().take(truth.len()).filter(|hit| hit.distance <= last.distance).count();
        self.wanted += truth.len();
    }

    fn share(&self) -> f64 {
        if self.wanted == 0 { 1.0 } else { self.found as f64 / self.wanted as f64 }
    }
}

pub(crate) struct Sampling<'a> {
    pub config: &'a Config,
    pub version: &'a Version,
    pub workers: &'a Workers,
}

impl Sampling<'_> {
    pub fn recall(&self, samples: usize, search: &Search<'_>, watcher: &Watcher) -> Result<Recall> {
        let Self { config, version, workers } = *self;
        let (sample, depth) = (self.sample(samples)?, GRAPH_DEPTH.min(config.schema.neighbors));
        let meter = &mut watcher.begin(Task::Recall, Some(sample.len() as u64))?;
        let (neighborhoods, reader) = (Neighborhoods::new(config, version), version.reader(config));
        let (mut graph, mut found, mut searcher) = (Tally::default(), Tally::default(), Searcher::default());
        for items in sample.chunks(STEP) {
            let truths = self.exact(items, &Search::new(depth))?;
            let is_alike = search.k == depth && search.is_plain();
            let search_truths = if is_alike { truths.clone() } else { self.exact(items, search)? };
            for (((key, slot), truth), search_truth) in items.iter().zip(&truths).zip(&search_truths) {
                graph.add(&neighborhoods.neighbors(key.clone())?, truth);
                searcher.hidden = (reader.keys(*slot, 2)?.len() == 1).then_some(*slot);
                let vector = version.image.segment.get(*slot)?;
                let query =
                    Query { config, version, vector, search, except: Some(key), workers: Some(workers) };
                found.add(&query.run(&mut searcher)?, search_truth);
            }
            meter.advance(items.len() as u64)?;
        }
        meter.finish()?;
        Ok(Recall { graph: graph.share(), search: found.share(), samples: sample.len() })
    }

    /// Spread evenly over the keys.
    fn sample(&self, count: usize) -> Result<Vec<(Key, Slot)>> {
        let (items, mut index, mut sample) = (u128::from(self.version.image.state().items), 0, Vec::new());
        self.config.entries(&self.version.image).keys(None, |key, slot| {
            if sample.len() < count && index * count as u128 >= sample.len() as u128 * items {
                sample.push((key, slot));
            }
            index += 1;
            Ok(Continue(()))
        })?;
        Ok(sample)
    }

    /// Each item's true hits, without itself.
    fn exact(&self, items: &[(Key, Slot)], search: &Search<'_>) -> Result<Vec<Vec<Hit>>> {
        let Self { config, version, workers } = *self;
        let vectors =
            items.iter().map(|(_, slot)| version.image.segment.get(*slot)).collect::<Result<Vec<_>>>()?;
        let with_itself = &Search { k: search.k.saturating_add(1), exact: true, ..search.clone() };
        let mut truths = Batch { config, version, search: with_itself, workers }.run(&vectors)?;
        for (truth, (key, _)) in truths.iter_mut().zip(items) {
            truth.retain(|hit| hit.key != *key);
            truth.truncate(search.k);
        }
        Ok(truths)
    }
}
