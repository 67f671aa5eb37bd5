//! `knndb neighbors`

use std::io::Write;
use std::path::PathBuf;

use super::parse_key;
use crate::failure::Outcome;
use crate::formats::json;
use crate::settings::Settings;
use crate::terminal::{self, note, print};

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The item's key
    key: String,
    /// Show only the nearest N [default: all that the graph keeps]
    #[arg(short, value_name = "N")]
    k: Option<usize>,
    /// Show the items that have this one as a neighbour
    #[arg(long)]
    reverse: bool,
    /// Show each neighbour's payload
    #[arg(long)]
    payloads: bool,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    settings.reading(&args.db, |db| {
        let key = parse_key(&args.key, db.schema().key_kind)?;
        let view = db.view();
        let mut hits = if args.reverse { view.reverse_neighbors(&key)? } else { view.neighbors(&key)? };
        let kept = db.schema().neighbors;
        if !args.reverse && hits.len() == kept && args.k.is_some_and(|k| k > kept) {
            note(format_args!(
                "the graph keeps {kept} neighbors of each item; `knndb search --key` finds more"
            ));
        }
        hits.truncate(args.k.unwrap_or(usize::MAX));
        for hit in hits.iter_mut().filter(|_| args.payloads) {
            hit.payload = view.get(&hit.key)?.and_then(|item| item.payload);
        }
        print(|out| {
            if !settings.json {
                return terminal::write_hits(out, &hits);
            }
            out.write_all(b"{\"key\":")?;
            json::write_key(out, &key)?;
            out.write_all(b",\"neighbors\":")?;
            json::write_hits(out, &hits, args.payloads)?;
            out.write_all(b"}\n")
        })
    })
}
