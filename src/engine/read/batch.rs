//! Many queries at once.

use super::query::Query;
use super::search::{Hit, Search};
use crate::Result;
use crate::engine::cache::Version;
use crate::engine::state::Config;
use crate::graph::Searcher;
use crate::system::Workers;

pub(crate) struct Batch<'a> {
    pub config: &'a Config,
    pub version: &'a Version,
    pub search: &'a Search<'a>,
    pub workers: &'a Workers,
}

impl Batch<'_> {
    /// The vectors are in their stored form.
    pub fn run(&self, vectors: &[&[u8]]) -> Result<Vec<Vec<Hit>>> {
        let Self { config, version, search, workers } = *self;
        if !search.exact {
            version.preload(config, vectors.len().saturating_mul(search.first_effort()), workers);
        }
        let mut searchers: Vec<Searcher> = (0..workers.threads()).map(|_| Searcher::default()).collect();
        workers.map(&mut searchers, vectors, |searcher, vector| {
            Query { config, version, vector, search, except: None, workers: None }.run(searcher)
        })
    }
}
