//! One file to be read.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::failure::{Failure, InFile, Outcome};
use crate::formats::{Format, Hints, Place, ReadError};

/// A file that can be read more than once. Standard input and pipes are copied to a temporary file.
pub struct Source {
    name: String,
    path: PathBuf,
    spool: Option<TempPath>,
}

impl Source {
    pub fn new(path: &Path) -> Outcome<Self> {
        let (name, spool) = if path == Path::new("-") {
            ("standard input".to_owned(), Some(spool(io::stdin().lock())?))
        } else {
            let file = File::open(path).in_file(path)?;
            let kind = file.metadata().in_file(path)?.file_type();
            if kind.is_dir() {
                return Err(Failure::Usage(format!(
                    "expected a file, but {} is a directory; the database comes first",
                    path.display()
                )));
            }
            (path.display().to_string(), if kind.is_file() { None } else { Some(spool(file)?) })
        };
        Ok(Self { name, path: path.to_owned(), spool })
    }

    pub fn path(&self) -> &Path {
        self.spool.as_deref().unwrap_or(&self.path)
    }

    pub fn failure(&self, error: ReadError) -> Failure {
        let message = format!("{}: {error}", self.name);
        match error {
            ReadError::Io(_) => Failure::Unable(message),
            ReadError::Invalid { .. } => Failure::Usage(message),
        }
    }

    pub fn bad_row(&self, place: Place, why: impl Display) -> Failure {
        self.failure(ReadError::at(place, why.to_string()))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// `hints`, and what this file's name tells that its copy's does not.
    pub(super) fn hints(&self, hints: &Hints) -> Hints {
        Hints {
            named_as: self.spool.as_ref().and_then(|_| Format::of_extension(&self.path)),
            ..hints.clone()
        }
    }
}

fn spool(mut input: impl io::Read) -> Outcome<TempPath> {
    let failure =
        |error| Failure::Unable(format!("cannot copy the input to a temporary file: {error}; see TMPDIR"));
    let mut copy = tempfile::Builder::new().prefix("knndb-").tempfile().map_err(failure)?;
    io::copy(&mut input, copy.as_file_mut()).map_err(failure)?;
    Ok(copy.into_temp_path())
}
