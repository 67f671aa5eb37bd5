//! Guessing a table's titles, header, column types and decimal mark from its first rows.
//!
//! Where two readings are both plausible the file is refused, with the flag that settles it.

use std::path::Path;

use super::dialect;
use super::records::{Dialect, Record, Records, usual_width};
use crate::formats::base::numbers::{
    ends_in_fraction, looks_like_data, looks_like_list, looks_like_loose_list, looks_like_number,
    looks_like_numbering,
};
use crate::formats::base::{Decimal, Hints, ReadError, Result, excerpt};
use crate::formats::columns::names::{is_key_name, is_keys_name};
use crate::formats::columns::{Column, Kind, Numbers, Role};
use crate::formats::source::lines::Lines;

/// How far down a header is looked for.
const MAX_TITLE_ROWS: usize = 12;
const MISSING: [&str; 9] = ["", "na", "n/a", "#n/a", "null", "none", "-", "?", "\\n"];

pub struct Table {
    pub dialect: Dialect,
    /// Records above the header, or above the data when there is none.
    pub titles: usize,
    pub header: bool,
    pub columns: Vec<Column>,
    /// The first data rows.
    pub body: Vec<Record>,
}

pub fn table(path: &Path, hints: &Hints) -> Result<Table> {
    let dialect = dialect::guess(path, hints)?;
    let mut body = Vec::new();
    Records::new(Lines::open(path, hints.encoding)?, dialect).sample(&mut body)?;
    let lone_keys = hints.keys_only && usual_width(&body) == 1;
    let titles = if lone_keys { 0 } else { titles(&body) };
    body.drain(..titles);
    let header = match hints.header {
        Some(header) => header,
        None if lone_keys => names_lone_keys(&body, hints),
        None => has_header(&body)?,
    };
    let names = if header && !body.is_empty() { Some(body.remove(0).cells) } else { None };
    if usual_width(&body) > 1 {
        body.retain(|record| !record.is_comment());
    }
    let columns = columns(names, &body);
    if hints.vector_columns.is_empty() {
        check_whole_lists(&body)?;
    }
    if hints.delimiter.is_none() && columns.first().is_some_and(|first| first.role == Role::Labels) {
        check_one_delimiter(&body, dialect.delimiter)?;
    }
    Ok(Table { dialect, titles, header, columns, body })
}

/// Whether a single column of keys starts with its name.
fn names_lone_keys(records: &[Record], hints: &Hints) -> bool {
    let first = &records[0].cells[0];
    let above_numbers = !looks_like_number(first) && kind(&records[1..], 0) == Kind::Number;
    is_keys_name(first) || above_numbers || hints.key_column.as_ref() == Some(first)
}

/// Without quotes, `7,[0.5,1.5,2.5]` would lose its first number and its last.
fn check_whole_lists(body: &[Record]) -> Result<()> {
    let opens = |cell: &String| {
        cell.rsplit_once(['[', '(', '{']).is_some_and(|(_, first)| first.trim().parse::<f64>().is_ok())
    };
    let closes = |cell: &String| {
        cell.strip_suffix([']', ')', '}']).is_some_and(|last| last.trim().parse::<f64>().is_ok())
    };
    let is_split = |record: &Record| record.cells.iter().any(opens) && record.cells.iter().any(closes);
    match body.first() {
        Some(first) if body.iter().all(is_split) => Err(ReadError::at(
            first.place,
            "a list is split among several cells; put it in double quotes, or give the --delimiter that \
             stands outside it",
        )),
        _ => Ok(()),
    }
}

/// Split at its semicolons, `pear,0.5;1.5` would lose a number to its key.
fn check_one_delimiter(body: &[Record], delimiter: char) -> Result<()> {
    match body.first() {
        Some(first) if body.iter().all(|record| ends_in_fraction(&record.cells[0])) => Err(ReadError::at(
            first.place,
            format!(
                "{} could be a key, or a key and a number with a second separator; use one separator \
                 throughout, or give --delimiter {delimiter:?} if it is a key",
                excerpt(&first.cells[0])
            ),
        )),
        _ => Ok(()),
    }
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
        cells.len() == width
            && (!cells.iter().any(|c| looks_like_data(c)) || cells.iter().any(|c| is_key_name(c)))
    };
    let is_title = |at: usize| {
        let cells = &records[at].cells;
        let above_names =
            records[at + 1..].iter().take(MAX_TITLE_ROWS).any(|Record { cells: below, .. }| {
                is_names(below)
                    && filled(below) > filled(cells)
                    && !cells.iter().any(|cell| is_key_name(cell))
            });
        let lone = filled(cells) == 1 && !cells[0].is_empty() && width > 1;
        let comment = cells[0].starts_with('#') && cells.len() != width;
        !looks_like_data(&cells[0]) && (lone || comment || above_names)
    };
    (0..records.len().saturating_sub(1)).take_while(|&at| is_title(at)).count()
}

fn cells(body: &[Record], at: usize) -> impl Iterator<Item = &str> {
    body.iter()
        .filter_map(move |record| record.cells.get(at))
        .map(String::as_str)
        .filter(|cell| !is_missing(cell))
}

