//! What never changes while a database is open: its schema, its metric and its budget.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::entries::Entries;
use super::{Budget, Item};
use crate::node::Slot;
use crate::store::{Access, Image, Opening};
use crate::vector::{self, Measure};
use crate::{Key, Result, Schema};

pub(crate) struct Config {
    pub schema: Schema,
    pub measure: Measure,
    pub budget: Budget,
    /// Whether no rows are linked in dense blocks.
    pub online: bool,
    pub distance_computations: AtomicU64,
}

impl Config {
    pub fn opening(&self, access: Access) -> Opening {
        Opening { access, vector_bytes: self.schema.vector_bytes(), cache_bytes: self.budget.tables() }
    }

    pub fn count_distances(&self, count: usize) {
        self.distance_computations.fetch_add(count as u64, Relaxed);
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
