//! The states that readers see.

use std::sync::Arc;

use super::{CacheReader, FieldCache, SearchCache, Touched, VectorCache};
use crate::Result;
use crate::engine::state::Config;
use crate::graph::Graph;
use crate::node::{Slot, runs_of};
use crate::store::Image;
use crate::system::Workers;

/// The database after some commit. The caches are shared with the versions around it.
#[derive(Clone)]
pub(crate) struct Version {
    pub image: Image,
    pub vectors: Arc<VectorCache>,
    pub search: Arc<SearchCache>,
    pub fields: Arc<FieldCache>,
}

impl Version {
    /// With empty caches.
    pub fn new(config: &Config, image: Image) -> Result<Self> {
        let vectors = Arc::new(VectorCache::new(config, &image)?);
        let fields = Arc::new(FieldCache::new(image.state().commits));
        Ok(Self { search: Arc::new(SearchCache::new(config, &image)), vectors, fields, image })
    }

    /// Whether the caches are the size that the database and the budget now call for, and read its search file.
    pub fn fits(&self, config: &Config) -> bool {
        self.vectors.suits(config, &self.image) && self.search.suits(config, &self.image)
    }

    /// With empty caches in place of those that do not fit.
    pub fn fitted(&self, config: &Config) -> Result<Self> {
        let mut fitted = self.clone();
        if !self.vectors.suits(config, &self.image) {
            fitted.vectors = Arc::new(VectorCache::new(config, &self.image)?);
        }
        if !self.search.suits(config, &self.image) {
            fitted.search = Arc::new(SearchCache::new(config, &self.image));
        }
        Ok(fitted)
    }

    /// With the tables and the search file of `latest`, which may have had a checkpoint. Caches that cannot be replaced
    /// still hold.
    pub fn rebased(&self, config: &Config, latest: &Image) -> Self {
        let mut next = self.clone();
        next.image.rebase(latest);
        next.fitted(config).unwrap_or(next)
    }

    /// A later state by another process, with what still holds of these caches.
    pub fn followed_by(&self, config: &Config, image: Image) -> Result<Self> {
        if !image.continues(&self.image) {
            return Self::new(config, image);
        }
        let mut next = Self { image, ..self.clone() }.fitted(config)?;
        let (age, mut touched) = (next.search.move_on_to(&next.image), Touched::default());
        let is_known = next.image.visit_records_since(&self.image, |record| {
            touched.note(record);
            if let Some(age) = age {
                next.search.renew(record, age, |_| None);
            }
        })?;
        next.fields
            .note((self.image.state().commits, next.image.state().commits), is_known.then_some(touched));
        if !is_known {
            next.search = Arc::new(SearchCache::new(config, &next.image));
        }
        Ok(next)
    }

    /// Readies the caches for this handle's own next commit, whose lists are in `graph`.
    pub fn advanced(
        &self,
        config: &Config,
        image: &Image,
        vectors: &Arc<VectorCache>,
        graph: &Graph,
    ) -> Self {
        let search = match self.search.suits(config, image) {
            true => self.search.clone(),
            false => Arc::new(SearchCache::new(config, image)),
        };
        search.advance(&self.image, image, graph);
        let mut touched = Touched::default();
        for record in image.records_since(&self.image) {
            touched.note(record);
            if touched.is_too_many() {
                break;
            }
        }
        self.fields.note((self.image.state().commits, image.state().commits), Some(touched));
        Self { image: image.clone(), vectors: vectors.clone(), search, fields: self.fields.clone() }
    }

    pub fn reader(&self, config: &Config) -> CacheReader<'_> {
        CacheReader::new(&self.search, config.entries(&self.image))
    }

    /// The node with exactly this vector.
    pub fn twin(&self, config: &Config, vector: &[u8]) -> Result<Option<Slot>> {
        self.vectors.twins.find(config.entries(&self.image), vector)
    }

    /// Fills the caches in one pass, if a batch that will expand about `nodes` nodes makes that worthwhile.
    pub fn preload(&self, config: &Config, nodes: usize, workers: &Workers) {
        const RUN: u32 = 1024;
        let slots = self.image.segment.slots();
        if self.search.is_worth_preloading(nodes, slots) {
            // Damage is reported to the queries that meet it, and not to the others.
            let _ = workers.map(&mut vec![(); workers.threads()], &runs_of(slots, RUN), |(), run| {
                self.vectors.preload(config, &self.image.segment, run.clone())?;
                self.reader(config).preload(run.clone())
            });
            let _ = self.vectors.twins.preload(config.entries(&self.image));
        }
    }

    /// The heap that the caches and the indexes of the logs take.
    pub fn memory(&self) -> usize {
        let slots = self.image.segment.slots();
        self.image.memory()
            + self.vectors.memory(slots as usize)
            + self.search.memory(slots)
            + self.fields.memory()
    }
}
