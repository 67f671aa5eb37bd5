//! `knndb export`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use knndb::{Element, Filter, Item, Schema, View};

use super::report_written;
use crate::failure::{Failure, InFile, Outcome};
use crate::formats::{self, json, npy};
use crate::settings::Settings;
use crate::staging::{Output, Staging, extension};
use crate::terminal::note;
use crate::{interrupt, progress};

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The file to write: .jsonl, .parquet or .npy
    out: PathBuf,
    /// Only items whose JSON payload passes, such as '{"price": {"$lt": 20}}'
    #[arg(long, value_name = "JSON")]
    filter: Option<Filter>,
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
        let (view, filter) = (db.view(), args.filter.clone().unwrap_or_default());
        let source = Source { schema: db.schema(), items: view.count(&filter)?, view, filter };
        let outputs = write(&source, &args.out, &mut staging)?;
        Ok((source.items, staging.publish(outputs)?))
    })?;
    report_written(settings, items, &files)
}

/// One state of the database, since a writer may be at work.
struct Source<'a> {
    schema: &'a Schema,
    view: View<'a>,
    filter: Filter,
    /// How many pass.
    items: u64,
}

fn each_item(source: &Source, path: &Path, mut write: impl FnMut(Item) -> io::Result<()>) -> Outcome {
    let bar = progress::bar("exporting", source.items);
    for item in source.view.iter().matching(&source.filter) {
        write(item?).in_file(path)?;
        bar.inc(1);
        interrupt::check()?;
    }
    Ok(())
}

fn write_jsonl(source: &Source, path: &Path, staging: &mut Staging) -> Outcome<Vec<Output>> {
    let mut out = staging.create(path)?;
    each_item(source, path, |item| json::write_item(&mut out, &item, source.schema.element))?;
    Ok(vec![out])
}

#[cfg(feature = "parquet")]
fn write_parquet(source: &Source, path: &Path, staging: &mut Staging) -> Outcome<Vec<Output>> {
    let mut out = staging.create(path)?;
    let mut items = formats::parquet::ItemWriter::new(&mut out, source.schema).in_file(path)?;
    each_item(source, path, |item| items.write(&item))?;
    items.finish().in_file(path)?;
    Ok(vec![out])
}

/// The vectors as one array, and each row's key as another.
fn write_array(source: &Source, path: &Path, staging: &mut Staging) -> Outcome<Vec<Output>> {
    let dimensions = source.schema.dimensions;
    let (descr, columns) = match source.schema.element {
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
    npy::write_header(&mut out, descr, source.items, Some(columns)).in_file(path)?;
    each_item(source, path, |item| {
        payloads |= item.payload.is_some();
        keys.push(item.key);
        out.write_all(item.vector.as_bytes())
    })?;
    npy::write_keys(&mut keys_out, source.schema.key_kind, &keys).in_file(&keys_path)?;
    if payloads {
        note("arrays hold no payloads; export to .jsonl or .parquet to keep them");
    }
    Ok(vec![out, keys_out])
}
