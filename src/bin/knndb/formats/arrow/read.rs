//! The rows of an Arrow file, a batch after another.

use std::path::Path;
use std::rc::Rc;

use knndb::Element;
use polars_arrow_format::ipc::{DictionaryBatchRef, MessageHeaderRef};

use super::batch::{Allowance, Array, Dictionaries, Parts};
use super::buffer;
use super::messages::{Message, Messages, damaged, present, size};
use super::schema::{self, Field, Meaning, Type};
use crate::formats::base::limits::{check_claimed_rows, check_unpacked};
use crate::formats::base::{Hints, Place, Reader, Result, Scalar};
use crate::formats::columns::cell::Cell;
use crate::formats::columns::typed::{ELEMENT_ENTRY, Records, Table};
use crate::formats::columns::{Column, Kind, Numbers};
use crate::formats::source;

/// The most parts that a dictionary may come in. Each may hold a temporary file open.
const MAX_DICTIONARY_PARTS: usize = 500;

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let messages = Messages::open(source::seekable(path)?)?;
    let stored = messages.schema()?;
    let fields = schema::fields(stored)?;
    let entry = |name| schema::entry(stored.custom_metadata()?, name);
    let (pandas, exported) = (entry("pandas")?, entry(ELEMENT_ENTRY)?);
    check_claims(messages.clone())?;

    let columns = fields.iter().map(|field| column(field)).collect();
    let mut batches = Batches {
        messages,
        fields,
        dictionaries: Dictionaries::new(),
        arrays: Vec::new(),
        rows: 0,
        index: 0,
    };
    let first = batches.next_record().map_err(|error| error.near(Place::Row(1)))?;
    // The first row is given again.
    batches.index = 0;
    Ok(Table { format: "Arrow", columns, first, pandas, exported }.plan(hints)?.reader(batches, hints))
}

fn check_claims(mut messages: Messages) -> Result<()> {
    let (mut rows, mut bytes) = (0_u64, 0_u64);
    while let Some(message) = messages.next_message()? {
        let batch = match message.header()? {
            MessageHeaderRef::RecordBatch(batch) => {
                rows += size(batch.length()?)?;
                batch
            }
            MessageHeaderRef::DictionaryBatch(dictionary) => present(dictionary.data())?,
            _ => return Err(damaged("it holds something other than a table")),
        };
        bytes = bytes.saturating_add(buffer::unpacked_bytes(&messages, &message, batch)?);
        check_claimed_rows(rows)?;
        check_unpacked(bytes, messages.file_bytes)?;
    }
    Ok(())
}

fn column(field: &Field) -> (Column, Element) {
    let (kind, values) = match field.kind {
        Type::List(_) => (Kind::List, &*field.children[0]),
        _ => (Kind::Number, field),
    };
    let (kind, numbers, element) = match values.kind {
        Type::Fixed { meaning: Meaning::Number(scalar), .. } => {
            let is_float = matches!(scalar, Scalar::F16 | Scalar::F32 | Scalar::F64);
            (kind, if is_float { Numbers::Fractions } else { Numbers::Counts }, scalar.element())
        }
        Type::Fixed { meaning: Meaning::Decimal { .. }, .. } => (kind, Numbers::Fractions, Element::F32),
        _ => (Kind::Other, Numbers::Unknown, Element::F32),
    };
    (Column::new(&field.name, kind, numbers), element)
}

struct Batches {
    messages: Messages,
    fields: Vec<Rc<Field>>,
    dictionaries: Dictionaries,
    /// The current batch.
    arrays: Vec<Array>,
    rows: u64,
    index: u64,
}

impl Batches {
    fn add_dictionary(&mut self, message: &Message, dictionary: DictionaryBatchRef) -> Result<()> {
        let (id, batch) = (dictionary.id()?, present(dictionary.data())?);
        let field =
            encoded_by(&self.fields, id).ok_or_else(|| damaged("a dictionary belongs to no column"))?;
        let buffers = buffer::buffers(&self.messages, message, batch)?;
        let values = Parts::new(batch, buffers, &self.dictionaries)?.dictionary(&field)?;
        let parts = self.dictionaries.entry(id).or_default();
        if !dictionary.is_delta()? {
            parts.clear();
        }
        if parts.len() == MAX_DICTIONARY_PARTS {
            return Err(damaged(format!(
                "a dictionary has more parts than the limit of {MAX_DICTIONARY_PARTS}"
            )));
        }
        parts.push(Rc::new(values));
        Ok(())
    }
}

fn encoded_by(fields: &[Rc<Field>], dictionary: i64) -> Option<Rc<Field>> {
    fields.iter().find_map(|field| match field.dictionary {
        Some((id, _)) if id == dictionary => Some(field.clone()),
        _ => encoded_by(&field.children, dictionary),
    })
}

impl Records for Batches {
    fn next_record(&mut self) -> Result<Option<Vec<Cell>>> {
        while self.index == self.rows {
            self.arrays.clear();
            (self.rows, self.index) = (0, 0);
            let Some(message) = self.messages.next_message()? else { return Ok(None) };
            match message.header()? {
                MessageHeaderRef::DictionaryBatch(dictionary) => self.add_dictionary(&message, dictionary)?,
                MessageHeaderRef::RecordBatch(batch) => {
                    let mut parts = Parts::new(
                        batch,
                        buffer::buffers(&self.messages, &message, batch)?,
                        &self.dictionaries,
                    )?;
                    self.arrays =
                        self.fields.iter().map(|field| parts.column(field)).collect::<Result<_>>()?;
                    self.rows = size(batch.length()?)?;
                }
                _ => return Err(damaged("it holds something other than a table")),
            }
        }
        let mut allowance = Allowance::of_row();
        let cells =
            self.arrays.iter().map(|array| array.cell(self.index, &mut allowance)).collect::<Result<_>>()?;
        self.index += 1;
        Ok(Some(cells))
    }
}
