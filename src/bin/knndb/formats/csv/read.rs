//! The rows of a table.

use std::path::Path;

use knndb::{Element, Key};

use super::records::{IF_QUOTES_ARE_TEXT, Record, Records};
use super::sniff;
use super::summary::{self, Sums};
use crate::formats::base::numbers::looks_like_data;
use crate::formats::base::{
    Decimal, Hints, KeyDoubt, ReadError, Reader, Result, Row, Rows, Values, excerpt, untyped_key,
    written_float_key,
};
use crate::formats::columns::{Column, Kind, Layout};
use crate::formats::json;
use crate::formats::source::lines::Lines;

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let table = sniff::table(path, hints)?;
    let header = if table.header { "a header" } else { "no header" };
    let mut notes = vec![format!("format: table split by {:?}, with {header}", table.dialect.delimiter)];
    if table.body.is_empty() {
        return Ok(Reader::empty(Element::F32, notes));
    }
    if table.titles > 0 {
        notes.push(format!("skipped: {} title row(s) at the top", table.titles));
    }
    if !table.dialect.quotes {
        notes.push("quote marks: text".into());
    }
    let mut layout = Layout::choose(&table.columns, hints).map_err(ReadError::file)?;
    // A spacer column, with no name and no cells, is left out.
    let used =
        |at: usize| table.body.iter().any(|record| record.cells.get(at).is_some_and(|cell| !cell.is_empty()));
    layout.payload.retain(|&at| used(at) || table.columns[at].named);
    let account = layout.account(&table.columns, hints);
    let numbers = if layout.listed { &[][..] } else { &layout.vector };
    let decimal = hints.decimal.map_or_else(|| sniff::decimal(&table, numbers), Ok)?;
    if decimal == Decimal::Comma {
        notes.push("decimal mark: comma".into());
    }
    let element = hints.reading.element(Element::F32, layout.listed).map_err(ReadError::file)?;

    let mut records = Records::new(Lines::open(path, hints.encoding)?, table.dialect);
    for _ in 0..table.titles + usize::from(table.header) {
        records.next_record()?;
    }
    let mut keys = table.body.iter().filter_map(|record| record.cells.get(layout.key?));
    let float_keys = keys.all(|cell| written_float_key(cell).is_some());
    let key_doubt = if hints.trim.is_none() && layout.key.is_some() { Some(KeyDoubt::Trimmed) } else { None };
    let rows = TableRows {
        records,
        columns: table.columns,
        layout,
        decimal,
        element,
        float_keys,
        trim: hints.trim.unwrap_or(true),
        doubted_quotes: if hints.quotes.is_none() { Some(table.dialect.delimiter) } else { None },
        guessed_header: hints.header.is_none() && !table.header,
        sums: Sums::default(),
    };
    let mut reader = Reader::new(element, notes, rows);
    reader.key_doubt = key_doubt;
    Ok(account.add_to(reader))
}

struct TableRows {
    records: Records,
    columns: Vec<Column>,
    layout: Layout,
    decimal: Decimal,
    element: Element,
    /// The keys are written `1.0`, as pandas does once a column has had a gap, or as `numpy.savetxt` does.
    float_keys: bool,
    trim: bool,
    /// The delimiter, if quote marks are only guessed to enclose cells.
    doubted_quotes: Option<char>,
    /// The next row is the first, and was only guessed to be data.
    guessed_header: bool,
    sums: Sums,
}

impl Rows for TableRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        while let Some(record) = self.records.next_record()? {
            if record.is_comment() && self.columns.len() > 1 {
                continue;
            }
            let first = std::mem::take(&mut self.guessed_header);
            let advice = if first { "; if this is a header, give --header yes" } else { "" };
            let row = self.row(&record).map_err(|why| ReadError::at(record.place, why + advice))?;
            self.sums.add(&row).map_err(|why| ReadError::at(record.place, why))?;
            return Ok(Some(row));
        }
        Ok(None)
    }
}

