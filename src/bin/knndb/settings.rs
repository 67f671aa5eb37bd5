//! The flags that every command takes.

use std::num::NonZeroU16;
use std::path::Path;
use std::time::Duration;

use knndb::{Database, Options};

use crate::failure::Outcome;
use crate::progress;

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Options for every command")]
pub struct Settings {
    /// Print results as JSON, one object a line
    #[arg(long, global = true)]
    pub json: bool,
    /// Threads to use [default: every core; one for bench]
    #[arg(long, global = true, value_name = "N")]
    pub threads: Option<NonZeroU16>,
    /// Memory for caches and unwritten changes, such as 256M [default: 2G, or less in a small container]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size)]
    pub memory: Option<usize>,
    /// Wait this long for a database that another writer has
    #[arg(long, global = true, value_name = "SECONDS", value_parser = parse_seconds)]
    pub wait: Option<Duration>,
}

impl Settings {
    pub fn options(&self) -> Options {
        let mut options = Options::new().wait(self.wait.unwrap_or_default()).progress(progress::report);
        if let Some(threads) = self.threads {
            options = options.threads(threads.get().into());
        }
        if let Some(bytes) = self.memory {
            options = options.memory(bytes);
        }
        options
    }

    /// Runs `work` on the database opened read-only, and closes it.
    pub fn reading<T>(&self, path: &Path, work: impl FnOnce(&Database) -> Outcome<T>) -> Outcome<T> {
        closing(self.options().read_only(true).open(path)?, work)
    }

    /// Runs `work` on the database opened for writing, and closes it.
    pub fn writing<T>(&self, path: &Path, work: impl FnOnce(&Database) -> Outcome<T>) -> Outcome<T> {
        closing(self.options().open(path)?, work)
    }
}

pub fn closing<T>(db: Database, work: impl FnOnce(&Database) -> Outcome<T>) -> Outcome<T> {
    let result = work(&db)?;
    db.close()?;
    Ok(result)
}

fn parse_seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .parse::<f64>()
        .ok()
        .filter(|seconds| *seconds >= 0.0)
        .ok_or("expected seconds, such as 5 or 0.5")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

fn parse_size(text: &str) -> Result<usize, String> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit.to_ascii_lowercase().as_str() {
        "" | "b" => Some(0),
        "k" | "kb" | "kib" => Some(10),
        "m" | "mb" | "mib" => Some(20),
        "g" | "gb" | "gib" => Some(30),
        "t" | "tb" | "tib" => Some(40),
        _ => None,
    };
    let bytes =
        shift.zip(number.trim().parse::<f64>().ok()).map(|(shift, number)| number * (1_u64 << shift) as f64);
    match bytes {
        Some(bytes) if (0.0..isize::MAX as f64).contains(&bytes) => Ok(bytes as usize),
        _ => Err("expected a size such as 256M or 2G".into()),
    }
}
