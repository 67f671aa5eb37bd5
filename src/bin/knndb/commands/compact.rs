//! `knndb compact`

use std::io::Write;
use std::path::PathBuf;

use indicatif::HumanBytes;

use super::info::disk_bytes;
use crate::failure::Outcome;
use crate::progress;
use crate::settings::Settings;
use crate::terminal::print;

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let (before, after) = settings.writing(&args.db, |db| {
        let _watch = progress::watch("compacting");
        let before = disk_bytes(&db.stats()?);
        db.compact()?;
        Ok((before, disk_bytes(&db.stats()?)))
    })?;
    print(|out| match settings.json {
        true => writeln!(out, "{{\"bytes_before\":{before},\"bytes_after\":{after}}}"),
        false => writeln!(out, "Compacted {} to {}", HumanBytes(before), HumanBytes(after)),
    })
}
