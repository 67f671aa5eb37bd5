//! What never changes while a database is open, and the states that its readers see.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::budget::Budget;
use super::entries::Entries;
use super::search_cache::{CacheReader, SearchCache};
use super::vectors::VectorCache;
use crate::node::Slot;
use crate::store::{Access, Image, Opening};
use crate::vector::{self, Measure};
use crate::workers::Workers;
use crate::{Item, Key, Result, Schema};

pub(super) struct Context {
    pub schema: Schema,
    pub measure: Measure,
    pub budget: Budget,
    pub distance_computations: AtomicU64,
}

impl Context {
    pub fn opening(&self, access: Access) -> Opening {
        Opening { access, vector_bytes: self.schema.vector_bytes(), cache_bytes: self.budget.tables() }
    }

    pub fn entries<'a>(&self, image: &'a Image) -> Entries<'a> {
        Entries { image, kind: self.schema.key_kind }
    }

    pub fn get(&self, image: &Image, key: Key) -> Result<Option<Item>> {
        self.schema.check_key(&key)?;
        self.entries(image).slot_of(&key)?.map(|slot| self.item(image, key, slot)).transpose()
    }

    pub fn item(&self, image: &Image, key: Key, slot: Slot) -> Result<Item> {
        let vector = vector::decode(image.segment.get(slot)?, self.schema.element).into_owned();
        Ok(Item { payload: self.entries(image).payload(slot, &key)?, key, vector })
    }
}

/// The database after some commit. The caches are shared with the versions around it.
#[derive(Clone)]
pub(super) struct Version {
    pub image: Image,
    pub vectors: Arc<VectorCache>,
    pub search: Arc<SearchCache>,
}

impl Version {
    /// With empty caches.
    pub fn new(context: &Context, image: Image) -> Self {
        let vectors = Arc::new(VectorCache::new(image.segment.slots()));
        Self { search: Arc::new(SearchCache::new(context, image.state())), vectors, image }
    }

    /// Fills the caches in one pass, if a batch that will expand about `nodes` nodes makes that worthwhile.
    pub fn preload(&self, context: &Context, nodes: usize, workers: &Workers) {
        const RUN: u32 = 1024;
        let slots = self.image.segment.slots();
        if self.search.is_worth_preloading(nodes, slots) {
            let runs: Vec<_> =
                (0..slots).step_by(RUN as usize).map(|start| start..slots.min(start + RUN)).collect();
            // Damage is reported to the queries that meet it, and not to the others.
            let _ = workers.map(&mut vec![(); workers.threads()], &runs, |(), run| {
                self.vectors.preload(context, &self.image.segment, run.clone())?;
                CacheReader::new(context, self).preload(run.clone())
            });
        }
    }

    /// The heap that the caches and the indexes of the logs take.
    pub fn memory(&self, context: &Context) -> usize {
        let slots = self.image.segment.slots();
        self.image.memory() + VectorCache::memory(context, slots as usize) + self.search.memory(slots)
    }
}
