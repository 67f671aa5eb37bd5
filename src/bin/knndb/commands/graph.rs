//! `knndb graph`

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use knndb::{Database, Hit, Key, View};

use super::{parse_key, report_written};
use crate::failure::{Failure, InFile, Outcome};
use crate::formats::csv::KeyCells;
use crate::formats::{self, dot, excerpt, matrix_market, npy};
use crate::settings::Settings;
use crate::staging::{Output, Staging, extension};
use crate::terminal::note;
use crate::{interrupt, progress};

/// More than this makes a picture hard to read.
const PICTURED_NEIGHBORS: usize = 10;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The file to write: .csv, .parquet, .mtx, .npy or .dot
    out: PathBuf,
    /// Neighbours of each item [default: all that the graph keeps; 10 for .dot]
    #[arg(short, value_name = "N")]
    k: Option<NonZeroUsize>,
    /// For .dot: the item whose neighbourhood is drawn
    #[arg(long, allow_hyphen_values = true)]
    key: Option<String>,
    /// For .csv: put ' before keys that a spreadsheet would run as formulas
    #[arg(long)]
    escape_formulas: bool,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let extension = extension(&args.out);
    let usage = |message: &str| Err(Failure::Usage(message.into()));
    let write = match (extension.as_str(), &args.key) {
        (other, _) if other != "csv" && args.escape_formulas => {
            return usage("--escape-formulas is for .csv files");
        }
        ("dot" | "gv", Some(_)) => write_dot,
        ("dot" | "gv", None) => {
            return usage("a picture shows one item's neighbourhood; name the item with --key");
        }
        (_, Some(_)) => {
            return usage("--key is for .dot files; `knndb neighbors` lists one item's neighbours");
        }
        ("csv", _) => write_csv,
        #[cfg(feature = "parquet")]
        ("parquet", _) => write_parquet,
        #[cfg(not(feature = "parquet"))]
        ("parquet", _) => return usage(formats::NO_PARQUET),
        ("mtx", _) => write_matrix_market,
        ("npy", _) => write_arrays,
        _ => return usage("the output's name must end in .csv, .parquet, .mtx, .npy or .dot"),
    };
    let (items, files) = settings.reading(&args.db, |db| {
        let kept = db.schema().neighbors;
        let k = args.k.map_or(kept, NonZeroUsize::get);
        if k > kept {
            note(format_args!(
                "the graph keeps only {kept} neighbors of each item; see import's --neighbors"
            ));
        }
        let mut staging = Staging::new(&args.db, args.force);
        let (items, outputs) = write(&Graph { db, view: db.view(), k: k.min(kept) }, args, &mut staging)?;
        Ok((items, staging.publish(outputs)?))
    })?;
    report_written(settings, items, &files)
}

struct Graph<'a> {
    db: &'a Database,
    view: View<'a>,
    k: usize,
}

impl Graph<'_> {
    fn neighbors(&self, key: &Key) -> Outcome<Vec<Hit>> {
        let mut hits = self.view.neighbors(key)?;
        hits.truncate(self.k);
        Ok(hits)
    }

    /// Visits each item and its neighbours, in key order.
    fn each_list(&self, mut visit: impl FnMut(&Key, &[Hit]) -> Outcome) -> Outcome {
        let bar = progress::bar("writing the graph", self.view.len());
        for key in self.view.keys() {
            let key = key?;
            visit(&key, &self.neighbors(&key)?)?;
            bar.inc(1);
            interrupt::check()?;
        }
        Ok(())
    }

    /// The keys in order: a key's place here is its row in a matrix.
    fn rows(&self) -> Outcome<Vec<Key>> {
        Ok(self.view.keys().collect::<Result<_, _>>()?)
    }
}

fn row_of(rows: &[Key], key: &Key) -> Outcome<usize> {
    let stray =
        |_| Failure::Damaged(format!("the graph names {key}, which is not an item; run `knndb check`"));
    rows.binary_search(key).map_err(stray)
}

/// The number of items written, and the files that hold them.
type Written = Outcome<(u64, Vec<Output>)>;

