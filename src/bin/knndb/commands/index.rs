//! `knndb index`

use std::io::Write;
use std::path::PathBuf;

use knndb::{Database, Filter};

use crate::failure::Outcome;
use crate::formats::excerpt;
use crate::progress;
use crate::settings::Settings;
use crate::terminal::{note, print, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// Fields of the payloads, such as price or shop.country; without any, the indexes are listed
    field: Vec<String>,
    /// Drop the indexes on these fields
    #[arg(long, requires = "field")]
    drop: bool,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let indexes = match args.field.is_empty() {
        true => settings.reading(&args.db, |db| Ok(db.indexes()?))?,
        false => settings.writing(&args.db, |db| {
            if args.drop {
                drop_indexes(db, &args.field)?;
            } else {
                create_indexes(db, &args.field)?;
                warn_of_absent_fields(db, &args.field)?;
            }
            Ok(db.indexes()?)
        })?,
    };
    print(|out| match (settings.json, indexes.is_empty()) {
        (true, _) => writeln!(out, "{{\"indexes\":{}}}", serde_json::json!(indexes)),
        (false, true) => writeln!(out, "No indexes"),
        (false, false) => indexes.iter().try_for_each(|field| writeln!(out, "{}", printable(field))),
    })
}

pub fn create_indexes(db: &Database, fields: &[String]) -> Outcome {
    let (_watch, mut tx) = (progress::watch("indexing"), db.begin_write()?);
    for field in fields {
        tx.create_index(field)?;
    }
    Ok(tx.commit()?)
}

/// A name may be misspelt.
pub fn warn_of_absent_fields(db: &Database, fields: &[String]) -> Outcome {
    for field in fields.iter().filter(|_| !db.is_empty()) {
        if db.count(&Filter::field(field).exists())? == 0 {
            note(format_args!("no payload has the field {}", excerpt(field)));
        }
    }
    Ok(())
}

fn drop_indexes(db: &Database, fields: &[String]) -> Outcome {
    let (_watch, mut tx) = (progress::watch("dropping"), db.begin_write()?);
    for field in fields {
        if !tx.drop_index(field)? {
            note(format_args!("there is no index on {}", excerpt(field)));
        }
    }
    Ok(tx.commit()?)
}
