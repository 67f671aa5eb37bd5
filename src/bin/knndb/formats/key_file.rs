//! A file with a key for each row of another: a key a line, a NumPy array, a JSON list or a table's column.

use std::path::Path;

use knndb::Key;

use super::arrays::npy;
use super::base::{Format, Hints, KeyList, ReadError, Reader, Result, untyped_key};
use super::source::lines::Lines;
use super::source::{self, code_page};
use super::{detect, open};

/// Also returns what was guessed, a phrase each.
pub fn open_keys(path: &Path, hints: &Hints) -> Result<(Box<dyn KeyList>, Vec<String>)> {
    source::check_packing(path)?;
    match detect::format(path, hints)? {
        Some(Format::Npy) if hints.key_column.is_none() => Ok((npy::open_keys(path)?, Vec::new())),
        None | Some(Format::Txt) if hints.key_column.is_none() => {
            let guessed = if hints.encoding.is_none() { code_page::guess(path)? } else { None };
            let notes =
                Vec::from_iter(guessed.map(|encoding| format!("encoding of the keys: {}", encoding.name())));
            Ok((Box::new(Lines::open(path, hints.encoding.or(guessed))?), notes))
        }
        Some(Format::Csv | Format::Tsv | Format::Json | Format::Jsonl | Format::Parquet | Format::Arrow) => {
            let mut reader = open::open(path, &Hints { keys_only: true, ..hints.clone() })?;
            let mut notes = std::mem::take(&mut reader.notes);
            notes.retain(|note| note.starts_with("key:") || note.starts_with("encoding:"));
            Ok((Box::new(reader), notes))
        }
        _ if hints.key_column.is_some() => {
            Err(ReadError::file("--key-column picks the keys in a table, and this is none"))
        }
        _ => Err(ReadError::file("expected keys: one a line, an .npy array, a JSON list or a table")),
    }
}

impl KeyList for Lines {
    /// A key keeps its spaces, as a tokenizer's must, unless it is a number.
    fn next_key(&mut self) -> Result<Option<Key>> {
        while let Some((_, line)) = self.next_line()? {
            match untyped_key(line.trim()) {
                _ if line.is_empty() => {}
                Key::Integer(number) => return Ok(Some(Key::Integer(number))),
                _ => return Ok(Some(Key::Text(line.to_owned()))),
            }
        }
        Ok(None)
    }
}

impl KeyList for Reader {
    fn next_key(&mut self) -> Result<Option<Key>> {
        let Some(row) = self.next_row()? else { return Ok(None) };
        row.key
            .map(Some)
            .ok_or_else(|| ReadError::at(row.place, "expected a key; choose its column with --key-column"))
    }
}
