//! `knndb remove`

use std::io::Write;
use std::path::PathBuf;

use encoding_rs::Encoding;
use knndb::{Database, Filter, Key, KeyKind};

use super::{key_of_kind, parse_key};
use crate::failure::Outcome;
use crate::formats::lines::Lines;
use crate::input::{Source, parse_encoding};
use crate::progress;
use crate::settings::Settings;
use crate::terminal::{counted, note, print};

/// How many absent keys are named.
const NAMED_MISSING: u64 = 5;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The keys to remove
    #[arg(required_unless_present_any = ["keys", "filter"])]
    key: Vec<String>,
    /// A file of keys, one a line; "-" is standard input
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// The encoding of that file, if it is not UTF-8 and has no byte-order mark
    #[arg(long, requires = "keys", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// In place of keys, the items whose JSON payload passes, such as '{"price": {"$lt": 20}}'
    #[arg(long, value_name = "JSON", conflicts_with_all = ["key", "keys"])]
    filter: Option<Filter>,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    // Standard input is read first: it may come from a command that has this database open.
    let file = args.keys.as_deref().map(Source::new).transpose()?;
    let (removed, missing) = settings.writing(&args.db, |db| remove(args, file.as_ref(), db))?;
    print(|out| match (settings.json, missing) {
        (true, _) => writeln!(out, "{{\"removed\":{removed},\"missing\":{missing}}}"),
        (false, 0) => writeln!(out, "Removed {}", counted(removed, "item")),
        (false, _) => {
            writeln!(out, "Removed {}; {} not found", counted(removed, "item"), counted(missing, "key"))
        }
    })
}

/// One transaction, so a bad key changes nothing. Returns how many keys were there, and how many not.
fn remove(args: &Args, file: Option<&Source>, db: &Database) -> Outcome<(u64, u64)> {
    let watch = progress::watch("removing");
    let (mut removed, mut missing, mut tx) = (0, 0, db.begin_write()?);
    if let Some(filter) = &args.filter {
        removed = tx.remove_matching(filter)?;
    }
    each_key(args, file, db.schema().key_kind, |key| {
        let present = tx.remove(&key)?;
        *(if present { &mut removed } else { &mut missing }) += 1;
        if !present && missing <= NAMED_MISSING {
            watch.bar.suspend(|| note(format_args!("not found: {key}")));
        }
        Ok(())
    })?;
    tx.commit()?;
    Ok((removed, missing))
}

fn each_key(
    args: &Args,
    file: Option<&Source>,
    kind: KeyKind,
    mut visit: impl FnMut(Key) -> Outcome,
) -> Outcome {
    args.key.iter().try_for_each(|key| visit(parse_key(key, kind)?))?;
    let Some(file) = file else { return Ok(()) };
    let mut lines = Lines::open(file.path(), args.encoding).map_err(|error| file.failure(error))?;
    while let Some((place, line)) = lines.next_line().map_err(|error| file.failure(error))? {
        if !line.trim().is_empty() {
            visit(key_of_kind(line, kind).map_err(|why| file.bad_row(place, why))?)?;
        }
    }
    Ok(())
}
