//! `knndb count`

use std::io::Write;
use std::path::PathBuf;

use knndb::Filter;

use crate::failure::Outcome;
use crate::settings::Settings;
use crate::terminal::print;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// Only items whose JSON payload passes, such as '{"price": {"$lt": 20}}'
    #[arg(long, value_name = "JSON")]
    filter: Option<Filter>,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let count = settings.reading(&args.db, |db| Ok(db.count(&args.filter.clone().unwrap_or_default())?))?;
    print(|out| if settings.json { writeln!(out, "{{\"count\":{count}}}") } else { writeln!(out, "{count}") })
}
