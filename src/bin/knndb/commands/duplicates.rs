//! `knndb duplicates`

use std::io::{self, Write};
use std::path::PathBuf;

use knndb::Key;

use crate::failure::Outcome;
use crate::formats::json;
use crate::progress;
use crate::settings::Settings;
use crate::terminal::{counted, note, print, printable};

#[derive(clap::Args)]
pub struct Args {
    /// The database directory
    db: PathBuf,
    /// Items at most this far apart are in one group; 0 finds exact copies
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    radius: f32,
}

pub fn run(args: &Args, settings: &Settings) -> Outcome {
    let groups = settings.reading(&args.db, |db| {
        let _watch = progress::watch("finding duplicates");
        Ok(db.duplicates(args.radius)?)
    })?;
    print(|out| groups.iter().try_for_each(|group| write_group(out, group, settings.json)))?;
    if !settings.json {
        let items = groups.iter().map(Vec::len).sum::<usize>() as u64;
        note(format_args!("{} in {}", counted(items, "item"), counted(groups.len() as u64, "group")));
    }
    Ok(())
}

fn write_group(out: &mut impl Write, group: &[Key], as_json: bool) -> io::Result<()> {
    if !as_json {
        let keys: Vec<String> = group.iter().map(|key| printable(key.to_string())).collect();
        return writeln!(out, "{}", keys.join("\t"));
    }
    for (place, key) in group.iter().enumerate() {
        out.write_all(if place == 0 { b"{\"keys\":[" } else { b"," })?;
        json::write_key(out, key)?;
    }
    out.write_all(b"]}\n")
}
