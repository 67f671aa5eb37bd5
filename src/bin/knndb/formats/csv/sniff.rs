//! Guessing a table's delimiter, header, column types and decimal mark from its first rows.
//!
//! Where two readings are both plausible the file is refused, with the flag that settles it.

use std::path::Path;

use super::super::columns::{Column, Kind, is_key_name};
use super::super::lines::Lines;
use super::super::numbers::{looks_like_list, looks_like_number};
use super::super::{Decimal, Hints, Place, ReadError, Result, SAMPLE_BYTES, SAMPLE_ROWS, excerpt};
use super::records::Records;

pub type Record = (Place, Vec<String>);

/// How far down a header is looked for.
const MAX_TITLE_ROWS: usize = 12;
const MISSING: [&str; 9] = ["", "na", "n/a", "#n/a", "null", "none", "-", "?", "\\n"];

pub struct Table {
    pub delimiter: u8,
    /// Records above the header, or above the data when there is none.
    pub titles: usize,
    pub header: bool,
    pub columns: Vec<Column>,
    /// The first data rows.
    pub body: Vec<Record>,
}

pub fn table(path: &Path, hints: &Hints) -> Result<Table> {
    let delimiter = match hints.delimiter {
        Some(delimiter) => delimiter,
        None => delimiter(path, hints)?,
    };
    let mut body = Vec::new();
    sample(path, hints, delimiter, &mut body)?;
    let titles = titles(&body);
    body.drain(..titles);
    let header = match hints.header {
        Some(header) => header,
        None => has_header(&body)?,
    };
    let names = if header && !body.is_empty() { Some(body.remove(0).1) } else { None };
    let columns = columns(names, &body);
    Ok(Table { delimiter, titles, header, columns, body })
}

/// Fills `records`, which keeps what came before an error.
fn sample(path: &Path, hints: &Hints, delimiter: u8, records: &mut Vec<Record>) -> Result<()> {
    let mut reader = Records::new(Lines::open(path, hints.encoding)?, delimiter);
    let mut bytes = 0;
    while records.len() < SAMPLE_ROWS && bytes < SAMPLE_BYTES * if records.len() < 4 { 16 } else { 1 } {
        let Some(record) = reader.next_record()? else { break };
        bytes += record.1.iter().map(|cell| cell.len() + 1).sum::<usize>();
        records.push(record);
    }
    Ok(())
}

/// The first of tab, semicolon and bar that splits most rows alike and bares a number; else the comma.
/// The comma comes last because it also turns up inside numbers and lists.
fn delimiter(path: &Path, hints: &Hints) -> Result<u8> {
    let lines = Lines::open(path, hints.encoding)?.sample()?;
    let declared = lines.first().and_then(|line| line.trim_matches('"').strip_prefix("sep="));
    if let Some(&[delimiter]) = declared.map(str::as_bytes) {
        return Ok(delimiter);
    }
    let present =
        [b'\t', b';', b'|', b','].map(|mark| (mark, lines.iter().any(|l| l.contains(char::from(mark)))));
    drop(lines);
    let mut best = (0, b',');
    for (delimiter, _) in present.into_iter().filter(|&(_, present)| present) {
        let mut records = Vec::new();
        // A wrong delimiter may well fail; the right one fails again, and is reported, when the table is read.
        let _ = sample(path, hints, delimiter, &mut records);
        let width = usual_width(&records);
        let fits = |cells: &[String]| width > 1 && cells.len() == width;
        let even = records.iter().filter(|(_, cells)| fits(cells)).count();
        let numeric = records.iter().any(|(_, cells)| fits(cells) && cells.iter().any(|cell| is_data(cell)));
        if numeric && even > best.0 {
            best = (even, delimiter);
        }
    }
    Ok(best.1)
}

/// The commonest number of cells; of equally common ones, the largest.
fn usual_width(records: &[Record]) -> usize {
    let widths = || records.iter().map(|(_, cells)| cells.len());
    widths().max_by_key(|&width| (widths().filter(|&other| other == width).count(), width)).unwrap_or(0)
}

fn is_data(cell: &str) -> bool {
    looks_like_number(cell) || looks_like_list(cell)
}

