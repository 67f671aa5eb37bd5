//! `knndb salvage`

use std::io::Write;
use std::path::PathBuf;

use super::check::write_problems_json;
use crate::failure::{Failure, Outcome};
use crate::progress;
use crate::settings::Settings;
use crate::staging::{is_inside, parent};
use crate::terminal::{counted, print, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The damaged database, which is left as it is
    damaged: PathBuf,
    /// The directory for the new database, which must be absent or empty
    new: PathBuf,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    if is_inside(parent(&args.new), &args.damaged) {
        return Err(Failure::Usage("the new database cannot be inside the damaged one".into()));
    }
    let watch = progress::watch("salvaging");
    let report = settings.options().salvage(&args.damaged, &args.new)?;
    drop(watch);
    print(|out| {
        if settings.json {
            write!(out, "{{\"saved\":{},\"lost\":", report.items)?;
            write_problems_json(out, &report.problems)?;
            return writeln!(out, "}}");
        }
        let (items, path) = (counted(report.items, "item"), printable(args.new.display()));
        writeln!(
            out,
            "Saved {items} to {path}. {}",
            if report.is_ok() { "Nothing was lost." } else { "Lost:" }
        )?;
        report.problems.iter().try_for_each(|problem| writeln!(out, "  {}", printable(problem)))
    })
}
