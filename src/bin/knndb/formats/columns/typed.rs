//! The rows of a table whose columns have types: Parquet and Arrow.

use knndb::Element;
use serde_json::Value;

use super::cell::Cell;
use super::column::{Column, Kind, Numbers, Role};
use super::layout::Layout;
use crate::formats::base::limits::MAX_COLUMNS;
use crate::formats::base::numbers::{looks_like_list, looks_like_loose_list};
use crate::formats::base::{Hints, Place, ReadError, Reader, Result, Row, Rows, Values, excerpt};
use crate::formats::json;

/// The metadata entry that marks a file as written by `export`, and names its element type.
pub const ELEMENT_ENTRY: &str = "knndb.element";

pub trait Records {
    /// A cell for each top-level column.
    fn next_record(&mut self) -> Result<Option<Vec<Cell>>>;
}

/// What a file says of its table.
pub struct Table {
    pub format: &'static str,
    /// The top-level columns, each with the element type that suits it.
    pub columns: Vec<(Column, Element)>,
    /// The first row, which shows what text and nested columns hold.
    pub first: Option<Vec<Cell>>,
    /// The metadata entries `pandas` and [`ELEMENT_ENTRY`].
    pub pandas: Option<String>,
    pub exported: Option<String>,
}

/// How a table will be read.
pub struct Plan {
    format: &'static str,
    columns: Vec<Column>,
    layout: Layout,
    /// The start and step of a pandas index that is a range. It is given a column after the stored ones.
    range: Option<(i64, i64)>,
    stored_columns: usize,
    element: Element,
    /// The payload columns are those of `export`, and hold the payload ready-made.
    exported: bool,
}

impl Table {
    pub fn plan(self, hints: &Hints) -> Result<Plan> {
        let (mut columns, elements): (Vec<Column>, Vec<Element>) = self.columns.into_iter().unzip();
        let stored_columns = columns.len();
        let range = self.pandas.and_then(|pandas| pandas_index(&pandas, &mut columns));
        for (at, cell) in self.first.iter().flatten().enumerate() {
            if columns[at].kind == Kind::Other
                && let (Kind::List | Kind::LooseList, numbers) = describe(cell)
            {
                (columns[at].kind, columns[at].numbers) = (Kind::LooseList, numbers);
            }
            add_nested(&mut vec![columns[at].name.clone()], cell, &mut columns);
        }
        let layout = Layout::choose(&columns, hints).map_err(ReadError::file)?;

        let exported: Option<Element> = self.exported.and_then(|name| name.parse().ok());
        let mut kinds = layout.vector.iter().map(|&at| elements.get(at).copied().unwrap_or(Element::F32));
        let stored = kinds.next().filter(|&first| kinds.all(|kind| kind == first)).unwrap_or(Element::F32);
        let element =
            hints.reading.element(exported.unwrap_or(stored), layout.listed).map_err(ReadError::file)?;
        let payload_names = layout.payload.iter().map(|&at| columns[at].name.as_str());
        let exported = exported.is_some() && payload_names.eq(["payload", "payload_base64"]);
        Ok(Plan { format: self.format, columns, layout, range, stored_columns, element, exported })
    }
}

fn describe(cell: &Cell) -> (Kind, Numbers) {
    match cell {
        Cell::Integer(_) => (Kind::Number, Numbers::Whole),
        Cell::Single(_) | Cell::Double(_) | Cell::Decimal(_) => (Kind::Number, Numbers::Fractions),
        Cell::Singles(_) | Cell::Doubles(_) => (Kind::List, Numbers::Fractions),
        Cell::List(cells) => match cells.first().map(describe) {
            Some((Kind::Number, numbers)) => (Kind::List, numbers),
            Some((Kind::List, numbers)) if cells.len() == 1 => (Kind::LooseList, numbers),
            _ => (Kind::Other, Numbers::Unknown),
        },
        Cell::Text(text) if looks_like_list(text.trim()) || looks_like_loose_list(text.trim()) => {
            (Kind::LooseList, Numbers::of_spelling(text))
        }
        _ => (Kind::Other, Numbers::Unknown),
    }
}

/// Adds a column for each field inside `cell`, which stands at `path`.
fn add_nested(path: &mut Vec<String>, cell: &Cell, columns: &mut Vec<Column>) {
    match cell {
        _ if !Column::may_hold_columns(path) => {}
        Cell::Object(fields) => {
            let sparse = fields.iter().any(|(name, field)| name == "indices" && !matches!(field, Cell::Null));
            for (name, field) in fields {
                if columns.len() >= MAX_COLUMNS {
                    return;
                }
                path.push(name.clone());
                let (kind, numbers) = describe(field);
                columns.push(Column::nested(path, kind, numbers, sparse));
                add_nested(path, field, columns);
                path.pop();
            }
        }
        Cell::List(cells) if cells.len() == 1 => {
            path.push("0".into());
            add_nested(path, &cells[0], columns);
            path.pop();
        }
        _ => {}
    }
}

