//! The parts of a data set in a folder.

use std::fs;
use std::path::{Path, PathBuf};

use super::source::Source;
use crate::failure::{Failure, InFile, Outcome};
use crate::formats::{Format, excerpts};
use crate::terminal::note;

/// How deep folders are entered. A link may lead in a circle.
const MAX_DEPTH: usize = 16;

/// Each file, and each folder's parts, in the order given.
pub fn sources(paths: &[PathBuf]) -> Outcome<Vec<Source>> {
    let mut sources = Vec::new();
    for path in paths {
        if !path.is_dir() || path == Path::new("-") {
            sources.push(Source::new(path)?);
            continue;
        }
        for part in parts(path)? {
            sources.push(Source::new(&part)?);
        }
    }
    Ok(sources)
}

/// The files of one format, in the order of their names. Beside binary parts, text is taken to describe them.
fn parts(folder: &Path) -> Outcome<Vec<PathBuf>> {
    let usage = |why: String| Err(Failure::Usage(format!("{}: {why}", folder.display())));
    let mut files = Vec::new();
    add_files(folder, &mut Vec::new(), &mut files)?;
    let format = |file: &PathBuf| Format::of_extension(file);
    let has_binary = files.iter().filter_map(format).any(|format| !format.is_text());
    let has_known = files.iter().any(|file| format(file).is_some());
    let (parts, others): (Vec<_>, Vec<_>) = files.into_iter().partition(|file| match format(file) {
        Some(format) => format.is_text() != has_binary && !name(file).ends_with(".keys.npy"),
        // Hadoop and its kin give their parts no extension.
        None => !has_known && name(file).starts_with("part-"),
    });
    let Some(first) = parts.first() else {
        return usage(
            "this folder has no file of a known format; the database comes first, and then what to import"
                .into(),
        );
    };
    if let Some(other) = parts.iter().find(|part| format(part) != format(first)) {
        let names = excerpts([&*name(first), &*name(other)]);
        return usage(format!(
            "this folder has files of several formats, such as {names}; name those to import"
        ));
    }
    if !others.is_empty() {
        let names = Vec::from_iter(others.iter().map(|file| name(file)));
        note(format_args!(
            "not read, in {}: {}",
            folder.display(),
            excerpts(names.iter().map(|name| &**name))
        ));
    }
    Ok(parts)
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Passes over empty files, and over names that start with `.` or `_`, which hold markers and checksums.
/// `entered` has the folders on the way here.
fn add_files(folder: &Path, entered: &mut Vec<PathBuf>, files: &mut Vec<PathBuf>) -> Outcome {
    let usage = |why: &str| Err(Failure::Usage(format!("{}: {why}", folder.display())));
    let real = fs::canonicalize(folder).in_file(folder)?;
    if entered.len() == MAX_DEPTH || entered.contains(&real) {
        return usage(&format!("the folders lead in a circle, or nest deeper than the limit of {MAX_DEPTH}"));
    }
    if folder.join("_delta_log").exists() || folder.join(".hoodie").exists() {
        return usage(
            "this is a Delta or Hudi table, whose files hold deleted rows too; export it as Parquet",
        );
    }
    entered.push(real);
    let mut paths = Vec::new();
    for entry in fs::read_dir(folder).in_file(folder)? {
        paths.push(entry.in_file(folder)?.path());
    }
    paths.retain(|path| !name(path).starts_with(['.', '_']));
    paths.sort_by_cached_key(|path| (natural_order(&name(path)), path.clone()));
    for path in paths {
        let metadata = fs::metadata(&path).in_file(&path)?;
        if metadata.is_dir() {
            add_files(&path, entered, files)?;
        } else if metadata.is_file() && metadata.len() > 0 {
            files.push(path);
        }
    }
    entered.pop();
    Ok(())
}

/// Pads each number, so that `part2` comes before `part10`.
fn natural_order(name: &str) -> Vec<u8> {
    let mut padded = Vec::new();
    for run in name.as_bytes().chunk_by(|one, other| one.is_ascii_digit() == other.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            padded.extend(std::iter::repeat_n(b'0', 20_usize.saturating_sub(run.len())));
        }
        padded.extend(run);
    }
    padded
}
