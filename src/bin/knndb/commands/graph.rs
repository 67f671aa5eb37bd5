//! `knndb graph`

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use knndb::{Database, Edge, Hit, Key, View};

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

    /// Each row's key, and the rows.
    fn whole(&self) -> Outcome<(Vec<Key>, knndb::Graph<'_>)> {
        let rows = self.view.graph(self.k)?;
        Ok((rows.keys().to_vec(), rows))
    }
}

/// Visits each row's number and edges.
fn each_row(rows: knndb::Graph, mut visit: impl FnMut(usize, &[Edge]) -> Outcome) -> Outcome {
    let bar = progress::bar("writing the graph", rows.keys().len() as u64);
    for (row, edges) in rows.enumerate() {
        visit(row, &edges?)?;
        if row % 256 == 0 {
            bar.set_position(row as u64);
            interrupt::check()?;
        }
    }
    Ok(())
}

/// The number of items written, and the files that hold them.
type Written = Outcome<(u64, Vec<Output>)>;

fn write_csv(graph: &Graph, args: &Args, staging: &mut Staging) -> Written {
    let (mut out, mut cells) = (staging.create(&args.out)?, KeyCells::new(args.escape_formulas));
    writeln!(out, "key,neighbor,distance").in_file(&args.out)?;
    let (keys, rows) = graph.whole()?;
    each_row(rows, |row, edges| {
        let write = |edge: &Edge| {
            cells.write(&mut out, &keys[row])?;
            out.write_all(b",")?;
            cells.write(&mut out, &keys[edge.row])?;
            writeln!(out, ",{:?}", edge.distance)
        };
        edges.iter().try_for_each(write).in_file(&args.out)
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
    let mut table =
        formats::parquet::EdgeWriter::new(&mut out, graph.db.schema().key_kind).in_file(&args.out)?;
    let (keys, rows) = graph.whole()?;
    each_row(rows, |row, edges| {
        edges
            .iter()
            .try_for_each(|edge| table.write(&keys[row], &keys[edge.row], edge.distance))
            .in_file(&args.out)
    })?;
    table.finish().in_file(&args.out)?;
    Ok((graph.view.len(), vec![out]))
}

/// Three arrays: each neighbour's row, its distance, and each row's key.
fn write_arrays(graph: &Graph, args: &Args, staging: &mut Staging) -> Written {
    let mut indices = staging.create(&args.out)?;
    let mut distances = staging.create(&args.out.with_extension("distances.npy"))?;
    let mut keys = staging.create(&args.out.with_extension("keys.npy"))?;
    let rows = graph.view.graph(graph.k)?;
    let count = rows.keys().len() as u64;
    npy::write_header(&mut indices, "<i8", count, Some(rows.width())).in_file(&args.out)?;
    npy::write_header(&mut distances, "<f4", count, Some(rows.width())).in_file(&args.out)?;
    npy::write_keys(&mut keys, graph.db.schema().key_kind, rows.keys()).in_file(&args.out)?;
    each_row(rows, |_, edges| {
        for edge in edges {
            indices.write_all(&(edge.row as i64).to_le_bytes()).in_file(&args.out)?;
            distances.write_all(&edge.distance.to_le_bytes()).in_file(&args.out)?;
        }
        Ok(())
    })?;
    Ok((count, vec![indices, distances, keys]))
}

fn write_matrix_market(graph: &Graph, args: &Args, staging: &mut Staging) -> Written {
    let mut out = staging.create(&args.out)?;
    let mut keys = staging.create(&args.out.with_extension("mtx.keys.npy"))?;
    let rows = graph.view.graph(graph.k)?;
    let count = rows.keys().len() as u64;
    npy::write_keys(&mut keys, graph.db.schema().key_kind, rows.keys()).in_file(&args.out)?;
    let mut matrix = matrix_market::Writer::new(&mut out, count).in_file(&args.out)?;
    each_row(rows, |row, edges| {
        edges.iter().try_for_each(|edge| matrix.entry(row, edge.row, edge.distance)).in_file(&args.out)
    })?;
    matrix.finish().in_file(&args.out)?;
    Ok((count, vec![out, keys]))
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
