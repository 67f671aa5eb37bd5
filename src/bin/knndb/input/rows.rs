//! A pass over the rows of one file, or of several in turn.

use std::collections::BTreeSet;

use knndb::{Element, Error};

use super::flags::FileArgs;
use super::source::Source;
use crate::failure::{Failure, Outcome};
use crate::formats::{self, Hints, KeyDoubt, KeyList, Place, ReadError, Reader, Reading, Row, excerpts};
use crate::terminal::{counted, note};

impl Source {
    /// Starts a pass over rows that will be compared with a database's.
    pub fn rows(&self, args: &FileArgs, reading: Reading) -> Outcome<Rows<'_>> {
        let rows = Rows::open(self, &[], None, Hints { for_database: true, ..args.hints(reading) })?;
        if rows.reader.vector_names.len() > 1 {
            let names = excerpts(rows.reader.vector_names.iter().map(String::as_str));
            note(format_args!(
                "the columns {names} are taken in this order, which must be that of the import"
            ));
        }
        Ok(rows)
    }
}

pub struct Rows<'a> {
    /// The file that the last row came from, and its reader.
    pub source: &'a Source,
    reader: Reader,
    later: &'a [Source],
    hints: Hints,
    /// What the later files must agree with.
    model: Option<Model<'a>>,
    keys: Option<SideKeys<'a>>,
    /// How the files were read: what has been told, and what not yet.
    told: BTreeSet<String>,
    untold: Vec<String>,
    count: u64,
}

/// The first file that had a row.
struct Model<'a> {
    source: &'a Source,
    keyed: bool,
    element: Element,
    vector_names: Vec<String>,
}

struct SideKeys<'a> {
    source: &'a Source,
    list: Box<dyn KeyList>,
}

impl<'a> Rows<'a> {
    /// With a file of `keys`, a column named by `--key-column` is that file's.
    pub fn open(
        source: &'a Source,
        later: &'a [Source],
        keys: Option<&'a Source>,
        mut hints: Hints,
    ) -> Outcome<Self> {
        let (mut side, mut key_notes) = (None, Vec::new());
        if let Some(source) = keys {
            let key_column = hints.key_column.take_if(|column| column != "none");
            let key_hints = source.hints(&Hints { key_column, ..Hints::default() });
            let (list, notes) =
                formats::open_keys(source.path(), &key_hints).map_err(|error| source.failure(error))?;
            key_notes = [vec![format!("keys: from {}", source.name())], notes].concat();
            side = Some(SideKeys { source, list });
        }
        let reader = read(source, &hints)?;
        let (told, untold) =
            (reader.notes.iter().cloned().collect(), [reader.notes.clone(), key_notes].concat());
        Ok(Self { source, reader, later, hints, model: None, keys: side, told, untold, count: 0 })
    }

    /// The element type that keeps the numbers of the last row best.
    pub fn element(&self) -> Element {
        self.reader.element
    }

    pub fn key_doubt(&self) -> Option<&KeyDoubt> {
        self.reader.key_doubt.as_ref()
    }

