//! Rows split by white space: numbers, or a word and then numbers, as GloVe and word2vec write them.

use std::path::Path;

use knndb::Element;

use super::lines::Lines;
use super::numbers::{Values, looks_like_number};
use super::{Decimal, Hints, MAX_ROWS, ReadError, Reader, Result, Row, Rows, untyped_key};

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let element = hints.reading.element(Element::F32, true).map_err(ReadError::file)?;
    let sample = Lines::open(path, hints.encoding)?.sample()?;
    let comments = sample.iter().take_while(|line| is_comment(line)).count();
    let claimed_rows = match hints.header {
        Some(false) => None,
        _ if element == Element::Set => None,
        _ => word2vec_rows(&sample[comments..]),
    };
    if let Some(rows) = claimed_rows.filter(|&rows| rows > MAX_ROWS) {
        return Err(ReadError::file(format!("the header claims {rows} rows; the limit is {MAX_ROWS}")));
    }
    let skip = comments + usize::from(claimed_rows.is_some() || hints.header == Some(true));
    let keyed = match hints.key_column.as_deref() {
        None => claimed_rows.is_some() || starts_with_words(sample.get(skip..).unwrap_or_default()),
        Some("1") => true,
        Some("none") => false,
        Some(_) => return Err(ReadError::file("in a txt file, --key-column is 1 or none")),
    };

    let mut notes = vec![format!("format: {}text", if claimed_rows.is_some() { "word2vec " } else { "" })];
    if keyed {
        notes.push("key: the first word of each line".into());
    }
    let (lines, decimal) = (Lines::open(path, hints.encoding)?, hints.decimal.unwrap_or_default());
    let rows = TextRows { lines, element, decimal, keyed, skip, claimed_rows, count: 0 };
    Ok(Reader { element, notes, rows: Box::new(rows) })
}

/// `#` is also a word with a vector of its own, so a comment must hold something besides numbers.
fn is_comment(line: &str) -> bool {
    let mut rest = line.split_ascii_whitespace().skip(1).peekable();
    line.trim_start().starts_with('#') && !rest.peek().is_some_and(|word| looks_like_number(word))
}

/// The count on a first line that reads "ROWS DIMENSIONS", if the next line bears that out.
fn word2vec_rows(sample: &[String]) -> Option<u64> {
    let [first, second, ..] = sample else { return None };
    let mut counts = first.split_ascii_whitespace().map(|count| count.parse::<u64>().ok());
    let (rows, dimensions) = (counts.next()??, counts.next()??);
    let fits =
        counts.next().is_none() && second.split_ascii_whitespace().skip(1).count() as u64 == dimensions;
    // Two lines of two numbers are plain rows.
    (fits && (dimensions > 1 || starts_with_words(&sample[1..]))).then_some(rows)
}

/// Some words are numbers ("2008"), and one mistyped number must not turn a whole column into keys.
fn starts_with_words(sample: &[String]) -> bool {
    let rows = || sample.iter().filter(|line| !is_comment(line));
    let is_word = |line: &&String| !line.split_ascii_whitespace().next().is_some_and(looks_like_number);
    let (words, total) = (rows().filter(is_word).count(), rows().count());
    2 * words > total || (2 * words == total && rows().next().is_some_and(|first| is_word(&first)))
}

struct TextRows {
    lines: Lines,
    element: Element,
    decimal: Decimal,
    keyed: bool,
    /// Leading comments and header lines still to pass.
    skip: usize,
    claimed_rows: Option<u64>,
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
            if !self.keyed && is_comment(line) {
                continue;
            }
            let mut words = line.split_ascii_whitespace();
            let key = if self.keyed { words.next().map(untyped_key) } else { None };
            let mut values = Values::new(self.element);
            let mut numbers = 0;
            for word in words {
                values.push_text(word, self.decimal).map_err(|why| {
                    let advice = match numbers {
                        _ if looks_like_number(word) => "",
                        0 if !self.keyed => "; if each line starts with its key, give --key-column 1",
                        _ if self.count == 0 => {
                            "; if this is a header, give --header yes, or --format csv for a table"
                        }
                        _ => "",
                    };
                    ReadError::at(place, why + advice)
                })?;
                numbers += 1;
            }
            if numbers == 0 && (self.element != Element::Set || line.contains([',', ';'])) {
                let why =
                    "expected numbers split by white space, found one word; for a table give --format csv";
                return Err(ReadError::at(place, why));
            }
            self.count += 1;
            return Ok(Some(Row { place, key, vector: values.finish(), payload: None }));
        }
        match self.claimed_rows {
            Some(claimed) if claimed != self.count => Err(ReadError::file(format!(
                "the first line promises {claimed} rows, but {} follow; if none is lost, delete that line",
                self.count
            ))),
            _ => Ok(None),
        }
    }
}
