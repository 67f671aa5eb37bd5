//! word2vec's binary form: a line of two counts, then each word, a space, and its little-endian floats.

use std::io::{BufRead, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8};
use knndb::{Element, Schema};

use super::preamble::counts;
use crate::formats::base::limits::check_claimed_rows;
use crate::formats::base::numbers::looks_like_number;
use crate::formats::base::{Hints, Place, ReadError, Reader, Result, Row, Rows, Scalar, untyped_key};
use crate::formats::source::lines::{NOT_UTF8, cut_character};
use crate::formats::source::{self, Stream};

const MAX_HEADER_BYTES: u64 = 64;
const MAX_WORD_BYTES: u64 = 64 << 10;

/// Whether a file that starts so has the line of counts, and after it no line of text.
pub fn starts_like(start: &[u8]) -> bool {
    let Some(end) = start.iter().position(|&byte| byte == b'\n') else { return false };
    if std::str::from_utf8(&start[..end]).ok().and_then(counts).is_none() {
        return false;
    }
    let body = &start[end + 1..];
    let second = String::from_utf8_lossy(
        body.trim_ascii_start().split(|&byte| byte == b'\n').next().unwrap_or_default(),
    );
    // The last word may be cut short.
    let numbers = second.split_ascii_whitespace().skip(1).filter(|word| looks_like_number(word)).count();
    let is_binary = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && *byte != 0x1a;
    let is_text = !body.iter().any(is_binary) && (numbers > 0 || std::str::from_utf8(body).is_ok());
    !is_text && numbers < 2
}

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let (mut input, mut header) = (source::stream(path)?, Vec::new());
    input.by_ref().take(MAX_HEADER_BYTES).read_until(b'\n', &mut header)?;
    let (rows, dimensions) = (std::str::from_utf8(&header).ok().and_then(counts)).ok_or_else(|| {
        ReadError::file("expected word2vec's first line, with the counts of words and dimensions")
    })?;
    check_claimed_rows(rows)?;
    if !(1..=Schema::MAX_DIMENSIONS).contains(&dimensions) {
        let limit = Schema::MAX_DIMENSIONS;
        return Err(ReadError::file(format!("expected 1 to {limit} numbers a row, found {dimensions}")));
    }
    let element = hints.reading.element(Element::F32, false).map_err(ReadError::file)?;
    let notes =
        vec![format!("format: word2vec binary of {rows} x {dimensions}"), "key: each row's word".into()];
    let (encoding, numbers) = (hints.encoding.unwrap_or(UTF_8), vec![0; 4 * dimensions]);
    Ok(Reader::new(element, notes, BinaryRows { input, encoding, element, numbers, rows, count: 0 }))
}

struct BinaryRows {
    input: Stream,
    encoding: &'static Encoding,
    element: Element,
    numbers: Vec<u8>,
    rows: u64,
    count: u64,
}

impl BinaryRows {
    fn read(&mut self, place: Place) -> Result<Option<Row>> {
        let mut word = Vec::new();
        self.input.by_ref().take(MAX_WORD_BYTES).read_until(b' ', &mut word)?;
        // The original program ends each row with a line break, and others do not.
        let word = word.strip_prefix(b"\n").unwrap_or(&word);
        let promised =
            |found| ReadError::file(format!("the first line promises {} rows, but {found}", self.rows));
        if self.count == self.rows {
            return if word.trim_ascii().is_empty() { Ok(None) } else { Err(promised("more follows")) };
        }
        let found = source::fill(&mut self.input, &mut self.numbers)?;
        let word = match word.strip_suffix(b" ") {
            _ if found < self.numbers.len() => return Err(promised("the file is cut short")),
            Some(word @ [_, ..]) if !word.contains(&0) => word,
            _ => return Err(ReadError::file("expected a word and a space; is this word2vec's binary form?")),
        };
        let word = match self.encoding.decode_without_bom_handling_and_without_replacement(word) {
            Some(word) => word,
            None if self.encoding == UTF_8 && cut_character(word).is_some() => String::from_utf8_lossy(word),
            None => return Err(ReadError::file(NOT_UTF8)),
        };
        let vector = Scalar::F32.decode(&self.numbers, self.element).map_err(ReadError::file)?;
        self.count += 1;
        Ok(Some(Row::new(place, Some(untyped_key(&word)), vector)))
    }
}

impl Rows for BinaryRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        let place = Place::Row(self.count + 1);
        self.read(place).map_err(|error| error.near(place))
    }
}
