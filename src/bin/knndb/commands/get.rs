//! `knndb get`

use std::io::Write;
use std::path::PathBuf;

use knndb::Error;

use super::parse_key;
use crate::failure::Outcome;
use crate::formats::json;
use crate::settings::Settings;
use crate::terminal::{payload_text, print, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The item's key
    key: String,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    settings.reading(&args.db, |db| {
        let key = parse_key(&args.key, db.schema().key_kind)?;
        let item = db.get(&key)?.ok_or(Error::KeyNotFound(key))?;
        print(|out| {
            if settings.json {
                return json::write_item(out, &item, db.schema().element);
            }
            write!(out, "key      {}\nvector   ", printable(&item.key))?;
            json::write_vector(out, &item.vector)?;
            writeln!(out, "\npayload  {}", item.payload.as_deref().map_or("none".into(), payload_text))
        })
    })
}
