//! The commands, a file each, and the few things that several share.

mod bench;
mod check;
mod compact;
mod count;
mod duplicates;
mod export;
mod get;
mod graph;
mod import;
mod index;
mod info;
mod neighbors;
mod remove;
mod restore;
mod salvage;
mod search;
mod snapshot;

use std::io::Write;
use std::path::PathBuf;

use knndb::{Key, KeyKind};

use crate::failure::{Failure, Outcome};
use crate::formats::excerpt;
use crate::settings::Settings;
use crate::terminal::{counted, print, printable};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Add the rows of a file, creating the database if there is none
    Import(import::Args),
    /// Find the items nearest to each query
    Search(search::Args),
    /// Show an item's neighbours in the graph
    Neighbors(neighbors::Args),
    /// List the groups of items that lie within a radius of each other
    Duplicates(duplicates::Args),
    /// Show an item
    Get(get::Args),
    /// Count the items, or those that pass a filter
    Count(count::Args),
    /// Add, drop or list indexes on fields of the payloads
    Index(index::Args),
    /// Remove items
    Remove(remove::Args),
    /// Write the neighbour graph to a file
    Graph(graph::Args),
    /// Write the items to a file
    Export(export::Args),
    /// Measure recall and speed against exact search
    Bench(bench::Args),
    /// Show settings and statistics
    Info(info::Args),
    /// Verify every checksum and the graph, changing nothing
    Check(check::Args),
    /// Give back the space of removed and replaced items
    Compact(compact::Args),
    /// Write a backup as one file
    Snapshot(snapshot::Args),
    /// Make a database from a snapshot
    Restore(restore::Args),
    /// Copy the intact items of a damaged database into a new one
    Salvage(salvage::Args),
}

impl Command {
    pub fn run(&self, settings: &Settings) -> Outcome {
        match self {
            Self::Import(args) => import::run(args, settings),
            Self::Search(args) => search::run(args, settings),
            Self::Neighbors(args) => neighbors::run(args, settings),
            Self::Duplicates(args) => duplicates::run(args, settings),
            Self::Get(args) => get::run(args, settings),
            Self::Count(args) => count::run(args, settings),
            Self::Index(args) => index::run(args, settings),
            Self::Remove(args) => remove::run(args, settings),
            Self::Graph(args) => graph::run(args, settings),
            Self::Export(args) => export::run(args, settings),
            Self::Bench(args) => bench::run(args, settings),
            Self::Info(args) => info::run(args, settings),
            Self::Check(args) => check::run(args, settings),
            Self::Compact(args) => compact::run(args, settings),
            Self::Snapshot(args) => snapshot::run(args, settings),
            Self::Restore(args) => restore::run(args, settings),
            Self::Salvage(args) => salvage::run(args, settings),
        }
    }
}

/// A typed key, read as the kind that the database has.
fn parse_key(text: &str, kind: KeyKind) -> Outcome<Key> {
    key_of_kind(text, kind).map_err(Failure::Usage)
}

fn key_of_kind(text: &str, kind: KeyKind) -> Result<Key, String> {
    if kind == KeyKind::Text {
        return Ok(text.into());
    }
    let number = text.trim().parse().map(Key::Integer);
    number.map_err(|_| format!("this database's keys are whole numbers from 0 up; found {}", excerpt(text)))
}

/// Reports the files that hold `items` items.
fn report_written(settings: &Settings, items: u64, files: &[PathBuf]) -> Outcome {
    let files: Vec<String> = files.iter().map(|file| file.display().to_string()).collect();
    print(|out| match settings.json {
        true => writeln!(out, "{{\"items\":{items},\"files\":{}}}", serde_json::json!(files)),
        false => writeln!(out, "Wrote {} to {}", counted(items, "item"), printable(files.join(", "))),
    })
}
