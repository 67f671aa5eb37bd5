//! `knndb restore`

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use knndb::{Error, Options};

use crate::failure::{Failure, InFile, Outcome};
use crate::progress;
use crate::settings::{Settings, closing};
use crate::staging::{exists, parent, sync_directory};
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
    let options = settings.options();
    let spinner = progress::spinner("restoring");
    let items = match (args.db.join("manifest").is_file(), args.force) {
        (false, _) => restore(&options, &args.file, &args.db)?,
        (true, false) => return Err(exists(&args.db)),
        (true, true) => replace(&options, args)?,
    };
    drop(spinner);
    print(|out| match settings.json {
        true => writeln!(out, "{{\"restored\":{items}}}"),
        false => writeln!(out, "Restored {} to {}", counted(items, "item"), printable(args.db.display())),
    })
}

fn restore(options: &Options, file: &Path, db: &Path) -> Outcome<u64> {
    let restored = match file == Path::new("-") {
        true => options.restore_from(io::stdin().lock(), db),
        false => options.restore(file, db),
    };
    match restored {
        Err(error @ Error::Damaged { .. }) => Err(Failure::Damaged(format!("{error}; use another snapshot"))),
        Err(error @ Error::AlreadyExists { .. }) => Err(Failure::Unable(format!(
            "{error}; it is not a knndb database, so --force does not replace it"
        ))),
        restored => closing(restored?, |db| Ok(db.len())),
    }
}

/// Restores beside the old database, then swaps the two.
fn replace(options: &Options, args: &Args) -> Outcome<u64> {
    let target = args.db.canonicalize().in_file(&args.db)?;
    for entry in fs::read_dir(&target).in_file(&args.db)? {
        let path = entry.in_file(&args.db)?.path();
        if !is_database_file(&path) {
            return Err(Failure::io(
                &path,
                "this is no part of the database, and would be deleted with it; move it out",
            ));
        }
    }
    let scratch = tempfile::Builder::new().prefix(".knndb-").tempdir_in(parent(&target)).in_file(&args.db)?;
    let (new, old) = (scratch.path().join("new"), scratch.path().join("old"));
    let items = restore(options, &args.file, &new)?;

    // Opening for writing fails while any other process has the database. Other errors, such as damage, are
    // why it is being replaced.
    if let Err(error @ Error::InUse { .. }) = options.open(&target) {
        return Err(error.into());
    }
    fs::rename(&target, &old).in_file(&args.db)?;
    if let Err(error) = fs::rename(&new, &target) {
        if fs::rename(&old, &target).is_ok() {
            return Err(Failure::io(&args.db, error));
        }
        let kept = scratch.keep();
        return Err(Failure::io(&args.db, format!("{error}; both databases are in {}", kept.display())));
    }
    sync_directory(parent(&target)).in_file(&args.db)?;
    Ok(items)
}

/// Goes by the name, since the contents may be damaged.
fn is_database_file(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let numbered = |rest: &str| rest.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    path.is_file()
        && match name.split_once('.') {
            Some(("vectors" | "offsets" | "tables" | "log", rest)) => numbered(rest),
            Some((stem, rest)) => stem == "manifest" && matches!(rest, "next" | "unfinished"),
            None => name == "manifest",
        }
}
