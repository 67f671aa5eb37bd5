//! The rows of a JSON file.

use std::borrow::Cow;
use std::path::Path;

use knndb::Element;

use super::document::{self, Document, Labels};
use super::records::{Record, Records};
use super::shape::Shape;
use super::text;
use crate::formats::base::{
    Format, Hints, KeyDoubt, ReadError, Reader, Result, Row, Rows, Values, excerpt, untyped_key,
};
use crate::formats::columns::names::is_keys_name;
use crate::formats::columns::{Account, Role};
use crate::formats::json;

pub fn open(path: &Path, format: Format, hints: &Hints) -> Result<Reader> {
    let Document { mut records, mut notes, labels, vector_column } = document::open(path, format, hints)?;
    let Some(first) = records.next_record()? else {
        return Ok(Reader::empty(hints.reading.element(Element::F32, true).map_err(ReadError::file)?, notes));
    };
    let mut hints = hints.clone();
    if hints.vector_columns.is_empty() {
        hints.vector_columns.extend(vector_column);
    }
    let wants_labels = first.label.is_some() && hints.key_column.as_deref() == Some(LABELS);
    if wants_labels {
        hints.key_column = Some("none".into());
    }
    let (kind, account, stored) =
        Kind::of(&first.text, &labels, &hints).map_err(|why| ReadError::at(first.place, why))?;
    let (has_key, listed) = match &kind {
        Kind::Object(shape) | Kind::Tuple(shape) => (shape.has_key(), shape.listed),
        Kind::Numbers | Kind::Key => (false, true),
    };
    let labelled = wants_labels || (first.label.is_some() && !has_key && hints.key_column.is_none());
    if labelled {
        notes.push("key: the name that each row stands under".into());
    }
    if matches!(kind, Kind::Numbers) {
        notes.push("vector: each row's list".into());
    }
    let element = hints.reading.element(stored, listed).map_err(ReadError::file)?;
    let mut reader =
        Reader::new(element, notes, JsonRows { first: Some(first), records, kind, labelled, element });
    if labelled && !wants_labels {
        reader.key_doubt = Some(KeyDoubt::Index(LABELS.into()));
    }
    Ok(match account {
        Some(account) => account.add_to(reader),
        None => reader,
    })
}

/// What `--key-column` calls the names that rows stand under.
const LABELS: &str = "position:0";

/// What each row is.
enum Kind {
    Object(Shape),
    /// A list with more than numbers in it, such as `["pear", [0.5, 1.5]]`. Its members are numbered columns.
    Tuple(Shape),
    Numbers,
    /// In a file of keys, the key itself.
    Key,
}

impl Kind {
    /// Also gives the element type that the file declares.
    fn of(first: &str, labels: &Labels, hints: &Hints) -> Result<(Self, Option<Account>, Element), String> {
        let depth = text::check_nesting(first)?;
        if hints.keys_only && depth == 0 {
            return Ok((Self::Key, None, Element::F32));
        }
        let is_tuple = first.starts_with('[');
        if is_tuple {
            let mut values = Values::new(Element::F32);
            let is_plain = values.push_list(first).is_ok() || (depth == 1 && !first.contains('"'));
            let has_flags = !hints.vector_columns.is_empty()
                || hints.key_column.as_ref().is_some_and(|key| key != "none");
            if is_plain
                && !has_flags
                && !(first.contains('"') && first.split(',').any(|member| !member.contains('"')))
            {
                return Ok((Self::Numbers, None, Element::F32));
            }
        }
        let object = if is_tuple { as_object(first)?.into() } else { text::with_nulls(first) };
        let fields = text::fields(&object)?;
        let labels = if is_tuple {
            let is_key = |value: &str| value.starts_with('"') || (depth > 1 && value.parse::<i128>().is_ok());
            fields.first().filter(|(_, value)| is_key(value)).map(|_| (0, Role::Labels))
        } else {
            match labels {
                Labels::Unmarked => None,
                Labels::Plural => {
                    fields.iter().position(|(name, _)| is_keys_name(name)).map(|at| (at, Role::Labels))
                }
                Labels::Index(name) => json::position(&fields, name).map(|at| (at, Role::Index)),
            }
        };
        let (shape, account) = Shape::of(&fields, labels, hints).map_err(|why| explained(why, first))?;
        let stored = shape.exported_element(&fields).unwrap_or(Element::F32);
        Ok((if is_tuple { Self::Tuple(shape) } else { Self::Object(shape) }, Some(account), stored))
    }
}

fn as_object(tuple: &str) -> Result<String, String> {
    let members = text::elements(tuple)?;
    let names = Vec::from_iter((1..=members.len()).map(|position| format!("column {position}")));
    Ok(json::object(names.iter().map(String::as_str).zip(members)))
}

fn explained(why: String, row: &str) -> String {
    let mended = why.contains("null") && matches!(text::with_nulls(row), Cow::Owned(_));
    if mended { why + " (NaN and Infinity are read as null)" } else { why }
}

struct JsonRows {
    /// The record that the layout was taken from, until it has been given.
    first: Option<Record>,
    records: Records,
    kind: Kind,
    /// The rows' labels are their keys.
    labelled: bool,
    element: Element,
}

impl JsonRows {
    fn read(&self, record: &Record) -> Result<Row, String> {
        let (place, written) = (record.place, &*record.text);
        text::check_nesting(written)?;
        let mut values = Values::new(self.element);
        let mut row = match &self.kind {
            Kind::Object(shape) => {
                shape.read(place, &text::fields(&text::with_nulls(written))?, self.element)?
            }
            Kind::Tuple(shape) => shape.read(place, &text::fields(&as_object(written)?)?, self.element)?,
            Kind::Key => Row::new(place, Some(text::key(written)?), values.finish()),
            Kind::Numbers if written.starts_with('[') => {
                values.push_list(written)?;
                Row::new(place, None, values.finish())
            }
            Kind::Numbers => return Err(format!("expected a list of numbers, found {}", excerpt(written))),
        };
        if self.labelled {
            row.key = Some(untyped_key(
                record.label.as_deref().ok_or("the row stands under no name, unlike the first")?,
            ));
        }
        Ok(row)
    }
}

impl Rows for JsonRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        let record = if self.first.is_some() { self.first.take() } else { self.records.next_record()? };
        let Some(record) = record else { return Ok(None) };
        self.read(&record).map(Some).map_err(|why| ReadError::at(record.place, explained(why, &record.text)))
    }
}
