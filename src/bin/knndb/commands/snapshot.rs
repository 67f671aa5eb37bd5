//! `knndb snapshot`

use std::io::{self, BufWriter, IsTerminal};
use std::path::{Path, PathBuf};

use super::report_written;
use crate::failure::{Failure, Outcome};
use crate::progress;
use crate::settings::Settings;
use crate::staging::Staging;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The snapshot file to write; "-" is standard output
    file: PathBuf,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    if args.file == Path::new("-") {
        return stream(args, settings);
    }
    let (items, files) = settings.reading(&args.db, |db| {
        let (_watch, view) = (progress::watch("writing the snapshot"), db.view());
        let mut staging = Staging::new(&args.db, args.force);
        let mut out = staging.create(&args.file)?;
        view.snapshot_to(&mut out)?;
        Ok((view.len(), staging.publish([out])?))
    })?;
    report_written(settings, items, &files)
}

/// Prints nothing but the snapshot. A reader that leaves early has no backup, so that is a failure here.
fn stream(args: &Args, settings: &Settings) -> Outcome {
    if io::stdout().is_terminal() {
        return Err(Failure::Usage("a snapshot is not text; name a file, or pipe it to a program".into()));
    }
    settings.reading(&args.db, |db| Ok(db.snapshot_to(BufWriter::new(io::stdout().lock()))?))
}
