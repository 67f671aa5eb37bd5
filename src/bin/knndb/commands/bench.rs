//! `knndb bench`: the recall and speed of search, and the recall of the graph, against exact search.

use std::io::Write;
use std::num::{NonZeroU16, NonZeroUsize};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use knndb::{Database, Hit, Key, Search, Vector, View};

use super::search::read_queries;
use crate::failure::Outcome;
use crate::formats::{ReadError, Reading};
use crate::input::{FileArgs, Source};
use crate::progress;
use crate::settings::Settings;
use crate::terminal::{note, print};

/// Exact answers cost a scan each, so only this many queries and items are used.
const MAX_QUERIES: usize = 1000;
const SAMPLED_ITEMS: usize = 500;
const GRAPH_DEPTH: usize = 10;
const EFFORTS: [usize; 11] = [15, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480];
/// The default search begins with this effort, or twice k.
const FIRST_EFFORT: usize = 100;
/// Each effort is repeated until it has run this long.
const TIMED: Duration = Duration::from_millis(200);
/// A batch this many times smaller than the database, at the default effort, fills the caches.
const ITEMS_PER_WARMING_QUERY: u64 = 400;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// A file of query vectors, of which the first 1000 are used; "-" is standard input
    /// [default: 500 of the items, each searched for as if it were new]
    queries: Option<PathBuf>,
    /// Hits for each query
    #[arg(short, value_name = "N", default_value = "10")]
    k: NonZeroUsize,
    /// The efforts to try, such as 20,40,80 [default: a range from k up; without queries, the default search]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    effort: Vec<NonZeroUsize>,
    #[command(flatten)]
    reading: FileArgs,
}

impl Args {
    fn efforts(&self) -> Vec<usize> {
        let k = self.k.get();
        if !self.effort.is_empty() {
            return self.effort.iter().map(|effort| effort.get()).collect();
        }
        // A large k leaves few of the usual efforts above it.
        let beyond = [2, 4].map(|factor| k.saturating_mul(factor)).into_iter().filter(|&e| e > EFFORTS[10]);
        [k].into_iter().chain(EFFORTS.into_iter().filter(|&effort| effort > k)).chain(beyond).collect()
    }
}

/// One line of the output.
struct Row {
    effort: usize,
    recall: f64,
    speed: f64,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let source = args.queries.as_deref().map(Source::new).transpose()?;
    let mut settings = settings.clone();
    settings.threads.get_or_insert(NonZeroU16::MIN);
    settings.reading(&args.db, |db| {
        let queries = source.as_ref().map(|source| queries_in(source, args, db)).transpose()?;
        let (view, k) = (db.view(), args.k.get());
        let spinner = progress::spinner("finding exact answers");
        let own = view.recall_with(SAMPLED_ITEMS, &Search::new(k))?;
        let truths = view.search_batch(queries.iter().flatten(), &Search::new(k).exact(true))?;
        let keys = sampled_keys(&view)?;
        warm_up(&view, &keys)?;
        drop(spinner);

        let graph_recall = own.graph;
        let show = |Row { effort, recall, speed }| {
            print(|out| match settings.json {
                true => writeln!(
                    out,
                    "{{\"effort\":{effort},\"recall\":{recall:?},\"queries_per_second\":{speed:.1},\
                     \"graph_recall\":{graph_recall:?}}}"
                ),
                false => writeln!(out, "{effort:>6}  {recall:>10.4}  {speed:>9.0}"),
            })
        };
        if !settings.json {
            print(|out| writeln!(out, "effort  {:>10}  queries/s", format!("recall@{k}")))?;
        }
        if queries.is_none() && args.effort.is_empty() {
            let effort = FIRST_EFFORT.max(k.saturating_mul(2));
            show(Row { effort, recall: own.search, speed: speed_by_keys(&view, &keys, &Search::new(k))? })?;
        } else {
            for effort in args.efforts() {
                let search = &Search::new(k).effort(effort);
                let (recall, speed) = match &queries {
                    Some(queries) => measure(&view, queries, &truths, search)?,
                    None => (
                        view.recall_with(SAMPLED_ITEMS, search)?.search,
                        speed_by_keys(&view, &keys, search)?,
                    ),
                };
                show(Row { effort, recall, speed })?;
            }
        }
        if settings.json {
            return Ok(());
        }
        let depth = GRAPH_DEPTH.min(db.schema().neighbors);
        print(|out| writeln!(out, "\ngraph recall@{depth}: {graph_recall:.4} on {} items", own.samples))?;
        if graph_recall < 0.95 {
            note(format_args!("for a truer graph, import into a new database with a higher --insert-effort"));
        }
        Ok(())
    })
}

