//! The key, the vector and the payload of a row that is a JSON object. The first row sets which is which.

use knndb::Element;

use super::text;
use crate::formats::base::limits::MAX_COLUMNS;
use crate::formats::base::numbers::{looks_like_list, looks_like_loose_list};
use crate::formats::base::{Decimal, Hints, Place, Row, Values, excerpt};
use crate::formats::columns::names::{VECTOR_NAMES, is_key_name};
use crate::formats::columns::{Account, Column, Kind, Layout, Numbers, Role};
use crate::formats::json::{self, Fields};

/// The names that lead to a field, from the top of its row.
type Path = Vec<String>;

pub struct Shape {
    key: Option<Path>,
    /// No key was found in the first row, so one that turns up later would be lost.
    guessed_keyless: bool,
    vector: Vec<Path>,
    pub listed: bool,
}

impl Shape {
    /// `labels` is the position and the role of a field that holds keys, whatever its name.
    pub fn of(
        fields: &Fields,
        labels: Option<(usize, Role)>,
        hints: &Hints,
    ) -> Result<(Self, Account), String> {
        let mut columns = Vec::new();
        for (at, (name, value)) in fields.iter().enumerate() {
            let (kind, numbers) = describe(value);
            let column = Column::new(name, kind, numbers);
            let role = labels.filter(|(position, _)| *position == at).map_or(column.role, |(_, role)| role);
            columns.push(Column { role, ..column });
        }
        for (name, value) in fields {
            add_nested(&mut vec![name.clone()], value, &mut columns);
        }
        let layout = Layout::choose(&columns, hints)?;
        let path = |&at: &usize| match &columns[at] {
            column if column.is_nested() => column.path.clone(),
            column => vec![column.name.clone()],
        };
        let shape = Self {
            key: layout.key.as_ref().map(path),
            guessed_keyless: layout.key.is_none() && hints.key_column.is_none(),
            vector: layout.vector.iter().map(path).collect(),
            listed: layout.listed,
        };
        Ok((shape, layout.account(&columns, hints)))
    }

    pub fn has_key(&self) -> bool {
        self.key.is_some()
    }

    /// The element type that a row written by `export` names.
    pub fn exported_element(&self, fields: &Fields) -> Option<Element> {
        Export::of(&self.rest(fields, &self.locate(fields).ok()?))?.element
    }

    fn paths(&self) -> impl Iterator<Item = &Path> {
        self.key.iter().chain(&self.vector)
    }

    /// Which of `fields` holds the key, if any, and then each part of the vector.
    fn locate(&self, fields: &Fields) -> Result<Vec<usize>, String> {
        let (mut next, mut found) = (0, Vec::new());
        for path in self.paths() {
            // Fields nearly always keep their order, which spares wide rows a search for each.
            let in_order = fields.get(next).is_some_and(|(name, _)| *name == path[0]);
            let at = if in_order {
                next
            } else {
                json::position(fields, &path[0]).ok_or_else(|| missing(path))?
            };
            found.push(at);
            next = at + 1;
        }
        Ok(found)
    }

    /// What is neither key nor vector.
    fn rest(&self, fields: &Fields, located: &[usize]) -> Vec<(String, String)> {
        let mut taken = vec![Vec::new(); fields.len()];
        for (path, &at) in self.paths().zip(located) {
            taken[at].push(&path[1..]);
        }
        let rest = |((name, value), taken): (&(String, &str), Vec<_>)| {
            text::without(value, &taken).map(|value| (name.clone(), value))
        };
        fields.iter().zip(taken).filter_map(rest).collect()
    }