fn write_csv(graph: &Graph, args: &Args, staging: &mut Staging) -> Written {
    let (mut out, mut cells) = (staging.create(&args.out)?, KeyCells::new(args.escape_formulas));
    writeln!(out, "key,neighbor,distance").in_file(&args.out)?;
    graph.each_list(|key, hits| {
        let edge = |hit: &Hit| {
            cells.write(&mut out, key)?;
            out.write_all(b",")?;
            cells.write(&mut out, &hit.key)?;
            writeln!(out, ",{:?}", hit.distance)
        };
        hits.iter().try_for_each(edge).in_file(&args.out)
    })?;
    if let Some(key) = cells.live_formula.as_deref().map(excerpt) {
        note(format_args!(
            "warning: a spreadsheet would run the key {key} as a formula; see --escape-formulas"
        ));
    }
    Ok((graph.view.len(), vec![out]))
}

#[cfg(feature = "parquet")]
fn write_parquet(graph: &Graph, args: &Args, staging: &mut Staging) -> Written {
    let mut out = staging.create(&args.out)?;
    let mut edges =
        formats::parquet::EdgeWriter::new(&mut out, graph.db.schema().key_kind).in_file(&args.out)?;
    graph.each_list(|key, hits| {
        hits.iter().try_for_each(|hit| edges.write(key, &hit.key, hit.distance)).in_file(&args.out)
    })?;
    edges.finish().in_file(&args.out)?;
    Ok((graph.view.len(), vec![out]))
}

/// Three arrays: each neighbour's row, its distance, and each row's key.
fn write_arrays(graph: &Graph, args: &Args, staging: &mut Staging) -> Written {
    let mut indices = staging.create(&args.out)?;
    let mut distances = staging.create(&args.out.with_extension("distances.npy"))?;
    let mut keys = staging.create(&args.out.with_extension("keys.npy"))?;
    let rows = graph.rows()?;
    let (count, width) = (rows.len() as u64, graph.k.min(rows.len().saturating_sub(1)));
    npy::write_header(&mut indices, "<i8", count, Some(width)).in_file(&args.out)?;
    npy::write_header(&mut distances, "<f4", count, Some(width)).in_file(&args.out)?;
    npy::write_keys(&mut keys, graph.db.schema().key_kind, &rows).in_file(&args.out)?;
    graph.each_list(|_, hits| {
        (0..width).try_for_each(|rank| {
            // A short list is padded as UMAP and PyNNDescent expect.
            let (row, distance) = match hits.get(rank) {
                Some(hit) => (row_of(&rows, &hit.key)? as i64, hit.distance),
                None => (-1, f32::INFINITY),
            };
            indices.write_all(&row.to_le_bytes()).in_file(&args.out)?;
            distances.write_all(&distance.to_le_bytes()).in_file(&args.out)
        })
    })?;
    Ok((count, vec![indices, distances, keys]))
}

fn write_matrix_market(graph: &Graph, args: &Args, staging: &mut Staging) -> Written {
    let mut out = staging.create(&args.out)?;
    let mut keys = staging.create(&args.out.with_extension("mtx.keys.npy"))?;
    let rows = graph.rows()?;
    npy::write_keys(&mut keys, graph.db.schema().key_kind, &rows).in_file(&args.out)?;
    let mut matrix = matrix_market::Writer::new(&mut out, rows.len() as u64).in_file(&args.out)?;
    graph.each_list(|key, hits| {
        let row = row_of(&rows, key)?;
        hits.iter()
            .try_for_each(|hit| matrix.entry(row, row_of(&rows, &hit.key)?, hit.distance).in_file(&args.out))
    })?;
    matrix.finish().in_file(&args.out)?;
    Ok((rows.len() as u64, vec![out, keys]))
}

/// One item, its neighbours, and the graph's edges among them.
fn write_dot(graph: &Graph, args: &Args, staging: &mut Staging) -> Written {
    let k = if args.k.is_some() { graph.k } else { PICTURED_NEIGHBORS };
    let centre = parse_key(args.key.as_deref().unwrap_or_default(), graph.db.schema().key_kind)?;
    let around = graph.neighbors(&centre)?.into_iter().take(k).map(|hit| hit.key);
    let nodes: Vec<Key> = std::iter::once(centre).chain(around).collect();
    let mut edges = Vec::new();
    for (from, key) in nodes.iter().enumerate() {
        for hit in graph.neighbors(key)?.iter().take(k) {
            if let Some(to) = nodes.iter().position(|node| *node == hit.key) {
                edges.push((from, to, hit.distance));
            }
        }
    }
    let mut out = staging.create(&args.out)?;
    dot::write(&mut out, &nodes, &edges).in_file(&args.out)?;
    Ok((nodes.len() as u64, vec![out]))
}