fn is_missing(cell: &str) -> bool {
    MISSING.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

fn filled(cells: &[String]) -> usize {
    cells.iter().filter(|cell| !cell.is_empty()).count()
}

/// Counts the titles, comments and `sep=` lines at the top.
fn titles(records: &[Record]) -> usize {
    let width = usual_width(records);
    let is_names = |cells: &[String]| {
        cells.len() == width && (!cells.iter().any(|c| is_data(c)) || cells.iter().any(|c| is_key_name(c)))
    };
    let is_title = |at: usize| {
        let cells = &records[at].1;
        let above_names = records[at + 1..].iter().take(MAX_TITLE_ROWS).any(|(_, below)| {
            is_names(below) && filled(below) > filled(cells) && !cells.iter().any(|cell| is_key_name(cell))
        });
        let lone = filled(cells) == 1 && !cells[0].is_empty() && width > 1;
        let comment = cells[0].starts_with('#') && cells.len() != width;
        !is_data(&cells[0]) && (lone || comment || above_names)
    };
    (0..records.len().saturating_sub(1)).take_while(|&at| is_title(at)).count()
}

/// What most of a column's cells are. A few odd ones are bad rows, and do not change it.
fn kind(body: &[Record], at: usize) -> Kind {
    let cells = || body.iter().filter_map(|(_, cells)| cells.get(at)).filter(|cell| !is_missing(cell));
    let most =
        |test: fn(&str) -> bool| 2 * cells().filter(|cell| test(cell)).count() >= cells().count().max(1);
    match () {
        () if most(looks_like_number) => Kind::Number,
        () if most(looks_like_list) => Kind::List,
        () => Kind::Other,
    }
}

fn has_header(records: &[Record]) -> Result<bool> {
    let Some(((place, first), body)) = records.split_first() else { return Ok(false) };
    if first.iter().any(|cell| is_key_name(cell)) && !first.iter().any(|cell| looks_like_list(cell)) {
        // "id" is also a word, with a vector of its own.
        let whole = |cell: &String| !looks_like_number(cell) || cell.parse::<u32>().is_ok();
        if first.iter().all(whole) {
            return Ok(true);
        }
    }
    let numbers: Vec<usize> = (0..first.len()).filter(|&at| is_data(&first[at])).collect();
    if numbers.is_empty() {
        return Ok(true);
    }
    // pandas names unnamed columns 0, 1, 2...
    let counts_up = numbers.iter().enumerate().all(|(count, &at)| first[at] == count.to_string());
    if !counts_up || body.is_empty() {
        return Ok(false);
    }
    let names_numbers = |at: usize| !is_data(&first[at]) && kind(body, at) != Kind::Other;
    let whole =
        |cells: &[String]| numbers.iter().any(|&at| cells.get(at).is_some_and(|c| c.parse::<i64>().is_ok()));
    let fractions = !body.iter().any(|(_, cells)| whole(cells));
    if first[0].is_empty() || (0..first.len()).any(names_numbers) || (fractions && numbers.len() > 2) {
        return Ok(true);
    }
    if numbers.len() == 1 && !fractions {
        return Ok(false);
    }
    Err(ReadError::at(
        *place,
        "0, 1, 2... could be column names or a vector; give --header yes or --header no",
    ))
}

fn columns(names: Option<Vec<String>>, body: &[Record]) -> Vec<Column> {
    let mut width = names.as_ref().map_or_else(|| usual_width(body), Vec::len);
    // A delimiter at the end of every line makes no column.
    let blank = |cells: &[String], at: usize| cells.get(at).is_none_or(String::is_empty);
    while width > 0
        && names.iter().chain(body.iter().map(|(_, cells)| cells)).all(|cells| blank(cells, width - 1))
    {
        width -= 1;
    }
    let column = |at: usize| {
        let kind = kind(body, at);
        // numpy.savetxt writes its header as a comment.
        let name = names.as_ref().map(|names| names[at].strip_prefix("# ").unwrap_or(&names[at]));
        match name {
            Some(name) if !name.is_empty() => Column::new(name, kind),
            _ => {
                let labels =
                    body.iter().any(|(_, cells)| !blank(cells, 0)) && (name.is_some() || kind == Kind::Other);
                Column { name: format!("column {}", at + 1), kind, is_index: at == 0 && labels }
            }
        }
    };
    (0..width).map(column).collect()
}

/// The decimal mark of the cells in the columns at `positions`.
pub fn decimal(table: &Table, positions: &[usize]) -> Result<Decimal> {
    let mut doubtful = None;
    for (place, cells) in &table.body {
        for cell in positions.iter().filter_map(|&at| cells.get(at)).filter(|cell| looks_like_number(cell)) {
            let Some((whole, fraction)) = cell.rsplit_once(['.', ',']) else { continue };
            let mark = if cell[whole.len()..].starts_with(',') { Decimal::Comma } else { Decimal::Point };
            let digits = whole.trim_start_matches(['-', '+', '\u{2212}']);
            let thousands =
                fraction.len() == 3 && (1..=3).contains(&digits.len()) && !digits.starts_with('0');
            // Points group thousands only where commas mark fractions, and there cells are split by semicolons.
            if !thousands || (mark == Decimal::Point && table.delimiter != b';') {
                return Ok(mark);
            }
            doubtful.get_or_insert((*place, cell));
        }
    }
    doubtful.map_or(Ok(Decimal::Point), |(place, cell)| {
        let advice = "remove thousands separators, or give --decimal point or --decimal comma";
        Err(ReadError::at(place, format!("{} could be a fraction or thousands; {advice}", excerpt(cell))))
    })
}
