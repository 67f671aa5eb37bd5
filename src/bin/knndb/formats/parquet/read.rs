//! The rows of a Parquet file, a few pages at a time.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;
use std::sync::{Arc, Once};

use base64::prelude::{BASE64_STANDARD, Engine};
use knndb::{Element, Key};
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor, TypePtr};
use serde_json::Value;

use super::super::columns::{Column, Kind, Layout};
use super::super::numbers::Values;
use super::super::{Decimal, Hints, Place, ReadError, Reader, Result, Row, Rows, excerpt, json, source};
use super::records::{Record, Records};
use super::{ELEMENT_ENTRY, limits};

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let file = source::seekable(path)?;
    limits::check_footer(&file)?;
    guarded(|| {
        let reader = SerializedFileReader::new(file.try_clone()?).map_err(undecodable)?;
        limits::check_pages(&file, reader.metadata())?;
        let metadata = reader.metadata().file_metadata();
        let (mut columns, elements) = columns(metadata.schema_descr());
        let range = pandas_index(metadata, &mut columns);
        let layout = Layout::choose(&columns, hints).map_err(ReadError::file)?;
        let range = range.filter(|_| layout.key.is_none() && hints.key_column.is_none());

        let exported = entry(metadata, ELEMENT_ENTRY).and_then(|name| name.parse().ok());
        let first = elements[layout.vector[0]];
        let stored = if layout.vector.iter().all(|&at| elements[at] == first) { first } else { Element::F32 };
        let element =
            hints.reading.element(exported.unwrap_or(stored), layout.listed).map_err(ReadError::file)?;
        let payload_names = layout.payload.iter().map(|&at| columns[at].name.as_str());
        let exported = exported.is_some() && payload_names.eq(["payload", "payload_base64"]);

        let mut notes = vec!["format: Parquet".to_owned()];
        notes.extend(range.map(|_| "key: the data frame's index".to_owned()));
        notes.extend(layout.notes(&columns));
        let claimed = metadata.num_rows() as u64;
        let lists = Some(layout.vector[0]).filter(|&at| layout.listed && layout.key != Some(at));
        let records = Records::new(reader, lists).map_err(undecodable)?;
        let rows = ParquetRows { records, columns, layout, range, element, exported, claimed, count: 0 };
        Ok(Reader { element, notes, rows: Box::new(rows) })
    })
}

/// Runs the decoder, which panics on some damaged files, and makes an error of that.
fn guarded<T>(decode: impl FnOnce() -> Result<T>) -> Result<T> {
    thread_local!(static DECODING: Cell<bool> = const { Cell::new(false) });
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !DECODING.get() {
                usual(info);
            }
        }));
    });
    DECODING.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    DECODING.set(false);
    outcome.unwrap_or_else(|_| {
        Err(ReadError::file("the Parquet file is damaged, or has a type that is not read"))
    })
}

fn undecodable(error: ParquetError) -> ReadError {
    let cause: String = error.to_string().chars().take(200).collect();
    let advice =
        if cause.contains("Disabled feature") { "; write it with snappy, zstd, gzip or lz4" } else { "" };
    ReadError::file(format!("cannot decode the Parquet file ({cause}){advice}"))
}

fn entry<'a>(metadata: &'a FileMetaData, name: &str) -> Option<&'a str> {
    metadata.key_value_metadata()?.iter().find(|entry| entry.key == name)?.value.as_deref()
}

/// The top-level columns, and the element type that suits each.
fn columns(schema: &SchemaDescriptor) -> (Vec<Column>, Vec<Element>) {
    let fields = schema.root_schema().get_fields();
    let mut leaves = vec![Vec::new(); fields.len()];
    for (at, leaf) in schema.columns().iter().enumerate() {
        leaves[schema.get_column_root_idx(at)].push(leaf);
    }
    let describe = |(field, leaves): (&TypePtr, Vec<&Arc<ColumnDescriptor>>)| {
        let element = if let [leaf] = leaves[..] { number_type(leaf) } else { None };
        let kind = match element.map(|_| leaves[0].max_rep_level()) {
            Some(0) if field.is_primitive() => Kind::Number,
            Some(1) => Kind::List,
            _ => Kind::Other,
        };
        (Column::new(field.name(), kind), element.unwrap_or(Element::F32))
    };
    fields.iter().zip(leaves).map(describe).unzip()
}

/// `None` for whatever is not a quantity, such as a timestamp stored as an integer.
fn number_type(leaf: &ColumnDescriptor) -> Option<Element> {
    use ConvertedType::{DECIMAL, INT_8, INT_16, INT_32, INT_64, NONE, UINT_8, UINT_16, UINT_32, UINT_64};
    match (leaf.converted_type(), leaf.logical_type_ref(), leaf.physical_type()) {
        (UINT_8, ..) => Some(Element::U8),
        (INT_8, ..) => Some(Element::I8),
        (_, Some(LogicalType::Float16), _) => Some(Element::F16),
        (INT_16 | INT_32 | INT_64 | UINT_16 | UINT_32 | UINT_64 | DECIMAL, ..)
        | (NONE, None, Physical::INT32 | Physical::INT64 | Physical::FLOAT | Physical::DOUBLE) => {
            Some(Element::F32)
        }
        _ => None,
    }
}

/// Marks the columns that hold a pandas index. An index that is a range has no column; unless it just counts
/// from 0, its start and step are returned.
fn pandas_index(metadata: &FileMetaData, columns: &mut [Column]) -> Option<(i64, i64)> {
    let pandas: Value = serde_json::from_str(entry(metadata, "pandas")?).ok()?;
    let index = pandas["index_columns"].as_array()?;
    for column in columns {
        column.is_index |= index.iter().any(|name| *name == column.name);
    }
    let range = index.first()?;
    let (start, step) = (range["start"].as_i64()?, range["step"].as_i64()?);
    ((start, step) != (0, 1) || range["name"].is_string()).then_some((start, step))
}