/// Marks the columns that hold a pandas index. An index that is a range has none; unless it just counts
/// from 0, it is given one, and its start and step are returned.
fn pandas_index(entry: &str, columns: &mut Vec<Column>) -> Option<(i64, i64)> {
    let pandas: Value = serde_json::from_str(entry).ok()?;
    let index = pandas["index_columns"].as_array()?;
    for column in columns.iter_mut() {
        if index.iter().any(|name| *name == column.name) {
            column.role = Role::Index;
        }
    }
    let range = index.first()?;
    let (start, step, name) = (range["start"].as_i64()?, range["step"].as_i64()?, range["name"].as_str());
    let is_stored = |name| columns.iter().any(|column| column.name == name);
    if name.map_or((start, step) == (0, 1), is_stored) {
        return None;
    }
    let column = Column::new(name.unwrap_or("__index_level_0__"), Kind::Number, Numbers::Counts);
    columns.push(Column { role: Role::Index, ..column });
    Some((start, step))
}

impl Plan {
    /// The top-level column whose lists are the vectors, if one is, and has no other use.
    #[cfg(feature = "parquet")]
    pub fn list_column(&self) -> Option<usize> {
        match self.layout.vector[..] {
            [at] if self.columns[at].kind == Kind::List && self.layout.key != Some(at) => Some(at),
            _ => None,
        }
    }

    pub fn reader(self, records: impl Records + 'static, hints: &Hints) -> Reader {
        let account = self.layout.account(&self.columns, hints);
        let (element, notes) = (self.element, vec![format!("format: {}", self.format)]);
        account.add_to(Reader::new(element, notes, TypedRows { plan: self, records, count: 0 }))
    }

    fn row(&self, place: Place, mut cells: Vec<Cell>, index: u64) -> Result<Row, String> {
        let Self { columns, layout, .. } = self;
        if cells.len() != self.stored_columns {
            return Err(format!("expected {} columns, found {}", self.stored_columns, cells.len()));
        }
        if let Some((start, step)) = self.range {
            cells.push(Cell::Integer(i128::from(start) + i128::from(step) * i128::from(index)));
        }
        // Nested cells are moved out to the end, where their columns are, and so leave the payload.
        let (top_level, mut opened) = (cells.len(), Vec::new());
        for &at in layout.vector.iter().chain(&layout.key).filter(|&&at| at >= top_level) {
            let path = &columns[at].path;
            let root = columns.iter().position(|column| column.name == path[0]).unwrap_or_default();
            cells.resize(cells.len().max(at + 1), Cell::Null);
            cells[at] = cells[root].take(&path[1..]);
            opened.push(root);
        }

        let key = layout.key.map(|at| cells[at].key()).transpose();
        let key = key.map_err(|why| format!("{why}; choose another column with --key-column"))?;
        let mut values = Values::new(self.element);
        for &at in &layout.vector {
            cells[at]
                .push_all(&mut values)
                .map_err(|why| format!("in {}: {why}", excerpt(&columns[at].name)))?;
        }
        let mut rest = layout.payload.clone();
        rest.retain(|at| !(opened.contains(at) && cells[*at].is_hollow()));
        let payload = match rest[..] {
            [] => None,
            [text, base64] if self.exported => match (&cells[text], &cells[base64]) {
                (_, Cell::Text(base64)) => Some(json::decode_base64(base64)?),
                (Cell::Text(text), _) => Some(text.clone().into_bytes()),
                _ => None,
            },
            _ => Some(json::object(rest.iter().map(|&at| (&*columns[at].name, cells[at].to_json()))).into()),
        };
        Ok(Row { payload, ..Row::new(place, key, values.finish()) })
    }
}

struct TypedRows<R> {
    plan: Plan,
    records: R,
    count: u64,
}

impl<R: Records> Rows for TypedRows<R> {
    fn next_row(&mut self) -> Result<Option<Row>> {
        let place = Place::Row(self.count + 1);
        let Some(cells) = self.records.next_record().map_err(|error| error.near(place))? else {
            return Ok(None);
        };
        let row = self.plan.row(place, cells, self.count).map_err(|why| ReadError::at(place, why))?;
        self.count += 1;
        Ok(Some(row))
    }
}