impl TableRows {
    fn text<'a>(&self, cell: &'a str) -> &'a str {
        if self.trim { cell.trim() } else { cell }
    }

    fn key(&self, column: &Column, cell: &str) -> Result<Key, String> {
        let text = self.text(cell);
        if text.is_empty() {
            let advice = if cell.is_empty() { "" } else { "; if its spaces count, give --trim no" };
            return Err(format!("the key, {}, is empty{advice}", excerpt(&column.name)));
        }
        if column.kind == Kind::Number && summary::is_label(text) {
            return Err(summary::refusal(text));
        }
        if !self.float_keys {
            return Ok(untyped_key(text));
        }
        written_float_key(text.trim())
            .ok_or_else(|| format!("expected a whole number for a key, found {}", excerpt(text)))
    }

    /// Refuses a quoted cell that runs from one whole row into another.
    fn check_joined(&self, record: &Record) -> Result<(), String> {
        let (Some(delimiter), [_, ..]) = (self.doubted_quotes, &record.joined[..]) else { return Ok(()) };
        let is_row = |line: &String| {
            let cells = Vec::from_iter(line.split(delimiter).map(str::trim));
            cells.len() >= self.columns.len()
                && cells[self.columns.len()..].iter().all(|cell| cell.is_empty())
                && self.layout.vector.iter().all(|&at| looks_like_data(cells[at]))
        };
        if record.joined.iter().all(is_row) {
            return Err(
                "a quote mark here could open a cell of several lines, or be text in the first of several \
                        rows; give --quotes yes or --quotes no"
                    .into(),
            );
        }
        Ok(())
    }

    fn row(&self, record: &Record) -> Result<Row, String> {
        let (Self { columns, layout, .. }, cells) = (self, &record.cells);
        self.check_joined(record)?;
        if cells.get(columns.len()..).is_none_or(|extra| extra.iter().any(|cell| !cell.trim().is_empty())) {
            let quoted = !record.joined.is_empty() || cells.iter().any(|cell| cell.starts_with('"'));
            let advice = match &cells[..] {
                _ if quoted => format!("; {IF_QUOTES_ARE_TEXT}"),
                [only] => format!(", {}", excerpt(only)),
                _ => String::new(),
            };
            return Err(format!("expected {} cells, found {}{advice}", columns.len(), cells.len()));
        }
        let key = layout.key.map(|at| self.key(&columns[at], &cells[at])).transpose()?;
        let mut padding = [0; 2];
        if let (Some(at), Some(Key::Text(_)), true) = (layout.key, &key, self.trim) {
            let cell = &cells[at];
            padding = [cell.trim_start(), cell.trim_end()].map(|part| (cell.len() - part.len()) as u16);
        }
        let mut values = Values::new(self.element);
        for &at in &layout.vector {
            let cell = cells[at].trim();
            let (pushed, advice) = if layout.listed {
                (values.push_list(cell), "")
            } else {
                (
                    values.push_text(cell, self.decimal),
                    "; mend the cell, or choose columns with --vector-columns",
                )
            };
            pushed.map_err(|why| format!("in {}: {why}{advice}", excerpt(&columns[at].name)))?;
        }
        let field = |&at: &usize| {
            let Column { name, kind, .. } = &columns[at];
            let cell = if *kind == Kind::Number { cells[at].trim() } else { self.text(&cells[at]) };
            (name.as_str(), cell_json(cell, *kind))
        };
        let payload =
            (!layout.payload.is_empty()).then(|| json::object(layout.payload.iter().map(field)).into_bytes());
        Ok(Row { padding, payload, ..Row::new(record.place, key, values.finish()) })
    }
}

/// A cell keeps its text: it becomes a JSON number only if it is already spelled as one.
fn cell_json(cell: &str, kind: Kind) -> String {
    match kind {
        _ if cell.is_empty() => "null".into(),
        Kind::Number if cell.parse::<serde_json::Number>().is_ok() => cell.into(),
        _ => json::quoted(cell),
    }
}
