//! `knndb bench`: the recall and speed of search, and the recall of the graph, against exact search.

use std::io::Write;
use std::num::{NonZeroU16, NonZeroUsize};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use knndb::{Hit, Search, Vector, View};

use super::search::read_queries;
use crate::failure::Outcome;
use crate::formats::{ReadError, Reading};
use crate::input::{FileArgs, Source};
use crate::progress;
use crate::settings::Settings;
use crate::terminal::{note, print};

/// Exact answers cost a scan each, so only this many queries and items are used.
const MAX_QUERIES: usize = 1000;
const SAMPLED_ITEMS: u64 = 500;
const GRAPH_DEPTH: usize = 10;
const EFFORTS: [usize; 11] = [15, 20, 30, 40, 60, 80, 120, 160, 240, 320, 480];
/// Each effort is repeated until it has run this long.
const TIMED: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// A file of query vectors, of which the first 1000 are used; "-" is standard input
    queries: PathBuf,
    /// Hits for each query
    #[arg(short, value_name = "N", default_value = "10")]
    k: NonZeroUsize,
    /// The efforts to try, such as 20,40,80 [default: a range from k up]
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

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let source = Source::new(&args.queries)?;
    let mut settings = settings.clone();
    settings.threads.get_or_insert(NonZeroU16::MIN);
    settings.reading(&args.db, |db| {
        let (view, k) = (db.view(), args.k.get());
        let mut rows = source.rows(&args.reading, Reading::As(db.schema().element))?;
        let queries = read_queries(&mut rows, db.schema(), MAX_QUERIES)?;
        let queries: Vec<Vector> = queries.into_iter().map(|row| row.vector).collect();
        if queries.is_empty() {
            return Err(source.failure(ReadError::file("there are no queries")));
        }
        if queries.len() == MAX_QUERIES && rows.next_row()?.is_some() {
            note(format_args!("using the first {MAX_QUERIES} queries"));
        }

        let spinner = progress::spinner("finding exact answers");
        let truths = view.search_batch(&queries, &Search::new(k).exact(true))?;
        let depth = GRAPH_DEPTH.min(db.schema().neighbors);
        let graph_recall = graph_recall(&view, depth)?;
        drop(spinner);

        if !settings.json {
            print(|out| writeln!(out, "effort  {:>10}  queries/s", format!("recall@{k}")))?;
        }
        for effort in args.efforts() {
            let (recall, speed) = measure(&view, &queries, &truths, &Search::new(k).effort(effort))?;
            print(|out| match settings.json {
                true => writeln!(
                    out,
                    "{{\"effort\":{effort},\"recall\":{recall:?},\"queries_per_second\":{speed:.1},\
                     \"graph_recall\":{graph_recall:?}}}"
                ),
                false => writeln!(out, "{effort:>6}  {recall:>10.4}  {speed:>9.0}"),
            })?;
        }
        if settings.json {
            return Ok(());
        }
        let sampled = SAMPLED_ITEMS.min(view.len());
        print(|out| writeln!(out, "\ngraph recall@{depth}: {graph_recall:.4} on {sampled} items"))?;
        if graph_recall < 0.95 {
            let effort = db.schema().insert_effort;
            note(format_args!(
                "for a truer graph, import into a new database with --insert-effort above {effort}"
            ));
        }
        Ok(())
    })
}

/// Recall and queries a second. The pass that gives the recall also warms the caches.
fn measure(view: &View, queries: &[Vector], truths: &[Vec<Hit>], search: &Search) -> Outcome<(f64, f64)> {
    let mut recall = Recall::default();
    view.search_batch(queries, search)?.iter().zip(truths).for_each(|(hits, truth)| recall.add(hits, truth));
    let (started, mut answered) = (Instant::now(), 0);
    while answered == 0 || started.elapsed() < TIMED {
        answered += view.search_batch(queries, search)?.len();
    }
    Ok((recall.share(), answered as f64 / started.elapsed().as_secs_f64()))
}

/// The recall of the first `depth` neighbours of items spread evenly over the keys.
fn graph_recall(view: &View, depth: usize) -> Outcome<f64> {
    let (exact, mut recall) = (Search::new(depth).exact(true), Recall::default());
    let (items, mut taken) = (view.len(), 0);
    for (index, key) in (0..).zip(view.keys()) {
        let key = key?;
        if index * SAMPLED_ITEMS >= taken * items {
            taken += 1;
            recall.add(&view.neighbors(&key)?, &view.search_key(&key, &exact)?);
        }
    }
    Ok(recall.share())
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