/// What most of a column's cells are. A few odd ones are bad rows, and do not change it.
fn kind(body: &[Record], at: usize) -> Kind {
    let total = cells(body, at).count().max(1);
    let most = |test: fn(&str) -> bool| 2 * cells(body, at).filter(|cell| test(cell)).count() >= total;
    match () {
        () if most(looks_like_number) => Kind::Number,
        () if most(looks_like_list) => Kind::List,
        () if most(looks_like_loose_list) => Kind::LooseList,
        () => Kind::Other,
    }
}

fn numbers(body: &[Record], at: usize, kind: Kind) -> Numbers {
    match kind {
        Kind::Number => Numbers::of_cells(cells(body, at)),
        Kind::Other => Numbers::Unknown,
        _ if cells(body, at).any(|cell| Numbers::of_spelling(cell) == Numbers::Fractions) => {
            Numbers::Fractions
        }
        _ => Numbers::Whole,
    }
}

fn has_header(records: &[Record]) -> Result<bool> {
    let Some((Record { place, cells: first, .. }, body)) = records.split_first() else { return Ok(false) };
    if first.iter().any(|cell| is_key_name(cell)) && !first.iter().any(|cell| looks_like_list(cell)) {
        // "id" is also a word, with a vector of its own.
        let whole = |cell: &String| !looks_like_number(cell) || cell.parse::<u32>().is_ok();
        if first.iter().all(whole) {
            return Ok(true);
        }
    }
    let numbers: Vec<usize> = (0..first.len()).filter(|&at| looks_like_data(&first[at])).collect();
    if numbers.is_empty() {
        return Ok(true);
    }
    if body.is_empty() {
        return Ok(false);
    }
    let names = Vec::from_iter(numbers.iter().map(|&at| first[at].as_str()));
    let below = || numbers.iter().flat_map(|&at| cells(body, at));
    // pandas names unnamed columns 0, 1, 2...
    let counts_up = names.iter().enumerate().all(|(count, name)| *name == count.to_string());
    if !counts_up && !looks_like_numbering(&names, below()) {
        return Ok(false);
    }
    let names_numbers =
        |at: usize| !looks_like_data(&first[at]) && matches!(kind(body, at), Kind::Number | Kind::List);
    let fractions = !below().any(|cell| cell.parse::<i64>().is_ok());
    if first[0].is_empty()
        || (0..first.len()).any(names_numbers)
        || (counts_up && fractions && numbers.len() > 2)
    {
        return Ok(true);
    }
    if numbers.len() == 1 && !fractions {
        return Ok(false);
    }
    let start = names[..names.len().min(3)].join(", ");
    Err(ReadError::at(
        *place,
        format!("{start}... could be column names or a vector; give --header yes or --header no"),
    ))
}

fn columns(names: Option<Vec<String>>, body: &[Record]) -> Vec<Column> {
    let mut width = names.as_ref().map_or_else(|| usual_width(body), Vec::len);
    // A delimiter at the end of every line makes no column.
    let blank = |cells: &[String], at: usize| cells.get(at).is_none_or(String::is_empty);
    while width > 0
        && names.iter().chain(body.iter().map(|record| &record.cells)).all(|cells| blank(cells, width - 1))
    {
        width -= 1;
    }
    // Whole numbers before a bare list, or several of them before anything, are no part of the vector.
    let is_beside_vector = |first: Kind| match first {
        Kind::LooseList => width > 1,
        Kind::Number => width == 2 && kind(body, 1) == Kind::LooseList,
        _ => false,
    };
    let column = |at: usize| {
        let kind = kind(body, at);
        let numbers = numbers(body, at, kind);
        let name = names.as_ref().map(|names| uncommented(&names[at]));
        let labels = at == 0 && body.iter().any(|record| !blank(&record.cells, 0));
        let role = match name {
            Some(name) if !name.is_empty() => return Column::new(name, kind, numbers),
            Some(_) if labels => Role::Index,
            None if labels && (kind == Kind::Other || (numbers.are_whole() && is_beside_vector(kind))) => {
                Role::Labels
            }
            _ => Role::Plain,
        };
        Column { role, ..Column::unnamed(at, kind, numbers) }
    };
    (0..width).map(column).collect()
}

/// `numpy.savetxt` writes its header as a comment.
fn uncommented(name: &str) -> &str {
    let key = name.strip_prefix('#').filter(|name| is_key_name(name));
    name.strip_prefix("# ").or(key).unwrap_or(name)
}

/// The decimal mark of the cells in the columns at `positions`.
pub fn decimal(table: &Table, positions: &[usize]) -> Result<Decimal> {
    let mut doubtful = None;
    for Record { place, cells, .. } in &table.body {
        for cell in positions.iter().filter_map(|&at| cells.get(at)).filter(|cell| looks_like_number(cell)) {
            let Some((whole, fraction)) = cell.rsplit_once(['.', ',']) else { continue };
            let mark = if cell[whole.len()..].starts_with(',') { Decimal::Comma } else { Decimal::Point };
            let digits = whole.trim_start_matches(['-', '+', '\u{2212}']);
            let thousands =
                fraction.len() == 3 && (1..=3).contains(&digits.len()) && !digits.starts_with('0');
            // Points group thousands only where commas mark fractions, and there cells are split by
            // semicolons.
            if !thousands || (mark == Decimal::Point && table.dialect.delimiter != ';') {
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
