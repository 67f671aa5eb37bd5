//! Many queries at once.

use super::exact_blocks::exact_in_blocks;
use super::leaves::Verdict;
use super::query::{Query, Start};
use super::search::{Hit, Search};
use super::selection::Selection;
use crate::engine::cache::Version;
use crate::engine::state::Config;
use crate::graph::Searcher;
use crate::node::Slot;
use crate::system::{Mutex, Workers};
use crate::{Error, Result};

/// Exact queries share the coding of each block, if there are at least so many, and at most so many at a time.
const MIN_FOR_BLOCKS: usize = 16;
const MAX_FOR_BLOCKS: usize = 1024;

/// Other queries are put in order if there are at least so many, as many at a time as take this much.
const MIN_FOR_ORDER: usize = 64;
const ORDERED_BYTES: usize = 8 << 20;

/// Filtered queries may share the reading of payloads, if there are at least so many.
const MIN_FOR_ONE_PASS: usize = 32;
/// How many pass is judged by so many nodes.
const SAMPLE: usize = 128;
/// For each hit, a query reads as many payloads as this many in one pass take, over the share that passes.
const READS_PER_HIT: usize = 6;
const BYTES_PER_ITEM: usize = 64;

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
        let query = |vector| Query { config, version, vector, search, except: None, workers: None };
        if let Some(space) = config.schema.space()
            && search.exact
            && search.k > 0
            && !search.is_filtered()
            && vectors.len() >= MIN_FOR_BLOCKS
        {
            let mut answers = Vec::with_capacity(vectors.len());
            for group in vectors.chunks(MAX_FOR_BLOCKS) {
                let queries: Vec<_> = group.iter().map(|vector| query(vector)).collect();
                answers.extend(exact_in_blocks(space, &queries, workers)?);
            }
            return Ok(answers);
        }
        let mut searchers: Vec<Searcher> = (0..workers.threads()).map(|_| Searcher::default()).collect();
        if search.is_filtered()
            && search.k > 0
            && vectors.len() >= MIN_FOR_ONE_PASS
            && let Some(selection) = &select_in_one_pass(&query(vectors[0]), vectors.len())?
        {
            let search = &Search { matching: None, among: None, filter: None, ..search.clone() };
            return workers.map(&mut searchers, vectors, |searcher, vector| {
                let query = Query { search, ..query(vector) };
                query.hits(query.filtered(searcher, selection)?)
            });
        }
        if search.is_plain() && search.k > 0 && vectors.len() >= MIN_FOR_ORDER {
            let mut answers = Vec::with_capacity(vectors.len());
            for group in vectors.chunks((ORDERED_BYTES / (vectors[0].len() + size_of::<Start>())).max(1)) {
                let queries: Vec<_> = group.iter().map(|vector| query(vector)).collect();
                answers.extend(in_order_of_routes(&queries, &mut searchers, workers)?);
            }
            return Ok(answers);
        }
        workers.map(&mut searchers, vectors, |searcher, vector| query(vector).run(searcher))
    }
}

/// All come down the entry levels first. Those that land near each other then follow each other, and find their nodes in
/// the processor's cache. The answers are those of single queries, in the order given.
fn in_order_of_routes(
    queries: &[Query<'_>],
    searchers: &mut [Searcher],
    workers: &Workers,
) -> Result<Vec<Vec<Hit>>> {
    queries[0].validate()?;
    let starts = workers.map(searchers, queries, |searcher, query| query.start(searcher))?;
    let mut order: Vec<usize> = (0..queries.len()).collect();
    order.sort_by_cached_key(|&index| starts[index].as_ref().map(|start| start.descent.route()));
    let starts: Vec<_> = starts.into_iter().map(Mutex::new).collect();
    let found = workers.map(searchers, &order, |searcher, &index| {
        queries[index].finish(searcher, starts[index].lock().take())
    })?;
    let mut answers = vec![Vec::new(); queries.len()];
    for (index, hits) in order.into_iter().zip(found) {
        answers[index] = hits;
    }
    Ok(answers)
}

/// All the items that pass, if that is quicker than having each of `count` such queries read payloads for itself.
fn select_in_one_pass(query: &Query<'_>, count: usize) -> Result<Option<Selection>> {
    if query.search.among.is_some() {
        return Ok(None);
    }
    query.validate()?;
    let (selection, entries, slots) =
        (query.selection()?, query.entries(), query.version.image.segment.slots());
    let mut sample = selection.sieve.sample(slots, SAMPLE);
    let reads_payloads = sample.iter().any(|&slot| selection.sieve.node(slot) == Verdict::Maybe);
    if query.search.filter.is_none() && !reads_payloads {
        return Ok(None);
    }
    let passing_among = |slots: &[Slot], most: usize| {
        let mut items = Vec::new();
        selection.visit_among(entries, slots, |key, slot, payload| {
            if items.len() <= most && query.passes(&key, payload) {
                items.push((slot, key));
            }
        })?;
        Ok::<_, Error>(items)
    };
    sample.sort_unstable();
    sample.dedup();
    let share = (passing_among(&sample, SAMPLE)?.len() as f64 + 0.5) / sample.len().max(1) as f64;
    let candidates = selection.most_nodes().unwrap_or(slots as usize) as f64;
    let most = query.config.budget.columns() / BYTES_PER_ITEM;
    let reads = (count * READS_PER_HIT * query.search.k.min(100)) as f64 / share;
    if reads < candidates || candidates * share > most as f64 {
        return Ok(None);
    }
    let items = passing_among(&selection.sieve.candidates(slots), most)?;
    Ok((items.len() <= most).then(|| Selection::of_items(items)))
}
