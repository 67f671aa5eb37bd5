//! The states that readers see.

use std::sync::Arc;

use super::{CacheReader, SearchCache, VectorCache};
use crate::Result;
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
    pub fn new(config: &Config, image: Image) -> Result<Self> {
        let vectors = Arc::new(VectorCache::new(config, image.segment.slots())?);
        Ok(Self { search: Arc::new(SearchCache::new(config, image.state())), vectors, image })
    }

    /// Whether the caches are the size that the database and the budget now call for.
    pub fn fits(&self, config: &Config) -> bool {
        self.vectors.suits(config, self.image.segment.slots())
            && self.search.suits(config, self.image.state())
    }

    /// With empty caches in place of those that do not fit.
    pub fn fitted(&self, config: &Config) -> Result<Self> {
        let (mut fitted, slots) = (self.clone(), self.image.segment.slots());
        if !self.vectors.suits(config, slots) {
            fitted.vectors = Arc::new(VectorCache::new(config, slots)?);
        }
        if !self.search.suits(config, self.image.state()) {
            fitted.search = Arc::new(SearchCache::new(config, self.image.state()));
        }
        Ok(fitted)
    }

    /// A later state by another process, with what still holds of these caches.
    pub fn followed_by(&self, config: &Config, image: Image) -> Result<Self> {
        if !image.continues(&self.image) {
            return Self::new(config, image);
        }
        let mut next =
            Self { image, vectors: self.vectors.clone(), search: self.search.clone() }.fitted(config)?;
        if Arc::ptr_eq(&next.search, &self.search) && !next.search.follow(&self.image, &next.image)? {
            next.search = Arc::new(SearchCache::new(config, next.image.state()));
        }
        Ok(next)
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
    pub fn memory(&self) -> usize {
        let slots = self.image.segment.slots();
        self.image.memory() + self.vectors.memory(slots as usize) + self.search.memory(slots)
    }
}
