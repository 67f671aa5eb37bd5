//! `knndb check`

use std::io::{self, Write};
use std::path::PathBuf;

use knndb::Problem;

use crate::failure::{Failure, Outcome};
use crate::formats::json;
use crate::progress;
use crate::settings::Settings;
use crate::terminal::{counted, print_if_read, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let watch = progress::watch("checking");
    let report = settings.options().check(&args.db)?;
    drop(watch);
    print_if_read(|out| match (settings.json, report.is_ok()) {
        (true, ok) => {
            write!(out, "{{\"ok\":{ok},\"problems\":")?;
            write_problems_json(out, &report.problems)?;
            writeln!(out, ",\"items\":{}}}", report.items)
        }
        (false, true) => writeln!(out, "Checked {}: no problems", counted(report.items, "item")),
        (false, false) => {
            report.problems.iter().try_for_each(|problem| writeln!(out, "{}", printable(problem)))
        }
    })?;
    if report.is_ok() {
        return Ok(());
    }
    Err(Failure::Damaged(format!(
        "{} has {}; restore a snapshot, or save what is intact with `knndb salvage`",
        args.db.display(),
        counted(report.problems.len() as u64, "problem")
    )))
}

pub fn write_problems_json(out: &mut impl Write, problems: &[Problem]) -> io::Result<()> {
    out.write_all(b"[")?;
    for (index, problem) in problems.iter().enumerate() {
        let (comma, file) =
            (if index == 0 { "" } else { "," }, json::quoted(&problem.file.to_string_lossy()));
        write!(out, "{comma}{{\"file\":{file},\"key\":")?;
        match &problem.key {
            Some(key) => json::write_key(out, key)?,
            None => out.write_all(b"null")?,
        }
        write!(out, ",\"detail\":{}}}", json::quoted(&problem.detail))?;
    }
    out.write_all(b"]")
}
