//! `knndb import`: one pass checks every row, and only then does a second write them.

mod repeats;
mod resume;
mod schema;
mod survey;
mod writer;

use std::io::Write;
use std::num::NonZeroU64;
use std::path::PathBuf;
use std::time::Instant;

use knndb::{Database, Error};

use super::index::{create_indexes, warn_of_absent_fields};
use crate::failure::{Failure, Outcome};
use crate::formats::Hints;
use crate::input::{self, FileArgs, Rows, Source};
use crate::progress;
use crate::settings::{Settings, closing};
use crate::terminal::{counted, note, print_if_read};
use schema::SchemaArgs;
use survey::Keys;
use writer::{Writer, Written};

/// By default a transaction takes a row for each so many bytes of the memory budget, with 2¼ more for each dimension and
/// some for each index. That many can be linked together. The more rows it has, the more of the work they share.
const MEMORY_PER_ROW: usize = 1728;
const MEMORY_PER_INDEX: usize = 768;
const MIN_DEFAULT_BATCH: usize = 50_000;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// Files, compressed or not, or folders of parts; "-" is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// A file with a key for each row: a key a line, an .npy array, a JSON list or a table
    #[arg(long, value_name = "FILE", conflicts_with = "first_key")]
    keys: Option<PathBuf>,
    /// Number rows without keys from here [default: 0, or one past the highest key]
    #[arg(long, value_name = "N")]
    first_key: Option<u64>,
    /// Rows in each transaction [default: as many as suit --memory, and at least 50000]
    #[arg(long, value_name = "N")]
    batch: Option<NonZeroU64>,
    /// Link every row by the online insertion, never in dense blocks
    #[arg(long)]
    online: bool,
    /// Go on with an interrupted import of these files, skipping the rows that it committed
    #[arg(long)]
    resume: bool,
    /// Keep an index on this field of the payloads; may be given several times
    #[arg(long, value_name = "FIELD")]
    index: Vec<String>,
    #[command(flatten)]
    schema: SchemaArgs,
    #[command(flatten)]
    reading: FileArgs,
}

impl Args {
    /// The files of rows, of which there is at least one, and the file of keys.
    fn sources(&self) -> Outcome<(Vec<Source>, Option<Source>)> {
        if self.files.iter().chain(&self.keys).filter(|path| path.as_os_str() == "-").count() > 1 {
            return Err(Failure::Usage("standard input, \"-\", can be read only once".into()));
        }
        let sources = input::sources(&self.files)?;
        if let [first, .., last] = &sources[..] {
            note(format_args!("files: {}, from {} to {}", sources.len(), first.name(), last.name()));
        }
        if let ([file], None) = (&self.files[..], &self.keys)
            && file.extension().is_some_and(|extension| extension == "npy")
            && file.with_extension("keys.npy").exists()
        {
            note(format_args!(
                "not read: {}, which --keys would take",
                file.with_extension("keys.npy").display()
            ));
        }
        Ok((sources, self.keys.as_deref().map(Source::new).transpose()?))
    }
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let started = Instant::now();
    // Standard input is read first: it may come from a command that has this database open.
    let (sources, key_file) = args.sources()?;
    let options = settings.options().online(args.online);
    let existing = match options.open(&args.db) {
        Ok(db) => Some(db),
        Err(Error::NotFound { .. }) => None,
        Err(error) => return Err(error.into()),
    };
    let stored = existing.as_ref().map(Database::schema);
    if let Some(schema) = stored {
        args.schema.agree_with(schema)?;
    }
    let hints = Hints { for_database: stored.is_some(), ..args.reading.hints(args.schema.reading(stored)) };
    let pass = || Rows::open(&sources[0], &sources[1..], key_file.as_ref(), hints.clone());

    let survey = survey::survey(pass, &args.schema, stored)?;
    let resumed = match &existing {
        Some(db) if args.resume && !survey.keyed && args.first_key.is_none() => {
            resume::find_start(db, pass()?)?
        }
        _ => None,
    };
    let first_key = args.first_key.or(resumed.map(|start| start.first_key));
    let keys = Keys::choose(&survey, first_key, existing.as_ref())?;

    let db = match existing {
        Some(db) => db,
        None => {
            let db = options.create(&args.db, survey.schema.clone())?;
            note(format_args!("created {}: {}", args.db.display(), schema::describe(db.schema())));
            db
        }
    };
    let (imported, added, items, distances) = closing(db, |db| {
        let before = db.len();
        if !args.index.is_empty() {
            create_indexes(db, &args.index)?;
        }
        let skipped = if args.resume { resume::count_stored(db, pass()?, keys, resumed)? } else { 0 };
        let bar = progress::bar("importing", survey.rows.saturating_sub(skipped));
        let mut writer = Writer::new(db, keys, skipped, bar, settings.json);
        let mut batch = args.batch.map_or(default_batch(db)?, NonZeroU64::get);
        while let Written::Overflow { rows, error } = writer.write(pass()?, batch)? {
            // A batch that the user sized is a promise about transactions; the default is not.
            if args.batch.is_some() || rows == 1 {
                return Err(error.into());
            }
            batch = rows.div_ceil(4);
        }
        if skipped + writer.committed != survey.rows {
            return Err(survey::changed());
        }
        warn_of_absent_fields(db, &args.index)?;
        Ok((writer.committed, db.len() - before, db.len(), db.stats()?.distance_computations))
    })?;

    let seconds = started.elapsed().as_secs_f64();
    let replaced = imported - added;
    if replaced > 0 {
        note(format_args!("{} had a key already in use, and replaced that item", counted(replaced, "row")));
    }
    print_if_read(|out| match settings.json {
        true => writeln!(
            out,
            "{{\"imported\":{imported},\"seconds\":{seconds:.6},\"distance_computations\":{distances},\"items\":{items},\
             \"replaced\":{replaced}}}"
        ),
        false => {
            let (rows, items) = (counted(imported, "row"), counted(items, "item"));
            writeln!(out, "Imported {rows} in {seconds:.1} s; the database holds {items}")
        }
    })
}

fn default_batch(db: &Database) -> Outcome<u64> {
    let budget = db.stats()?.memory_budget_bytes as usize;
    let each = MEMORY_PER_ROW + db.schema().dimensions * 9 / 4 + MEMORY_PER_INDEX * db.indexes()?.len();
    Ok((budget / each).max(MIN_DEFAULT_BATCH) as u64)
}