    pub fn read(&self, place: Place, fields: &Fields, element: Element) -> Result<Row, String> {
        let located = self.locate(fields)?;
        let value = |(path, &at): (&Path, &usize)| {
            text::descend(fields[at].1, &path[1..]).ok_or_else(|| missing(path))
        };
        let used = self.paths().zip(&located).map(value).collect::<Result<Vec<_>, _>>()?;
        let (key, used) = used.split_at(usize::from(self.has_key()));
        let key = key.first().map(|key| text::key(key)).transpose()?;
        let mut values = Values::new(element);
        for (path, value) in self.vector.iter().zip(used) {
            let pushed = match (self.listed, json::string(value)) {
                (true, Some(text)) => values.push_list(text.trim()),
                (true, None) if value.starts_with('[') => values.push_list(value),
                (true, None) => Err(format!("expected a list of numbers, found {}", excerpt(value))),
                (false, text) => values.push_text(text.as_deref().unwrap_or(value), Decimal::Point),
            };
            pushed.map_err(|why| format!("field {}: {why}", excerpt(&path.join("."))))?;
        }

        let rest = self.rest(fields, &located);
        let is_at = |path: &Path, name: &String| matches!(&path[..], [only] if only == name);
        for (name, _) in &rest {
            if self.guessed_keyless && is_key_name(name) {
                return Err(format!("this row has {name:?} and the first does not; give every line a key"));
            }
            if self.key.as_ref().is_some_and(|key| is_at(key, name))
                || (self.listed && is_at(&self.vector[0], name))
            {
                return Err(format!("the field {} appears twice", excerpt(name)));
            }
        }
        let payload = match Export::of(&rest) {
            Some(export) => export.payload()?,
            None if rest.is_empty() => None,
            None => Some(json::object(rest.iter().map(|(name, value)| (name.as_str(), value))).into_bytes()),
        };
        Ok(Row { payload, ..Row::new(place, key, values.finish()) })
    }
}

fn missing(path: &Path) -> String {
    format!("the field {} of the first row is missing", excerpt(&path.join(".")))
}

fn describe(value: &str) -> (Kind, Numbers) {
    let is_loose = |text: &str| looks_like_list(text.trim()) || looks_like_loose_list(text.trim());
    let kind = match value.as_bytes()[0] {
        b'-' | b'0'..=b'9' => Kind::Number,
        b'[' if looks_like_list(value) => Kind::List,
        b'[' if looks_like_loose_list(&value.replacen("[null", "[0", 1)) && value != "[null]" => {
            Kind::LooseList
        }
        b'"' if json::string(value).is_some_and(|text| is_loose(&text)) => Kind::LooseList,
        _ => return (Kind::Other, Numbers::Unknown),
    };
    (kind, Numbers::of_spelling(value))
}

/// Adds a column for each field inside `value`, which stands at `path`.
fn add_nested(path: &mut Path, value: &str, columns: &mut Vec<Column>) {
    if !Column::may_hold_columns(path) {
        return;
    }
    if let Some(only) = text::only_object(value) {
        path.push("0".into());
        add_nested(path, only, columns);
        path.pop();
    } else if value.starts_with('[')
        && let Some(name) = VECTOR_NAMES.iter().find(|name| value.contains(&format!("\"{name}\":")))
    {
        // Several vectors in one row cannot be read, but must not be overlooked for some other numbers.
        columns.push(Column::nested(
            &[&path[..], &["*".into(), name.to_string()]].concat(),
            Kind::Other,
            Numbers::Unknown,
            false,
        ));
    }
    let fields = json::fields(value).unwrap_or_default();
    let sparse = fields.iter().any(|(name, field)| name == "indices" && *field != "null");
    for (name, field) in fields {
        if columns.len() >= MAX_COLUMNS {
            return;
        }
        path.push(name);
        let (kind, numbers) = describe(field);
        columns.push(Column::nested(path, kind, numbers, sparse));
        add_nested(path, field, columns);
        path.pop();
    }
}

/// What `export` writes beside the key and the vector. A line with just these holds its payload ready-made.
#[derive(Default)]
struct Export<'a> {
    payload: Option<&'a str>,
    base64: Option<&'a str>,
    element: Option<Element>,
}

impl<'a> Export<'a> {
    fn of(rest: &'a [(String, String)]) -> Option<Self> {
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
