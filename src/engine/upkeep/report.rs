//! What checking or salvaging a database finds.

use std::fmt;
use std::path::PathBuf;

use crate::{Error, Key, Result};

/// The result of [`Options::check`](crate::Options::check) or [`Options::salvage`](crate::Options::salvage).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The items that were checked, or saved.
    pub items: u64,
    /// What is damaged, or was lost. The list stops at 100,000.
    pub problems: Vec<Problem>,
}

/// One piece of damage.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// The file that it is in.
    pub file: PathBuf,
    /// The item that it affects, where that is one and known.
    pub key: Option<Key>,
    /// What is wrong.
    pub detail: String,
}

impl Report {
    const MAX_PROBLEMS: usize = 100_000;

    /// Whether nothing is wrong.
    pub fn is_ok(&self) -> bool {
        self.problems.is_empty()
    }

    pub(crate) fn add(&mut self, file: impl Into<PathBuf>, key: Option<Key>, detail: impl Into<String>) {
        let problem = Problem { file: file.into(), key, detail: detail.into() };
        // Several steps may run into the same damage.
        if self.problems.len() < Self::MAX_PROBLEMS
            && !self.problems.iter().take(8).any(|known| *known == problem)
        {
            self.problems.push(problem);
        }
    }

    /// Notes damage and returns `None`. Other errors stay errors.
    pub(crate) fn note<T>(&mut self, key: Option<&Key>, result: Result<T>) -> Result<Option<T>> {
        match result {
            Err(Error::Damaged { path, detail }) => {
                self.add(path, key.cloned(), detail);
                Ok(None)
            }
            other => other.map(Some),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.file.display(), self.detail)?;
        self.key.as_ref().map_or(Ok(()), |key| write!(f, " (key {key:#})"))
    }
}
