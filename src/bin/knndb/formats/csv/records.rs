//! Splitting a table into cells, within fixed limits.
//!
//! A general CSV parser drops a stray quote mark, and does not tell which lines it joined. Both matter here.

use crate::formats::base::limits::{BlankStretch, MAX_COLUMNS, MAX_LINE_BYTES, SAMPLE_BYTES, SAMPLE_ROWS};
use crate::formats::base::{Place, ReadError, Result};
use crate::formats::source::lines::Lines;

pub const IF_QUOTES_ARE_TEXT: &str = "if quote marks are text, give --quotes no";

#[derive(Clone, Copy)]
pub struct Dialect {
    pub delimiter: char,
    /// Quote marks enclose cells.
    pub quotes: bool,
}

pub struct Record {
    pub place: Place,
    pub cells: Vec<String>,
    /// The first line and the last as they are written, if a quoted cell joined several.
    pub joined: Vec<String>,
}

impl Record {
    /// In a table of several columns.
    pub fn is_comment(&self) -> bool {
        matches!(&self.cells[..], [only] if only.starts_with("# "))
    }
}

pub struct Records {
    lines: Lines,
    dialect: Dialect,
    blanks: BlankStretch,
}

impl Records {
    pub fn new(lines: Lines, dialect: Dialect) -> Self {
        Self { lines, dialect, blanks: BlankStretch::default() }
    }

    /// Adds the first records to `sample`, trimmed. It keeps what came before an error.
    pub fn sample(mut self, sample: &mut Vec<Record>) -> Result<()> {
        let mut bytes = 0;
        while sample.len() < SAMPLE_ROWS && bytes < SAMPLE_BYTES * if sample.len() < 4 { 16 } else { 1 } {
            let Some(mut record) = self.next_record()? else { break };
            for cell in &mut record.cells {
                *cell = cell.trim().to_owned();
                bytes += cell.len() + 1;
            }
            sample.push(record);
        }
        Ok(())
    }

    /// The next record that is not all empty.
    pub fn next_record(&mut self) -> Result<Option<Record>> {
        while let Some((record, bytes)) = self.parse()? {
            if record.cells.iter().any(|cell| !cell.trim().is_empty()) {
                self.blanks.end();
                return Ok(Some(record));
            }
            self.blanks.extend(bytes).map_err(|error| error.near(record.place))?;
        }
        Ok(None)
    }

    /// The next record, and its length in the file.
    fn parse(&mut self) -> Result<Option<(Record, usize)>> {
        let Some((place, line)) = self.lines.next_line()? else { return Ok(None) };
        let (mut record, mut bytes) = (Record { place, cells: Vec::new(), joined: Vec::new() }, line.len());
        let refuse = |why: String| ReadError::at(place, why);
        if line.chars().all(|c| c == self.dialect.delimiter) {
            return Ok(Some((record, bytes)));
        }
        let mut open = split(line, None, self.dialect, &mut record.cells).map_err(refuse)?;
        if open.is_some() {
            record.joined.push(line.to_owned());
        }
        while open.is_some() {
            let Some((_, line)) = self.lines.next_line()? else {
                return Err(refuse(format!(
                    "a quote opens in this row and is never closed; {IF_QUOTES_ARE_TEXT}"
                )));
            };
            bytes += line.len() + 1;
            if bytes > MAX_LINE_BYTES {
                let limit = MAX_LINE_BYTES >> 20;
                return Err(refuse(format!(
                    "the row passes the limit of {limit} MiB; is a quote left open?"
                )));
            }

            open = split(line, open, self.dialect, &mut record.cells).map_err(refuse)?;
            if open.is_none() {
                record.joined.push(line.to_owned());
            }
        }
        Ok(Some((record, bytes)))
    }
}

/// Adds a line's cells. `open` is the start of a quoted cell that an earlier line left open, and so is the
/// result.
fn split(
    line: &str,
    open: Option<String>,
    dialect: Dialect,
    cells: &mut Vec<String>,
) -> Result<Option<String>, String> {
    let mut rest = Some(line);
    if let Some(mut cell) = open {
        cell.push('\n');
        match read_quoted(line, dialect.delimiter, &mut cell) {
            Ending::Open => return Ok(Some(cell)),
            Ending::Stray(_) => {
                return Err(format!(
                    "a quote opens in this row, and closes inside a later cell; {IF_QUOTES_ARE_TEXT}"
                ));
            }
            Ending::Closed(after) => rest = after,
        }
        cells.push(cell);
    }
    while let Some(text) = rest {
        if cells.len() == MAX_COLUMNS {
            return Err(format!("more columns than the limit of {MAX_COLUMNS}"));
        }
        let unpadded = if dialect.delimiter == ' ' { text } else { text.trim_start_matches(' ') };
        // How much of the text belongs to this cell for certain, though it may hold a delimiter.
        let mut certain = 0;
        if dialect.quotes
            && let Some(inside) = unpadded.strip_prefix('"')
        {
            let mut cell = String::new();
            match read_quoted(inside, dialect.delimiter, &mut cell) {
                Ending::Closed(after) => {
                    cells.push(cell);
                    rest = after;
                    continue;
                }
                Ending::Open if unpadded.len() == text.len() => return Ok(Some(cell)),
                Ending::Stray(after) if unpadded.len() == text.len() => certain = text.len() - after.len(),
                Ending::Open | Ending::Stray(_) => {}
            }
        }
        let end = text[certain..].find(dialect.delimiter).map(|end| certain + end);
        cells.push(text[..end.unwrap_or(text.len())].to_owned());
        rest = end.map(|end| &text[end + 1..]);
    }
    Ok(None)
}

enum Ending<'a> {
    /// With what follows the next delimiter, if there is one.
    Closed(Option<&'a str>),
    /// The closing mark has more of the cell after it, as in `"Hello" she said`. So the marks are text.
    Stray(&'a str),
    Open,
}

/// Adds to `cell` the text that follows an opening quote. A mark within it is doubled or, by Spark, escaped.
fn read_quoted<'a>(mut text: &'a str, delimiter: char, cell: &mut String) -> Ending<'a> {
    let mut escapes = false;
    while let Some((part, after)) = text.split_once('"') {
        let unpadded = if delimiter == ' ' { after } else { after.trim_start_matches(' ') };
        let closes = unpadded.is_empty() || unpadded.starts_with(delimiter);
        match (part.strip_suffix('\\'), after.strip_prefix('"')) {
            (Some(part), doubled) if escapes || (doubled.is_none() && !closes) => {
                cell.extend([part, "\""]);
                (text, escapes) = (after, true);
            }
            (_, Some(after)) => {
                cell.extend([part, "\""]);
                text = after;
            }
            _ if closes => {
                cell.push_str(part);
                return Ending::Closed(unpadded.strip_prefix(delimiter));
            }
            _ => return Ending::Stray(after),
        }
    }
    cell.push_str(text);
    Ending::Open
}

/// The commonest number of cells; of equally common ones, the largest.
pub fn usual_width(records: &[Record]) -> usize {
    let widths = || records.iter().map(|record| record.cells.len());
    widths().max_by_key(|&width| (widths().filter(|&other| other == width).count(), width)).unwrap_or(0)
}
