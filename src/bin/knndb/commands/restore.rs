//! `knndb restore`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use knndb::{Error, Options};

use crate::failure::{Failure, Outcome};
use crate::progress;
use crate::settings::{Settings, closing};
use crate::staging::exists;
use crate::terminal::{counted, print, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The snapshot; "-" is standard input
    file: PathBuf,
    /// The directory for the database
    db: PathBuf,
    /// Replace the database that is there, once the snapshot has been verified
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let (options, watch) = (settings.options().overwrite(args.force), progress::watch("restoring"));
    let restored = match args.file == Path::new("-") {
        true => options.restore_from(io::stdin().lock(), &args.db),
        false => options.restore(&args.file, &args.db),
    };
    drop(watch);
    let items = closing(restored.map_err(|error| explain(error, &args.db))?, |db| Ok(db.len()))?;
    print(|out| match settings.json {
        true => writeln!(out, "{{\"restored\":{items}}}"),
        false => writeln!(out, "Restored {} to {}", counted(items, "item"), printable(args.db.display())),
    })
}

fn explain(error: Error, db: &Path) -> Failure {
    let is_database = || !matches!(Options::new().read_only(true).open(db), Err(Error::NotFound { .. }));
    match &error {
        Error::Damaged { .. } => Failure::Damaged(format!("{error}; use another snapshot")),
        Error::AlreadyExists { path, .. } if path.parent() == Some(db) => {
            Failure::io(path, "this is no part of the database, and would be deleted with it; move it out")
        }
        Error::AlreadyExists { .. } if is_database() => exists(db),
        Error::AlreadyExists { .. } => {
            Failure::Unable(format!("{error}; it is not a knndb database, so --force does not replace it"))
        }
        _ => error.into(),
    }
}
