//! From a query to its hits.

use super::nearest::{Found, Nearest};
use super::query::{Query, Start};
use super::search::Hit;
use crate::graph::Searcher;
use crate::{Error, Result};

impl<'a> Query<'a> {
    pub fn run(&self, searcher: &mut Searcher) -> Result<Vec<Hit>> {
        self.validate()?;
        if self.search.k == 0 {
            return Ok(Vec::new());
        }
        if self.search.is_filtered() || (self.search.radius != f32::INFINITY && !self.search.exact) {
            return self.hits(self.filtered(searcher, &self.selection()?)?);
        }
        let start = self.start(searcher)?;
        self.finish(searcher, start)
    }

    /// The rest of a valid query that nothing narrows.
    pub(super) fn finish(&self, searcher: &mut Searcher, start: Option<Start<'a>>) -> Result<Vec<Hit>> {
        match self.plain(searcher, start)? {
            Some(nearest) => self.hits(nearest),
            None => self.hits(self.scan_candidates(&self.selection()?)?),
        }
    }

    pub(super) fn validate(&self) -> Result<()> {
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
        Ok(())
    }

    pub(super) fn hits(&self, nearest: Nearest) -> Result<Vec<Hit>> {
        let entries = self.entries();
        let hit = |Found { distance, key, slot }| {
            let payload = if self.search.payloads { entries.payload(slot, &key)? } else { None };
            Ok(Hit { key, distance, payload })
        };
        nearest.finish().into_iter().map(hit).collect()
    }
}
