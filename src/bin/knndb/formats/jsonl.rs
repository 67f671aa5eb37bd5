//! JSON Lines: an object a line, or a bare list of numbers a line. The first line sets the layout.

use std::path::Path;

use knndb::{Element, Key};

use super::columns::{Column, Kind, Layout, is_key_name};
use super::json::{self, Fields};
use super::lines::Lines;
use super::numbers::{Values, looks_like_list};
use super::{Decimal, Hints, MAX_NESTING, Place, ReadError, Reader, Result, Row, Rows, excerpt};

const ONE_A_LINE: &str = "the file must hold one JSON value a line, as `jq -c '.[]'` or pandas' \
    to_json(orient='records', lines=True) writes it";

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let mut notes = vec!["format: JSON Lines".to_owned()];
    let (mut shape, mut stored) = (None, Element::F32);
    let mut lines = Lines::open(path, hints.encoding)?;
    while let Some((place, line)) = lines.next_line()? {
        match line.trim() {
            "" => continue,
            line if line.starts_with('[') => notes.push("vector: the list on each line".into()),
            line => {
                let fields = parse(line).map_err(|why| ReadError::at(place, why))?;
                let found = Shape::of(&fields, hints, &mut notes).map_err(|why| ReadError::at(place, why))?;
                stored = Export::of(&found.rest(&fields)).and_then(|export| export.element).unwrap_or(stored);
                shape = Some(found);
            }
        }
        break;
    }
    let listed = shape.as_ref().is_none_or(|shape| shape.listed);
    let element = hints.reading.element(stored, listed).map_err(ReadError::file)?;
    let rows = JsonRows { lines: Lines::open(path, hints.encoding)?, shape, element };
    Ok(Reader { element, notes, rows: Box::new(rows) })
}

fn parse(line: &str) -> Result<Fields<'_>, String> {
    if json::nesting(line) > MAX_NESTING {
        return Err(format!("the JSON nests deeper than the limit of {MAX_NESTING}"));
    }
    if !line.starts_with('{') {
        return Err(format!("expected a JSON object, found {}", excerpt(line)));
    }
    json::fields(line).map_err(|error| {
        let why = error.to_string().replace(" at line 1 column ", " at column ");
        match () {
            () if error.is_eof() => format!("the JSON is not complete ({why}); {ONE_A_LINE}"),
            () if line.contains("NaN") || line.contains("Infinity") => {
                format!("this is not JSON, which has no NaN or Infinity: {why}")
            }
            () => format!("this is not JSON: {why}"),
        }
    })
}

/// The names of the fields that hold the key and the vector.
struct Shape {
    key: Option<String>,
    /// No key was found on the first line, so one that turns up later would be lost.
    guessed_keyless: bool,
    vector: Vec<String>,
    listed: bool,
}

impl Shape {
    fn of(fields: &Fields, hints: &Hints, notes: &mut Vec<String>) -> Result<Self, String> {
        let kind = |value: &str| match value.as_bytes()[0] {
            b'-' | b'0'..=b'9' => Kind::Number,
            b'[' if looks_like_list(value) => Kind::List,
            _ => Kind::Other,
        };
        let columns: Vec<Column> =
            fields.iter().map(|(name, value)| Column::new(name, kind(value))).collect();
        let layout = Layout::choose(&columns, hints)?;
        notes.extend(layout.notes(&columns));
        let name = |&at: &usize| columns[at].name.clone();
        Ok(Self {
            key: layout.key.as_ref().map(name),
            guessed_keyless: layout.key.is_none() && hints.key_column.is_none(),
            vector: layout.vector.iter().map(name).collect(),
            listed: layout.listed,
        })
    }

    /// Where the key, if any, and then each part of the vector stand among `fields`.
    fn locate(&self, fields: &Fields) -> Result<Vec<usize>, String> {
        let mut next = 0;
        let find = |name: &String| {
            // Fields nearly always keep their order, which spares wide rows a search for each.
            let in_order = fields.get(next).is_some_and(|(found, _)| found == name).then_some(next);
            let at = in_order.or_else(|| json::position(fields, name));
            let at = at.ok_or_else(|| format!("the field {} of the first line is missing", excerpt(name)))?;
            next = at + 1;
            Ok(at)
        };
        self.key.iter().chain(&self.vector).map(find).collect()
    }

