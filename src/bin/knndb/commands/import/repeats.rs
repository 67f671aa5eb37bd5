//! Finds two rows with one key, where that would lose a row that was not meant to be replaced.
//!
//! Each key is kept as a hash. Past a bound the hashes go to temporary files, split so that one file at a time
//! is searched.

use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Seek, Write};

use knndb::Key;
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::formats::{KeyDoubt, Row};

const HELD_ENTRIES: usize = 1 << 18;
const FILES: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct Entry {
    hash: [u64; 2],
    /// Counted from 0 across all the files.
    row: u64,
    /// Rows may share a key only if they share this too.
    spelling: u64,
}

pub struct Repeats {
    held: Vec<Entry>,
    most_held: usize,
    files: Vec<File>,
    /// Some row has a spelling other than the plain one.
    in_doubt: bool,
}

impl Default for Repeats {
    fn default() -> Self {
        Self { held: Vec::new(), most_held: HELD_ENTRIES, files: Vec::new(), in_doubt: false }
    }
}

impl Repeats {
    pub fn add(&mut self, row: &Row, index: u64, doubt: Option<&KeyDoubt>) -> io::Result<()> {
        let (key, spelling) = match (&row.key, doubt) {
            (Some(key), Some(KeyDoubt::Index(_))) => (key, u64::MAX - index),
            (Some(key @ Key::Text(_)), Some(KeyDoubt::Trimmed)) => {
                (key, u64::from(row.padding[0]) << 16 | u64::from(row.padding[1]))
            }
            _ => return Ok(()),
        };
        self.in_doubt |= spelling != 0;
        let text = key.to_string();
        let hash = [0_u8, 1].map(|seed| {
            let mut hasher = DefaultHasher::new();
            (seed, &text).hash(&mut hasher);
            hasher.finish()
        });
        self.held.push(Entry { hash, row: index, spelling });
        if self.held.len() == self.most_held { self.spill() } else { Ok(()) }
    }

    fn spill(&mut self) -> io::Result<()> {
        while self.files.len() < FILES {
            self.files.push(tempfile::tempfile()?);
        }
        let file = |entry: &Entry| entry.hash[0] as usize % FILES;
        self.held.sort_unstable_by_key(file);
        for run in self.held.chunk_by(|one, other| file(one) == file(other)) {
            self.files[file(&run[0])].write_all(run.as_bytes())?;
        }
        self.held.clear();
        Ok(())
    }

    /// The first row that repeats an earlier one's key, though it may not be meant to.
    pub fn first(mut self) -> io::Result<Option<u64>> {
        if !self.in_doubt {
            return Ok(None);
        }
        if self.files.is_empty() {
            return Ok(first_among(self.held));
        }
        self.spill()?;
        let mut found = Vec::new();
        for mut file in self.files {
            let blank = Entry { hash: [0; 2], row: 0, spelling: 0 };
            let mut entries = vec![blank; file.stream_position()? as usize / size_of::<Entry>()];
            file.rewind()?;
            file.read_exact(entries.as_mut_bytes())?;
            found.extend(first_among(entries));
        }
        Ok(found.into_iter().min())
    }
}

fn first_among(mut entries: Vec<Entry>) -> Option<u64> {
    entries.sort_unstable();
    let clashes = entries
        .windows(2)
        .filter(|pair| pair[0].hash == pair[1].hash && pair[0].spelling != pair[1].spelling);
    clashes.map(|pair| pair[1].row).min()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::Place;

    fn first_repeat(keys: impl Iterator<Item = u64>, most_held: usize) -> Option<u64> {
        let mut repeats = Repeats { most_held, ..Repeats::default() };
        for (index, key) in (0..).zip(keys) {
            let row = Row::new(Place::Row(index + 1), Some(key.into()), vec![0.0_f32].into());
            repeats.add(&row, index, Some(&KeyDoubt::Index(String::new()))).unwrap();
        }
        repeats.first().unwrap()
    }

    #[test]
    fn the_first_repeat_is_found_in_memory_and_in_files() {
        for most_held in [100, HELD_ENTRIES] {
            assert_eq!(first_repeat(0..1050, most_held), None);
            assert_eq!(first_repeat((0..1050).chain([700, 3, 5000]), most_held), Some(1050));
        }
    }
}
