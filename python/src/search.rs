//! Searches, in runs short enough for Ctrl-C.

use std::time::Instant;

use knndb::{Error, Filter, Key, KeyKind, Search, View};
use pyo3::prelude::*;

use crate::arrays::{HitColumns, Object, Rows, keys_from};
use crate::call;
use crate::failure::{Failure, Outcome};

/// The first run of a batch that may have to look at every item.
const FIRST_SLOW_RUN: usize = 16;

/// The first run of any other batch has about this many candidates in all.
const FIRST_RUN_CANDIDATES: usize = 100_000;

/// What a search asks for.
pub struct Request {
    k: usize,
    effort: Option<usize>,
    exact: bool,
    radius: Option<f32>,
    filter: Option<String>,
    among: Option<Vec<Key>>,
}

impl Request {
    /// From a tuple of the fields, in their order.
    pub fn from(fields: &Object<'_>) -> PyResult<Self> {
        let (k, effort, exact, radius, filter, among): (_, _, _, _, _, Option<Object<'_>>) =
            fields.extract()?;
        Ok(Self { k, effort, exact, radius, filter, among: among.as_ref().map(keys_from).transpose()? })
    }

    pub fn search(&self, view: &View<'_>) -> Outcome<Search<'static>> {
        let mut search = Search::new(self.k).exact(self.exact);
        if let Some(effort) = self.effort {
            search = search.effort(effort);
        }
        if let Some(radius) = self.radius {
            search = search.radius(radius);
        }
        if let Some(filter) = &self.filter {
            search = search.matching(&Filter::parse(filter)?);
        }
        // An empty database may not have its kind of key yet.
        if let Some(keys) = self.among.as_ref().filter(|_| !view.is_empty()) {
            search = search.among(keys);
        }
        Ok(search)
    }

    /// The hits of all queries, and how many each has. Errors count the rows from `first_row`.
    pub fn batch(
        &self,
        (view, kind): (&View<'_>, KeyKind),
        queries: &Rows<'_>,
        first_row: usize,
    ) -> Outcome<(HitColumns, Vec<usize>)> {
        let (search, total) = (self.search(view)?, queries.count());
        let (mut columns, mut counts, mut run) = (HitColumns::new(kind), Vec::new(), self.first_run());
        while counts.len() < total {
            let (rows, start) = (counts.len()..total.min(counts.len() + run), Instant::now());
            let found = match view.search_batch(rows.clone().map(|row| queries.get(row)), &search) {
                Err(error @ Error::InvalidVector(_)) => {
                    let is_bad = |&row: &usize| view.search(queries.get(row), 0).is_err();
                    return Err(Failure::Row(
                        first_row + rows.clone().find(is_bad).unwrap_or(rows.start),
                        error,
                    ));
                }
                found => found?,
            };
            columns.reserve(match self.radius {
                None => found[0].len().saturating_mul(total - rows.start),
                Some(_) => found.iter().map(Vec::len).sum(),
            })?;
            for hits in found {
                counts.push(hits.len());
                columns.extend(hits);
            }
            let fitting = run as f64 * (2 * call::PULSE).div_duration_f64(start.elapsed());
            run = (fitting as usize).clamp(FIRST_SLOW_RUN, 16 * run);
            call::pulse()?;
        }
        Ok((columns, counts))
    }

    fn first_run(&self) -> usize {
        if self.exact || self.radius.is_some() || self.filter.is_some() || self.among.is_some() {
            return FIRST_SLOW_RUN;
        }
        FIRST_SLOW_RUN.max(FIRST_RUN_CANDIDATES / self.effort.unwrap_or(100).max(self.k).max(10))
    }
}
