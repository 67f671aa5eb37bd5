//! A row a line, split by white space.

use std::path::Path;

use knndb::{Element, Key};

use super::preamble::{Preamble, counts, is_comment};
use crate::formats::base::numbers::looks_like_number;
use crate::formats::base::{
    Decimal, Hints, ReadError, Reader, Result, Row, Rows, Values, excerpt, untyped_key, written_float_key,
};
use crate::formats::source::lines::Lines;

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let element = hints.reading.element(Element::F32, true).map_err(ReadError::file)?;
    let counted =
        Lines::open(path, hints.encoding)?.next_line()?.is_some_and(|(_, line)| counts(line).is_some());
    let lines = || Ok::<_, ReadError>(Lines::open(path, hints.encoding)?.mending_cut_words(counted));
    let preamble = Preamble::of(&lines()?.sample()?, element, hints)?;

    let mut notes =
        vec![format!("format: {}text", if preamble.claimed_rows.is_some() { "word2vec " } else { "" })];
    if preamble.titles > 0 {
        notes.push(format!("skipped: {} line(s) of titles or names at the top", preamble.titles));
    }
    if preamble.keyed {
        notes.push("key: the first word of each line".into());
    }
    let form = Form { element, decimal: hints.decimal.unwrap_or_default(), preamble };
    Ok(Reader::new(element, notes, TextRows { lines: lines()?, skip: form.preamble.lines, form, count: 0 }))
}

struct Form {
    preamble: Preamble,
    element: Element,
    decimal: Decimal,
}

impl Form {
    /// A line's key and its numbers. A key may hold spaces, where the count of numbers leaves no doubt.
    fn split<'a>(&self, line: &'a str) -> (&'a str, &'a str) {
        let line = line.trim_ascii();
        let (word, rest) = line.split_once(|c: char| c.is_ascii_whitespace()).unwrap_or((line, ""));
        let Some(dimensions) = self.preamble.dimensions else { return (word, rest) };
        let extra = rest.split_ascii_whitespace().count().saturating_sub(dimensions);
        if extra == 0 {
            return (word, rest);
        }
        if let Some((key, numbers)) = line.split_once('\t')
            && numbers.split_ascii_whitespace().count() == dimensions
        {
            return (key.trim_ascii_end(), numbers);
        }
        let mut numbers = rest;
        for _ in 0..extra {
            let (next, after) =
                numbers.trim_ascii_start().split_once(|c: char| c.is_ascii_whitespace()).unwrap_or_default();
            // Then the row is too long, or one of its numbers mistyped.
            if looks_like_number(next) && next.contains(|c: char| c.is_ascii_digit()) {
                return (word, rest);
            }
            numbers = after;
        }
        (line[..line.len() - numbers.len()].trim_ascii_end(), numbers)
    }

    fn key(&self, word: &str) -> Result<Key, String> {
        if !self.preamble.float_keys {
            return Ok(untyped_key(word));
        }
        written_float_key(word)
            .ok_or_else(|| format!("expected a whole number for a key, found {}", excerpt(word)))
    }

    fn read(&self, line: &str, first: bool) -> Result<(Option<Key>, Values), String> {
        let (mut key, mut numbers) = (None, line);
        if self.preamble.keyed {
            let (word, rest) = self.split(line);
            (key, numbers) = (Some(self.key(word)?), rest);
        }
        let mut values = Values::new(self.element);
        for (at, word) in numbers.split_ascii_whitespace().enumerate() {
            values.push_text(word, self.decimal).map_err(|why| {
                why + match at {
                    _ if looks_like_number(word) => "",
                    0 if key.is_none() => "; if each line starts with its key, give --key-column 1",
                    _ if first => "; if this is a header, give --header yes, or --format csv for a table",
                    _ => "",
                }
            })?;
        }
        if numbers.trim_ascii().is_empty() && (self.element != Element::Set || line.contains([',', ';'])) {
            return Err(
                "expected numbers split by white space, found one word; for a table give --format csv".into(),
            );
        }
        Ok((key, values))
    }
}

struct TextRows {
    lines: Lines,
    form: Form,
    /// Lines of the preamble still to pass.
    skip: usize,
    count: u64,
}

impl Rows for TextRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        while let Some((place, line)) = self.lines.next_line()? {
            if line.trim().is_empty() {
                continue;
            }
            if self.skip > 0 {
                self.skip -= 1;
                continue;
            }
            if (!self.form.preamble.keyed || self.form.preamble.float_keys) && is_comment(line) {
                continue;
            }
            let (key, values) =
                self.form.read(line, self.count == 0).map_err(|why| ReadError::at(place, why))?;
            self.count += 1;
            return Ok(Some(Row::new(place, key, values.finish())));
        }
        match self.form.preamble.claimed_rows {
            Some(claimed) if claimed != self.count => Err(ReadError::file(format!(
                "the first line promises {claimed} rows, but {} follow; if none is lost, delete that line",
                self.count
            ))),
            _ => Ok(None),
        }
    }
}
