//! `knndb search`

mod condition;

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use knndb::{Database, Filter, Hit, Key, KeyKind, Schema, Search};

use super::parse_key;
use crate::failure::{Failure, Outcome};
use crate::formats::{Reading, Row, excerpt, json};
use crate::input::{FileArgs, Rows, Source};
use crate::settings::Settings;
use crate::terminal::{self, note, print, printable};
use condition::Condition;

const DEFAULT_K: usize = 10;
/// Queries are searched together in chunks of at most this many, and of about this many hits or numbers.
const CHUNK_QUERIES: usize = 2048;
const CHUNK_ENTRIES: usize = 1 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// A file of query vectors, in any format that import reads; "-" is standard input
    #[arg(required_unless_present = "key")]
    queries: Option<PathBuf>,
    /// Search with this item's vector instead, leaving the item out; may be repeated
    #[arg(long, conflicts_with_all = ["queries", "FileArgs"], allow_hyphen_values = true)]
    key: Vec<String>,
    /// Hits for each query [default: 10; with --radius, all]
    #[arg(short, value_name = "N")]
    k: Option<usize>,
    /// The size of the candidate list; more finds more of the true neighbours, slower
    #[arg(long, value_name = "N", conflicts_with = "exact")]
    effort: Option<NonZeroUsize>,
    /// Compare each query with every item
    #[arg(long)]
    exact: bool,
    /// Only hits within this distance
    #[arg(long, value_name = "R", allow_hyphen_values = true, value_parser = parse_radius)]
    radius: Option<f32>,
    /// Only items whose payload has this value in this field; may be repeated
    #[arg(long = "where", value_name = "FIELD=VALUE")]
    conditions: Vec<Condition>,
    /// Only items whose JSON payload passes, such as '{"price": {"$lt": 20}}'
    #[arg(long, value_name = "JSON")]
    filter: Option<Filter>,
    /// Show each hit's payload
    #[arg(long)]
    payloads: bool,
    #[command(flatten)]
    reading: FileArgs,
}

fn parse_radius(text: &str) -> Result<f32, &'static str> {
    text.parse().ok().filter(|radius: &f32| !radius.is_nan()).ok_or("expected a number")
}

impl Args {
    fn k(&self) -> usize {
        self.k.unwrap_or(if self.radius.is_some() { usize::MAX } else { DEFAULT_K })
    }

    fn search(&self) -> Search<'_> {
        let mut search = Search::new(self.k()).exact(self.exact).payloads(self.payloads);
        if let Some(effort) = self.effort {
            search = search.effort(effort.get());
        }
        if let Some(radius) = self.radius {
            search = search.radius(radius);
        }
        if let Some(filter) = &self.filter {
            search = search.matching(filter);
        }
        for condition in &self.conditions {
            search = search.matching(&condition.outline()).filter(|_, payload| condition.passes(payload));
        }
        search
    }
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let printer = Printer { json: settings.json, payloads: args.payloads };
    let search = args.search();
    match &args.queries {
        Some(path) => by_file(args, &search, path, settings, printer),
        None => settings.reading(&args.db, |db| by_key(args, &search, db, printer)),
    }
}

/// A search that finds nothing may have a misspelt field.
fn explain_no_hits(args: &Args, db: &Database) -> Outcome {
    for condition in args.conditions.iter().filter(|_| !db.is_empty()) {
        if !condition.is_on_some_payload(db)? {
            note(format_args!("no payload that was tested has the field {}", excerpt(&condition.field)));
        }
    }
    Ok(())
}

fn by_key(args: &Args, search: &Search, db: &Database, printer: Printer) -> Outcome {
    args.key.iter().enumerate().try_for_each(|(index, key)| {
        let key = parse_key(key, db.schema().key_kind)?;
        let hits = db.search_key(&key, search)?;
        if index == 0 && hits.is_empty() {
            explain_no_hits(args, db)?;
        }
        print(|out| printer.write(out, index, Some(&key), &hits))
    })
}

fn by_file(args: &Args, search: &Search, path: &Path, settings: &Settings, printer: Printer) -> Outcome {
    let source = Source::new(path).map_err(|failure| match failure {
        Failure::Unable(why) if path != Path::new("-") && !path.exists() => {
            Failure::Unable(format!("{why}; to search with an item, give --key"))
        }
        other => other,
    })?;
    settings.reading(&args.db, |db| {
        let (view, schema) = (db.view(), db.schema());
        let mut rows = source.rows(&args.reading, Reading::As(schema.element))?;
        let entries = args.k().min(view.len() as usize).max(schema.dimensions).max(1);
        let chunk = (CHUNK_ENTRIES / entries).clamp(8, CHUNK_QUERIES);
        for first in (0..).step_by(chunk) {
            let queries = read_queries(&mut rows, schema, chunk)?;
            let results = view.search_batch(queries.iter().map(|query| &query.vector), search)?;
            if first == 0 && results.first().is_some_and(Vec::is_empty) {
                explain_no_hits(args, db)?;
            }
            print(|out| {
                let mut answers = (first..).zip(queries.iter().zip(&results));
                answers.try_for_each(|(index, (query, hits))| {
                    printer.write(out, index, query.key.as_ref(), hits)
                })
            })?;
            if queries.len() < chunk {
                break;
            }
        }
        Ok(())
    })
}

/// Reads up to `limit` queries, checking each here so that a bad one is named by its row.
pub fn read_queries(rows: &mut Rows, schema: &Schema, limit: usize) -> Outcome<Vec<Row>> {
    let any_key = if schema.key_kind == KeyKind::Text { Key::from("query") } else { Key::from(0_u64) };
    let mut queries = Vec::new();
    while queries.len() < limit {
        let Some(row) = rows.next_row()? else { break };
        schema.validate_item(&any_key, &row.vector, None).map_err(|why| rows.refusal(row.place, why))?;
        queries.push(Row { payload: None, ..row });
    }
    Ok(queries)
}

#[derive(Clone, Copy)]
struct Printer {
    json: bool,
    payloads: bool,
}

impl Printer {
    fn write(self, out: &mut impl Write, index: usize, key: Option<&Key>, hits: &[Hit]) -> io::Result<()> {
        if !self.json {
            let name = key.map_or(String::new(), |key| format!(" ({})", printable(key)));
            writeln!(out, "query {index}{name}{}", if hits.is_empty() { ": no hits" } else { "" })?;
            return terminal::write_hits(out, hits);
        }
        write!(out, "{{\"query\":{index},\"hits\":")?;
        json::write_hits(out, hits, self.payloads)?;
        if let Some(key) = key {
            out.write_all(b",\"key\":")?;
            json::write_key(out, key)?;
        }
        out.write_all(b"}\n")
    }
}
