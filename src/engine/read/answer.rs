//! From a query to its hits.

use super::nearest::Found;
use super::query::Query;
use super::search::Hit;
use crate::graph::Searcher;
use crate::{Error, Result};

impl Query<'_> {
    pub fn run(&self, searcher: &mut Searcher) -> Result<Vec<Hit>> {
        self.config.measure.require()?;
        if self.search.radius.is_nan() {
            return Err(Error::InvalidSettings("the radius is NaN".into()));
        }
        if let Some(key) = self.search.among.as_ref().and_then(|keys| keys.iter().next()) {
            self.config.schema.check_key(key)?;
        }
        if let Some(filter) = &self.search.matching {
            filter.condition()?;
        }
        if self.search.k == 0 {
            return Ok(Vec::new());
        }
        let is_plain =
            !self.search.is_filtered() && (self.search.exact || self.search.radius == f32::INFINITY);
        let found = if is_plain { self.plain(searcher)? } else { self.filtered(searcher)? }.finish();
        let entries = self.entries();
        let hit = |Found { distance, key, slot }| {
            let payload = if self.search.payloads { entries.payload(slot, &key)? } else { None };
            Ok(Hit { key, distance, payload })
        };
        found.into_iter().map(hit).collect()
    }
}
