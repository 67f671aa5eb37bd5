//! `knndb snapshot`

use std::path::PathBuf;

use super::report_written;
use crate::failure::Outcome;
use crate::progress;
use crate::settings::Settings;
use crate::staging::Staging;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// The snapshot file to write
    file: PathBuf,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let (items, files) = settings.reading(&args.db, |db| {
        let _spinner = progress::spinner("writing the snapshot");
        let mut staging = Staging::new(&args.db, args.force);
        let mut out = staging.create(&args.file)?;
        db.snapshot_to(&mut out)?;
        Ok((db.len(), staging.publish([out])?))
    })?;
    report_written(settings, items, &files)
}
