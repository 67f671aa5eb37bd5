//! The states that readers see.

use std::sync::Arc;

use super::{CacheReader, SearchCache, VectorCache};
use crate::engine::state::Config;
use crate::store::Image;
use crate::system::Workers;

/// The database after some commit. The caches are shared with the versions around it.
#[derive(Clone)]
pub(crate) struct Version {
    pub image: Image,
    pub vectors: Arc<VectorCache>,
    pub search: Arc<SearchCache>,
}

impl Version {
    /// With empty caches.
    pub fn new(config: &Config, image: Image) -> Self {
        let vectors = Arc::new(VectorCache::new(image.segment.slots()));
        Self { search: Arc::new(SearchCache::new(config, image.state())), vectors, image }
    }

    pub fn reader(&self, config: &Config) -> CacheReader<'_> {
        CacheReader::new(&self.search, config.entries(&self.image))
    }

    /// Fills the caches in one pass, if a batch that will expand about `nodes` nodes makes that worthwhile.
    pub fn preload(&self, config: &Config, nodes: usize, workers: &Workers) {
        const RUN: u32 = 1024;
        let slots = self.image.segment.slots();
        if self.search.is_worth_preloading(nodes, slots) {
            let runs: Vec<_> =
                (0..slots).step_by(RUN as usize).map(|start| start..slots.min(start + RUN)).collect();
            // Damage is reported to the queries that meet it, and not to the others.
            let _ = workers.map(&mut vec![(); workers.threads()], &runs, |(), run| {
                self.vectors.preload(config, &self.image.segment, run.clone())?;
                self.reader(config).preload(run.clone())
            });
        }
    }

    /// The heap that the caches and the indexes of the logs take.
    pub fn memory(&self, config: &Config) -> usize {
        let slots = self.image.segment.slots();
        self.image.memory() + VectorCache::memory(config, slots as usize) + self.search.memory(slots)
    }
}