    /// What was taken for what since this was last asked, a phrase each.
    pub fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.untold)
    }

    pub fn next_row(&mut self) -> Outcome<Option<Row>> {
        let Some(mut row) = self.next_of_files()? else {
            self.check_no_keys_left()?;
            return Ok(None);
        };
        self.count += 1;
        let Some(keys) = &mut self.keys else { return Ok(Some(row)) };
        if row.key.is_some() {
            let why = "the rows have keys of their own; drop --keys, or give --key-column none to use it";
            return Err(self.source.failure(ReadError::file(why)));
        }
        row.key = keys.list.next_key().map_err(|error| keys.source.failure(error))?;
        if row.key.is_some() {
            return Ok(Some(row));
        }
        let (source, keys, mut rows) = (keys.source, self.count - 1, self.count);
        while self.next_of_files()?.is_some() {
            rows += 1;
        }
        Err(mismatch(source, keys, rows))
    }

    fn check_no_keys_left(&mut self) -> Outcome {
        let Some(SideKeys { source, mut list }) = self.keys.take() else { return Ok(()) };
        let mut keys = self.count;
        while list.next_key().map_err(|error| source.failure(error))?.is_some() {
            keys += 1;
        }
        if keys == self.count { Ok(()) } else { Err(mismatch(source, keys, self.count)) }
    }

    fn next_of_files(&mut self) -> Outcome<Option<Row>> {
        loop {
            if let Some(row) = self.reader.next_row().map_err(|error| self.source.failure(error))? {
                self.check_against_model(&row)?;
                return Ok(Some(row));
            }
            let [next, later @ ..] = self.later else { return Ok(None) };
            (self.source, self.later) = (next, later);
            self.open_next()?;
        }
    }

    /// Opens `source`, with its named columns in the order of the first file's.
    fn open_next(&mut self) -> Outcome {
        let mut hints = self.hints.clone();
        let wanted = self.model.as_ref().map_or(&[][..], |model| &model.vector_names);
        hints.for_database &= wanted.is_empty();
        self.reader = read(self.source, &hints)?;
        let lowered = |names: &[String]| Vec::from_iter(names.iter().map(|name| name.to_ascii_lowercase()));
        let (found, expected) = (lowered(&self.reader.vector_names), lowered(wanted));
        if !found.is_empty() && !expected.is_empty() && found != expected {
            if BTreeSet::from_iter(&found) != BTreeSet::from_iter(&expected) || found.len() != expected.len()
            {
                let [found, expected] = [&self.reader.vector_names[..], wanted]
                    .map(|names| excerpts(names.iter().map(String::as_str)));
                let why = format!(
                    "the vector's numbers are in {found}, and the first file's in {expected}; see \
                     --vector-columns"
                );
                return Err(self.source.failure(ReadError::file(why)));
            }
            hints.vector_columns = wanted.iter().map(|name| format!("name:{name}")).collect();
            self.reader = read(self.source, &hints)?;
        }
        // A file's format and array are told with its size, which is no news.
        for note in self
            .reader
            .notes
            .iter()
            .filter(|note| !note.starts_with("format:") && !note.starts_with("array:"))
        {
            if self.told.insert(note.clone()) {
                self.untold.push(format!("{}: {note}", self.source.name()));
            }
        }
        Ok(())
    }

    fn check_against_model(&mut self, row: &Row) -> Outcome {
        let (source, keyed, element) = (self.source, row.key.is_some(), self.reader.element);
        let vector_names = &self.reader.vector_names;
        let model = self.model.get_or_insert_with(|| Model {
            source,
            keyed,
            element,
            vector_names: vector_names.clone(),
        });
        let first = model.source.name();
        let why = if keyed != model.keyed {
            let (with, without) = if keyed { (source.name(), first) } else { (first, source.name()) };
            format!(
                "the rows of {with} have keys and those of {without} do not; import them one after the other"
            )
        } else if element != model.element {
            format!(
                "the numbers are {element}, and those of {first} are {}; choose with --element",
                model.element
            )
        } else {
            return Ok(());
        };
        Err(source.failure(ReadError::file(why)))
    }

    /// For a row that the schema refuses. A wrong length often comes from a wrong guess at the columns.
    pub fn refusal(&self, place: Place, error: Error) -> Failure {
        let guess = self.reader.notes.iter().find(|note| note.starts_with("vector:"));
        match (&error, guess) {
            (Error::WrongDimensions { .. }, Some(guess)) => {
                self.source.bad_row(place, format!("{error} ({guess}); see --vector-columns"))
            }
            _ => self.source.bad_row(place, error),
        }
    }
}

fn read(source: &Source, hints: &Hints) -> Outcome<Reader> {
    formats::open(source.path(), &source.hints(hints)).map_err(|error| source.failure(error))
}

fn mismatch(source: &Source, keys: u64, rows: u64) -> Failure {
    let why =
        format!("found {} for {}; there must be one for each", counted(keys, "key"), counted(rows, "row"));
    source.failure(ReadError::file(why))
}
