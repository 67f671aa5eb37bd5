//! The rows of a table.

use std::path::Path;

use knndb::{Element, Key};

use super::super::columns::{Column, Kind, Layout};
use super::super::lines::Lines;
use super::super::numbers::Values;
use super::super::{Decimal, Hints, Place, ReadError, Reader, Result, Row, Rows, excerpt, json, untyped_key};
use super::records::Records;
use super::sniff;

const SUMMARY_LABELS: [&str; 6] = ["total", "totals", "grand total", "sum", "average", "mean"];

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let table = sniff::table(path, hints)?;
    let header = if table.header { "a header" } else { "no header" };
    let mut notes = vec![format!("format: table split by {:?}, with {header}", char::from(table.delimiter))];
    if table.body.is_empty() {
        return Ok(Reader { element: Element::F32, notes, rows: Box::new(NoRows) });
    }
    if table.titles > 0 {
        notes.push(format!("skipped: {} title row(s) at the top", table.titles));
    }
    let mut layout = Layout::choose(&table.columns, hints).map_err(ReadError::file)?;
    // A spacer column, with no name and no cells, is left out.
    let used =
        |at: usize| table.body.iter().any(|(_, cells)| cells.get(at).is_some_and(|cell| !cell.is_empty()));
    layout.payload.retain(|&at| used(at) || table.columns[at].name != format!("column {}", at + 1));
    notes.extend(layout.notes(&table.columns));
    let decimal = hints.decimal.map_or_else(|| sniff::decimal(&table, &layout.vector), Ok)?;
    if decimal == Decimal::Comma {
        notes.push("decimal mark: comma".into());
    }
    let element = hints.reading.element(Element::F32, layout.listed).map_err(ReadError::file)?;

    let mut records = Records::new(Lines::open(path, hints.encoding)?, table.delimiter);
    for _ in 0..table.titles + usize::from(table.header) {
        records.next_record()?;
    }
    let keys = table.body.iter().filter_map(|(_, cells)| cells.get(layout.key?));
    let float_keys = keys.map(|cell| whole_float(cell)).all(|number| number.is_some());
    let guessed_header = hints.header.is_none() && !table.header;
    let rows =
        TableRows { records, columns: table.columns, layout, decimal, element, float_keys, guessed_header };
    Ok(Reader { element, notes, rows: Box::new(rows) })
}

struct NoRows;

impl Rows for NoRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        Ok(None)
    }
}

struct TableRows {
    records: Records,
    columns: Vec<Column>,
    layout: Layout,
    decimal: Decimal,
    element: Element,
    /// The keys are written `1.0`, as pandas does once a column has had a gap.
    float_keys: bool,
    /// The next row is the first, and was only guessed to be data.
    guessed_header: bool,
}

impl Rows for TableRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        let Some((place, cells)) = self.records.next_record()? else { return Ok(None) };
        let advice = if std::mem::take(&mut self.guessed_header) {
            "; if this is a header, give --header yes"
        } else {
            ""
        };
        self.row(place, &cells).map(Some).map_err(|why| ReadError::at(place, why + advice))
    }
}

impl TableRows {
    fn key(&self, column: &Column, cell: &str) -> Result<Key, String> {
        if cell.is_empty() {
            return Err(format!("the key, {}, is empty", excerpt(&column.name)));
        }
        if column.kind == Kind::Number && SUMMARY_LABELS.iter().any(|label| cell.eq_ignore_ascii_case(label))
        {
            return Err(format!("the row {} sums up the others, and is no item; delete it", excerpt(cell)));
        }
        if !self.float_keys {
            return Ok(untyped_key(cell));
        }
        whole_float(cell).ok_or_else(|| format!("expected a whole number for a key, found {}", excerpt(cell)))
    }

    fn row(&self, place: Place, cells: &[String]) -> Result<Row, String> {
        let Self { columns, layout, .. } = self;
        if cells.get(columns.len()..).is_none_or(|extra| extra.iter().any(|cell| !cell.is_empty())) {
            return Err(format!("expected {} cells, found {}", columns.len(), cells.len()));
        }
        let key = layout.key.map(|at| self.key(&columns[at], &cells[at])).transpose()?;
        let mut values = Values::new(self.element);
        for &at in &layout.vector {
            let cell = &cells[at];
            let pushed =
                if layout.listed { values.push_list(cell) } else { values.push_text(cell, self.decimal) };
            pushed.map_err(|why| {
                let advice = if layout.listed {
                    ""
                } else {
                    "; mend the cell, or choose columns with --vector-columns"
                };
                format!("in {}: {why}{advice}", excerpt(&columns[at].name))
            })?;
        }
        let fields = layout
            .payload
            .iter()
            .map(|&at| (columns[at].name.as_str(), cell_json(&cells[at], columns[at].kind)));
        let payload = (!layout.payload.is_empty()).then(|| json::object(fields).into_bytes());
        Ok(Row { place, key, vector: values.finish(), payload })
    }
}

fn whole_float(cell: &str) -> Option<Key> {
    let key = untyped_key(cell.strip_suffix(".0").or_else(|| cell.strip_suffix(",0"))?);
    matches!(key, Key::Integer(_)).then_some(key)
}

/// A cell keeps its text: it becomes a JSON number only if it is already spelled as one.
fn cell_json(cell: &str, kind: Kind) -> String {
    match kind {
        _ if cell.is_empty() => "null".into(),
        Kind::Number if cell.parse::<serde_json::Number>().is_ok() => cell.into(),
        _ => json::quoted(cell),
    }
}
