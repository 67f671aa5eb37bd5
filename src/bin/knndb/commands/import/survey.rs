//! The pass that finds a bad row before anything changes, and learns what keys the rows get.

use std::io;

use knndb::{Database, Key, KeyKind, Schema};

use super::repeats::Repeats;
use super::schema::SchemaArgs;
use crate::failure::{Failure, Outcome};
use crate::formats::{KeyDoubt, ReadError, Row, excerpt, untyped_key};
use crate::input::Rows;
use crate::progress;
use crate::terminal::note;

pub struct Survey {
    /// The database's schema, or the one to create it with.
    pub schema: Schema,
    pub rows: u64,
    pub keyed: bool,
}

/// `pass` starts a pass over the rows.
pub fn survey<'a>(
    pass: impl Fn() -> Outcome<Rows<'a>>,
    args: &SchemaArgs,
    stored: Option<&Schema>,
) -> Outcome<Survey> {
    let mut rows = pass()?;
    for phrase in rows.take_notes() {
        note(phrase);
    }
    let mut next = rows.next_row()?;
    let mut schema = match (stored, &next) {
        (Some(schema), _) => schema.clone(),
        (None, Some(first)) => args.schema(rows.element(), &first.vector),
        (None, None) => {
            return Err(rows.source.failure(ReadError::file("there are no rows to create a database from")));
        }
    };
    schema.validate()?;
    let kind_is_fixed = stored.is_some() || args.key_kind.is_some();
    let keyed = next.as_ref().is_some_and(|first| first.key.is_some());

    let spinner = progress::spinner("checking the file");
    let (mut count, mut repeats) = (0, Repeats::default());
    while let Some(row) = next {
        for phrase in rows.take_notes() {
            spinner.suspend(|| note(phrase));
        }
        if let (Some(Key::Text(text)), false, KeyKind::Integer) = (&row.key, kind_is_fixed, schema.key_kind) {
            if count > 0 {
                let why = format!("{} has the key {}", row.place, excerpt(text));
                spinner.suspend(|| note(format_args!("keys are text, not integers, because {why}")));
            }
            schema = schema.key_kind(KeyKind::Text);
        }
        let key = Keys { kind: schema.key_kind, first: 0 }.of(&row, count);
        if let (Key::Text(text), KeyKind::Integer) = (&key, schema.key_kind) {
            let advice = "text needs a database made with --key-kind text";
            return Err(rows
                .source
                .bad_row(row.place, format!("expected an integer key, found {}; {advice}", excerpt(text))));
        }
        let checked = schema.validate_item(&key, &row.vector, row.payload.as_deref());
        checked.map_err(|why| rows.refusal(row.place, why))?;
        repeats.add(&row, count, rows.key_doubt()).map_err(no_room)?;
        count += 1;
        if count % 10_000 == 0 {
            spinner.set_message(format!("({count} rows)"));
        }
        next = rows.next_row()?;
    }
    match repeats.first().map_err(no_room)? {
        Some(index) => refuse_repeat(pass()?, index),
        None => Ok(Survey { schema, rows: count, keyed }),
    }
}

fn no_room(error: io::Error) -> Failure {
    Failure::Unable(format!("cannot keep the keys in a temporary file: {error}; see TMPDIR"))
}

/// Names the row at `index`, which has the key of an earlier one.
fn refuse_repeat<T>(mut rows: Rows, index: u64) -> Outcome<T> {
    for _ in 0..index {
        rows.next_row()?;
    }
    let Some(Row { place, key: Some(key), .. }) = rows.next_row()? else { return Err(changed()) };
    let key = excerpt(&key.to_string());
    let why = match rows.key_doubt() {
        Some(KeyDoubt::Index(column)) => format!(
            "the index repeats {key}, so as keys it would make rows replace each other; give --key-column \
             none to number the rows, or --key-column {column} to keep the last of each"
        ),
        _ => format!(
            "the key {key} differs from an earlier one only in the spaces around it; give --trim no if they \
             are two keys, or --trim yes if they are one"
        ),
    };
    Err(rows.source.bad_row(place, why))
}

pub fn changed() -> Failure {
    Failure::Unable("a file changed while it was being imported".into())
}

/// How rows get their keys.
#[derive(Clone, Copy)]
pub struct Keys {
    kind: KeyKind,
    /// The key of the first row, if rows have none of their own.
    first: u64,
}

impl Keys {
    pub fn choose(survey: &Survey, first_key: Option<u64>, db: Option<&Database>) -> Outcome<Self> {
        let kind = survey.schema.key_kind;
        let usage = |message: &str| Err(Failure::Usage(message.into()));
        if survey.keyed && first_key.is_some() {
            return usage(
                "--first-key numbers rows without keys, and these have keys; or give --key-column none",
            );
        }
        if survey.keyed || survey.rows == 0 {
            return Ok(Self { kind, first: 0 });
        }
        let first = match (first_key, db.map(Database::last_key).transpose()?.flatten()) {
            (Some(first), _) => Some(first),
            (None, None) => Some(0),
            (None, Some(Key::Integer(highest))) => highest.checked_add(1),
            (None, Some(_)) => {
                return usage(
                    "the database has text keys and these rows have none; give --key-column or --first-key",
                );
            }
        };
        let Some((first, last)) = first.and_then(|first| Some((first, first.checked_add(survey.rows - 1)?)))
        else {
            return usage(
                "numbering these rows would pass the largest key, 2^64 - 1; give a lower --first-key",
            );
        };
        note(format_args!("key: rows are numbered from {first} to {last}"));
        Ok(Self { kind, first })
    }

    /// The key of the file's row at `index`. Text that is no integer stays text, for the database to refuse.
    pub fn of(self, row: &Row, index: u64) -> Key {
        match (row.key.clone().unwrap_or(Key::Integer(self.first.saturating_add(index))), self.kind) {
            (Key::Integer(number), KeyKind::Text) => Key::Text(number.to_string()),
            (Key::Text(text), KeyKind::Integer) => untyped_key(&text),
            (key, _) => key,
        }
    }
}
