//! `knndb export`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use knndb::{Database, Element, Item};

use super::report_written;
use crate::failure::{Failure, InFile, Outcome};
use crate::formats::{self, json, npy};
use crate::progress;
use crate::settings::Settings;
use crate::staging::{Output, Staging, extension};
use crate::terminal::note;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The file to write: .jsonl, .parquet or .npy
    out: PathBuf,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let write = match extension(&args.out).as_str() {
        "jsonl" | "ndjson" => write_jsonl,
        #[cfg(feature = "parquet")]
        "parquet" => write_parquet,
        #[cfg(not(feature = "parquet"))]
        "parquet" => return Err(Failure::Usage(formats::NO_PARQUET.into())),
        "npy" => write_array,
        _ => return Err(Failure::Usage("the output's name must end in .jsonl, .parquet or .npy".into())),
    };
    let (items, files) = settings.reading(&args.db, |db| {
        let mut staging = Staging::new(&args.db, args.force);
        let outputs = write(db, &args.out, &mut staging)?;
        Ok((db.len(), staging.publish(outputs)?))
    })?;
    report_written(settings, items, &files)
}

fn each_item(db: &Database, path: &Path, mut write: impl FnMut(Item) -> io::Result<()>) -> Outcome {
    let bar = progress::bar("exporting", db.len());
    for item in db.view().iter() {
        write(item?).in_file(path)?;
        bar.inc(1);
    }
    Ok(())
}

fn write_jsonl(db: &Database, path: &Path, staging: &mut Staging) -> Outcome<Vec<Output>> {
    let mut out = staging.create(path)?;
    each_item(db, path, |item| json::write_item(&mut out, &item, db.schema().element))?;
    Ok(vec![out])
}

#[cfg(feature = "parquet")]
fn write_parquet(db: &Database, path: &Path, staging: &mut Staging) -> Outcome<Vec<Output>> {
    let mut out = staging.create(path)?;
    let mut items = formats::parquet::ItemWriter::new(&mut out, db.schema()).in_file(path)?;
    each_item(db, path, |item| items.write(&item))?;
    items.finish().in_file(path)?;
    Ok(vec![out])
}

/// The vectors as one array, and each row's key as another.
fn write_array(db: &Database, path: &Path, staging: &mut Staging) -> Outcome<Vec<Output>> {
    let dimensions = db.schema().dimensions;
    let (descr, columns) = match db.schema().element {
        Element::F32 => ("<f4", dimensions),
        Element::F16 => ("<f2", dimensions),
        Element::U8 => ("|u1", dimensions),
        Element::I8 => ("|i1", dimensions),
        Element::Bits => ("|u1", dimensions / 8),
        _ => {
            return Err(Failure::Usage(
                "these vectors differ in length; export to .jsonl or .parquet".into(),
            ));
        }
    };
    let keys_path = path.with_extension("keys.npy");
    let (mut out, mut keys_out) = (staging.create(path)?, staging.create(&keys_path)?);
    let (mut keys, mut payloads) = (Vec::new(), false);
    npy::write_header(&mut out, descr, db.len(), Some(columns)).in_file(path)?;
    each_item(db, path, |item| {
        payloads |= item.payload.is_some();
        keys.push(item.key);
        out.write_all(item.vector.as_bytes())
    })?;
    npy::write_keys(&mut keys_out, db.schema().key_kind, &keys).in_file(&keys_path)?;
    if payloads {
        note("arrays hold no payloads; export to .jsonl or .parquet to keep them");
    }
    Ok(vec![out, keys_out])
}