struct ParquetRows {
    records: Records,
    columns: Vec<Column>,
    layout: Layout,
    range: Option<(i64, i64)>,
    element: Element,
    /// The payload columns are those of `export`, and hold the payload ready-made.
    exported: bool,
    claimed: u64,
    count: u64,
}

impl Rows for ParquetRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        let place = Place::Row(self.count + 1);
        let row = guarded(|| match self.records.next_record().map_err(undecodable)? {
            Some(record) => self.row(place, &record).map(Some).map_err(ReadError::file),
            None if self.count == self.claimed => Ok(None),
            None => {
                Err(ReadError::file(format!("the rows end here, but the footer claims {}", self.claimed)))
            }
        });
        self.count += u64::from(matches!(row, Ok(Some(_))));
        row.map_err(|error| error.near(place))
    }
}

impl ParquetRows {
    fn row(&self, place: Place, record: &Record) -> Result<Row, String> {
        let Self { columns, layout, .. } = self;
        let mut fields: Vec<&Field> = record.fields.get_column_iter().map(|(_, field)| field).collect();
        let mut values = Values::new(self.element);
        if let Some(list) = &record.floats {
            if !list.complete {
                return Err("the vector is null or empty, or holds a null".into());
            }
            list.numbers.iter().try_for_each(|&number| values.push(number))?;
            // A stand-in keeps the other columns at their positions.
            fields.insert(layout.vector[0], &Field::Null);
        }
        let key = match (layout.key, self.range) {
            (Some(at), _) => Some(key(fields[at])?),
            (None, Some((start, step))) => {
                Some(key(&Field::Long(start.saturating_add(step.saturating_mul(self.count as i64))))?)
            }
            (None, None) => None,
        };
        for &at in layout.vector.iter().filter(|_| record.floats.is_none()) {
            let pushed = match fields[at] {
                Field::ListInternal(list) => {
                    list.elements().iter().try_for_each(|field| push(&mut values, field))
                }
                Field::Str(text) => values.push_list(text),
                field => push(&mut values, field),
            };
            pushed.map_err(|why| format!("in {}: {why}", excerpt(&columns[at].name)))?;
        }
        let payload = match layout.payload[..] {
            [] => None,
            [text, base64] if self.exported => match (fields[text], fields[base64]) {
                (_, Field::Str(base64)) => Some(json::decode_base64(base64)?),
                (Field::Str(text), _) => Some(text.clone().into_bytes()),
                _ => None,
            },
            ref rest => {
                Some(json::object(rest.iter().map(|&at| (&*columns[at].name, to_json(fields[at])))).into())
            }
        };
        Ok(Row { place, key, vector: values.finish(), payload })
    }
}

fn integer(field: &Field) -> Option<i128> {
    Some(match *field {
        Field::Byte(number) => number.into(),
        Field::Short(number) => number.into(),
        Field::Int(number) => number.into(),
        Field::Long(number) => number.into(),
        Field::UByte(number) => number.into(),
        Field::UShort(number) => number.into(),
        Field::UInt(number) => number.into(),
        Field::ULong(number) => number.into(),
        _ => return None,
    })
}

fn key(field: &Field) -> Result<Key, String> {
    match (field, integer(field).map(u64::try_from)) {
        (Field::Str(text), _) => Ok(Key::Text(text.clone())),
        (_, Some(Ok(number))) => Ok(Key::Integer(number)),
        _ => Err(format!(
            "expected a key, which is text or a whole number from 0 up, found {}; choose another with --key-column",
            excerpt(&field.to_string())
        )),
    }
}

fn push(values: &mut Values, field: &Field) -> Result<(), String> {
    match *field {
        Field::Float(number) => values.push(number.into()),
        Field::Double(number) => values.push(number),
        Field::Float16(number) => values.push(number.into()),
        Field::Bool(flag) => values.push(u8::from(flag).into()),
        Field::Decimal(_) => values.push_text(&field.to_string(), Decimal::Point),
        _ => match integer(field) {
            Some(number) => values.push(number as f64),
            None => Err(format!("expected a number, found {}", excerpt(&field.to_string()))),
        },
    }
}

/// Dates, times and decimals become text, and binary values base64.
fn to_json(field: &Field) -> String {
    let float = |text: serde_json::Result<String>| text.unwrap_or_else(|_| "null".into());
    match field {
        Field::Null | Field::Bool(_) => field.to_string(),
        Field::Float16(number) => float(serde_json::to_string(&number.to_f32())),
        Field::Float(number) => float(serde_json::to_string(number)),
        Field::Double(number) => float(serde_json::to_string(number)),
        Field::Str(text) => json::quoted(text),
        Field::Bytes(bytes) => json::quoted(&BASE64_STANDARD.encode(bytes.data())),
        Field::Group(group) => {
            json::object(group.get_column_iter().map(|(name, field)| (&**name, to_json(field))))
        }
        Field::ListInternal(list) => {
            format!("[{}]", Vec::from_iter(list.elements().iter().map(to_json)).join(","))
        }
        Field::MapInternal(map) => {
            let name = |key: &Field| if let Field::Str(text) = key { text.clone() } else { key.to_string() };
            let entries: Vec<_> =
                map.entries().iter().map(|(key, value)| (name(key), to_json(value))).collect();
            json::object(entries.iter().map(|(name, value)| (name.as_str(), value)))
        }
        _ => integer(field).map_or_else(|| json::quoted(&field.to_string()), |number| number.to_string()),
    }
}