    /// The fields that are neither key nor vector.
    fn rest<'a>(&self, fields: &Fields<'a>) -> Fields<'a> {
        let mut spare = vec![true; fields.len()];
        self.locate(fields).into_iter().flatten().for_each(|used| spare[used] = false);
        fields.iter().zip(spare).filter(|(_, spare)| *spare).map(|(field, _)| field.clone()).collect()
    }

    fn read(&self, place: Place, line: &str, element: Element) -> Result<Row, String> {
        let fields = parse(line)?;
        let mut used = self.locate(&fields)?.into_iter().map(|at| fields[at].1);
        let key = self.key.as_ref().and_then(|_| used.next()).map(key).transpose()?;
        let mut values = Values::new(element);
        for (name, value) in self.vector.iter().zip(used) {
            let pushed =
                if self.listed { values.push_list(value) } else { values.push_text(value, Decimal::Point) };
            pushed.map_err(|why| format!("field {}: {why}", excerpt(name)))?;
        }
        let rest = self.rest(&fields);
        for (name, _) in &rest {
            if self.guessed_keyless && is_key_name(name) {
                return Err(format!("this line has {name:?} and the first does not; give every line a key"));
            }
            if self.key.as_ref() == Some(name) || (self.listed && self.vector[0] == *name) {
                return Err(format!("the field {} appears twice", excerpt(name)));
            }
        }
        let payload = match Export::of(&rest) {
            Some(export) => export.payload()?,
            None if rest.is_empty() => None,
            None => Some(json::object(rest.iter().map(|(name, value)| (name.as_str(), value))).into_bytes()),
        };
        Ok(Row { place, key, vector: values.finish(), payload })
    }
}

fn key(value: &str) -> Result<Key, String> {
    let text = || json::string(value).map(|text| Key::Text(text.into_owned()));
    (value.parse().ok().map(Key::Integer).or_else(text)).ok_or_else(|| {
        format!(
            "expected a key, which is text or a whole number from 0 to {}, found {}",
            u64::MAX,
            excerpt(value)
        )
    })
}

/// What `export` writes beside the key and the vector. A line with just these holds its payload ready-made.
#[derive(Default)]
struct Export<'a> {
    payload: Option<&'a str>,
    base64: Option<&'a str>,
    element: Option<Element>,
}

impl<'a> Export<'a> {
    fn of(rest: &Fields<'a>) -> Option<Self> {
        let mut export = Self::default();
        for (name, value) in rest {
            match name.as_str() {
                "payload" => export.payload = Some(value),
                "payload_base64" => export.base64 = Some(value),
                "element" => export.element = Some(json::string(value)?.parse().ok()?),
                _ => return None,
            }
        }
        export.payload.or(export.base64).map(|_| export)
    }

    fn payload(&self) -> Result<Option<Vec<u8>>, String> {
        match self.base64.filter(|&value| value != "null") {
            Some(value) => {
                json::decode_base64(&json::string(value).ok_or("payload_base64 must be text")?).map(Some)
            }
            None => Ok(self.payload.filter(|&value| value != "null").map(Vec::from)),
        }
    }
}

struct JsonRows {
    lines: Lines,
    /// `None` when each line is a bare list.
    shape: Option<Shape>,
    element: Element,
}

impl Rows for JsonRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        while let Some((place, line)) = self.lines.next_line()? {
            let row = match (line.trim(), &self.shape) {
                ("", _) => continue,
                (line, Some(shape)) => shape.read(place, line, self.element),
                (line, None) => bare_list(place, line, self.element),
            };
            return row.map(Some).map_err(|why| ReadError::at(place, why));
        }
        Ok(None)
    }
}

fn bare_list(place: Place, line: &str, element: Element) -> Result<Row, String> {
    match json::nesting(line) {
        depth if depth > MAX_NESTING => Err(format!("the JSON nests deeper than the limit of {MAX_NESTING}")),
        1 if line.starts_with('[') && line.ends_with(']') => {
            let mut values = Values::new(element);
            values.push_list(line)?;
            Ok(Row { place, key: None, vector: values.finish(), payload: None })
        }
        _ => Err(format!("expected a list of numbers, found {}; {ONE_A_LINE}", excerpt(line))),
    }
}
