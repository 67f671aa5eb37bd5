//! `knndb info`

use std::io::{self, Write};
use std::path::PathBuf;

use indicatif::HumanBytes;
use knndb::{Schema, Stats};
use serde_json::{Value, json};

use crate::failure::Outcome;
use crate::settings::Settings;
use crate::terminal::{print, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    settings.reading(&args.db, |db| {
        let stats = db.stats()?;
        let mut facts = facts(db.schema(), &stats);
        facts.push(("indexes", json!(db.indexes()?)));
        print(
            |out| {
                if settings.json { write_json(out, &facts, &stats) } else { write_table(out, &facts, &stats) }
            },
        )
    })
}

fn facts(schema: &Schema, stats: &Stats) -> Vec<(&'static str, Value)> {
    vec![
        ("items", json!(stats.items)),
        ("dimensions", json!(schema.dimensions)),
        ("metric", json!(schema.metric.to_string())),
        ("element", json!(schema.element.to_string())),
        ("neighbors", json!(schema.neighbors)),
        ("format_version", json!(stats.format_version)),
        ("key_kind", json!(schema.key_kind.to_string())),
        ("insert_effort", json!(schema.insert_effort)),
        ("propagation_depth", json!(schema.propagation_depth)),
        ("distinct_vectors", json!(stats.distinct_vectors)),
        ("recovered_commits", json!(stats.recovered_commits)),
        ("dropped_log_tail", json!(stats.dropped_log_tail)),
        ("distance_computations", json!(stats.distance_computations)),
        ("simd", json!(stats.simd)),
        ("memory_bytes", json!(stats.memory_bytes)),
        ("log_backlog_bytes", json!(stats.log_backlog_bytes)),
        ("reclaimable_bytes", json!(stats.reclaimable_bytes)),
        ("commit_number", json!(stats.commit_number)),
        ("disk_bytes", json!(disk_bytes(stats))),
    ]
}

pub fn disk_bytes(stats: &Stats) -> u64 {
    stats.files.iter().map(|(_, bytes)| bytes).sum()
}

fn write_json(out: &mut impl Write, facts: &[(&str, Value)], stats: &Stats) -> io::Result<()> {
    out.write_all(b"{")?;
    facts.iter().try_for_each(|(name, value)| write!(out, "\"{name}\":{value},"))?;
    writeln!(out, "\"files\":{}}}", stats.files.iter().cloned().collect::<Value>())
}

fn write_table(out: &mut impl Write, facts: &[(&str, Value)], stats: &Stats) -> io::Result<()> {
    for (name, value) in facts {
        let (name, shown) = match (name.strip_suffix("_bytes").zip(value.as_u64()), value.as_str()) {
            (Some((name, bytes)), _) => (name, HumanBytes(bytes).to_string()),
            (None, Some(text)) => (*name, printable(text)),
            (None, None) => (*name, value.to_string()),
        };
        writeln!(out, "{:<22} {shown}", name.replace('_', " "))?;
    }
    stats
        .files
        .iter()
        .try_for_each(|(name, bytes)| writeln!(out, "  {:<20} {}", printable(name), HumanBytes(*bytes)))
}