fn queries_in(source: &Source, args: &Args, db: &Database) -> Outcome<Vec<Vector<'static>>> {
    let mut rows = source.rows(&args.reading, Reading::As(db.schema().element))?;
    let queries = read_queries(&mut rows, db.schema(), MAX_QUERIES)?;
    if queries.is_empty() {
        return Err(source.failure(ReadError::file("there are no queries")));
    }
    if queries.len() == MAX_QUERIES && rows.next_row()?.is_some() {
        note(format_args!("using the first {MAX_QUERIES} queries"));
    }
    Ok(queries.into_iter().map(|row| row.vector).collect())
}

fn sampled_keys(view: &View) -> Outcome<Vec<Key>> {
    let step = (view.len() as usize).div_ceil(SAMPLED_ITEMS).max(1);
    Ok(view.keys().step_by(step).collect::<Result<_, _>>()?)
}

/// The queries themselves may be too few to have the caches filled.
fn warm_up(view: &View, keys: &[Key]) -> Outcome {
    let mut vectors = Vec::with_capacity(keys.len());
    for key in keys {
        vectors.extend(view.get(key)?.map(|item| item.vector));
    }
    let count = (view.len() / ITEMS_PER_WARMING_QUERY) as usize + vectors.len();
    view.search_batch(vectors.iter().cycle().take(count), &Search::new(1).effort(FIRST_EFFORT))?;
    Ok(())
}

/// Recall and queries a second.
fn measure(view: &View, queries: &[Vector], truths: &[Vec<Hit>], search: &Search) -> Outcome<(f64, f64)> {
    let mut recall = Recall::default();
    for (hits, truth) in view.search_batch(queries, search)?.iter().zip(truths) {
        recall.add(hits, truth);
    }
    Ok((recall.share(), speed(|| Ok(view.search_batch(queries, search)?.len()))?))
}

fn speed_by_keys(view: &View, keys: &[Key], search: &Search) -> Outcome<f64> {
    speed(|| {
        for key in keys {
            view.search_key(key, search)?;
        }
        Ok(keys.len())
    })
}

/// Queries a second, where `pass` answers some and says how many.
fn speed(pass: impl Fn() -> Outcome<usize>) -> Outcome<f64> {
    let (started, mut answered) = (Instant::now(), 0);
    while started.elapsed() < TIMED {
        answered += pass()?;
    }
    Ok(answered as f64 / started.elapsed().as_secs_f64())
}

#[derive(Default)]
struct Recall {
    found: usize,
    wanted: usize,
}

impl Recall {
    /// A hit as near as the last true one counts, so that ties cost nothing.
    fn add(&mut self, hits: &[Hit], truth: &[Hit]) {
        let Some(last) = truth.last() else { return };
        let is_true =
            |hit: &&Hit| hit.distance <= last.distance || truth.iter().any(|known| known.key == hit.key);
        self.found += hits.iter().take(truth.len()).filter(is_true).count();
        self.wanted += truth.len();
    }

    fn share(&self) -> f64 {
        if self.wanted == 0 { 1.0 } else { self.found as f64 / self.wanted as f64 }
    }
}
