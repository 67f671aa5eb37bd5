//! Items and edges as Parquet, a bounded row group at a time.

use std::io::{self, Write};
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use knndb::{Element, Item, Key, KeyKind, Schema, Vector};
use parquet::basic::Compression;
use parquet::column::writer::ColumnWriter;
use parquet::data_type::{ByteArray, FixedLenByteArray};
use parquet::errors::Result;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::formats::columns::typed::ELEMENT_ENTRY;

const ROW_GROUP_BYTES: usize = 32 << 20;

/// Writes the columns `key`, `vector`, `payload` (when it is text) and `payload_base64` (when it is not).
pub struct ItemWriter<W: Write + Send>(Table<W, 4>);

impl<W: Write + Send> ItemWriter<W> {
    pub fn new(out: W, schema: &Schema) -> io::Result<Self> {
        let number = match schema.element {
            Element::F32 => "float element",
            Element::F16 => "fixed_len_byte_array(2) element (FLOAT16)",
            Element::I8 => "int32 element (INTEGER(8,true))",
            Element::Set => "int32 element (INTEGER(32,false))",
            _ => "int32 element (INTEGER(8,false))",
        };
        let columns = format!(
            "{} required group vector (LIST) {{ repeated group list {{ required {number}; }} }}
             optional binary payload (STRING); optional binary payload_base64 (STRING);",
            key_column("key", schema.key_kind)
        );
        let element = KeyValue::new(ELEMENT_ENTRY.into(), schema.element.to_string());
        Ok(Self(Table::new(out, &columns, Some(vec![element]))?))
    }

    pub fn write(&mut self, item: &Item) -> io::Result<()> {
        let [key, vector, text, base64] = &mut self.0.columns;
        key.push_key(&item.key);
        vector.push_vector(&item.vector);
        let payload = item.payload.as_deref().map(|bytes| std::str::from_utf8(bytes).map_err(|_| bytes));
        text.push_optional(payload.and_then(Result::ok));
        base64.push_optional(
            payload.and_then(Result::err).map(|bytes| BASE64_STANDARD.encode(bytes)).as_deref(),
        );
        Ok(self.0.end_row()?)
    }

    pub fn finish(self) -> io::Result<()> {
        Ok(self.0.finish()?)
    }
}

/// Writes the columns `key`, `neighbor` and `distance`.
pub struct EdgeWriter<W: Write + Send>(Table<W, 3>);

impl<W: Write + Send> EdgeWriter<W> {
    pub fn new(out: W, keys: KeyKind) -> io::Result<Self> {
        let columns = key_column("key", keys) + &key_column("neighbor", keys) + "required float distance;";
        Ok(Self(Table::new(out, &columns, None)?))
    }

    pub fn write(&mut self, key: &Key, neighbor: &Key, distance: f32) -> io::Result<()> {
        let [keys, neighbors, distances] = &mut self.0.columns;
        keys.push_key(key);
        neighbors.push_key(neighbor);
        distances.floats.push(distance);
        Ok(self.0.end_row()?)
    }

    pub fn finish(self) -> io::Result<()> {
        Ok(self.0.finish()?)
    }
}

fn key_column(name: &str, kind: KeyKind) -> String {
    match kind {
        KeyKind::Integer => format!("required int64 {name} (INTEGER(64,false));"),
        _ => format!("required binary {name} (STRING);"),
    }
}

/// One column of the row group being gathered. Only the list of its physical type is used.
#[derive(Default)]
struct Pending {
    ints: Vec<i32>,
    longs: Vec<i64>,
    floats: Vec<f32>,
    halves: Vec<FixedLenByteArray>,
    texts: Vec<ByteArray>,
    definitions: Vec<i16>,
    repetitions: Vec<i16>,
    /// Roughly the memory that the column holds.
    bytes: usize,
}

impl Pending {
    fn push_key(&mut self, key: &Key) {
        match key {
            // Parquet keeps unsigned numbers in signed storage.
            Key::Integer(number) => self.longs.push(number.cast_signed()),
            text => self.push_text(text.as_text().unwrap_or_default()),
        }
        self.bytes += 16;
    }

    fn push_text(&mut self, text: &str) {
        self.texts.push(text.into());
        self.bytes += text.len() + 64;
    }

    fn push_optional(&mut self, text: Option<&str>) {
        self.definitions.push(text.is_some().into());
        if let Some(text) = text {
            self.push_text(text);
        }
    }

    fn push_vector(&mut self, vector: &Vector) {
        let count = |column: &Self| column.ints.len() + column.floats.len() + column.halves.len();
        let before = count(self);
        match vector {
            Vector::F16(values) => {
                self.halves.extend(values.iter().map(|bits| bits.to_le_bytes().to_vec().into()));
                self.bytes += values.len() * 64;
            }
            Vector::U8(values) => self.ints.extend(values.iter().map(|&value| i32::from(value))),
            Vector::I8(values) => self.ints.extend(values.iter().map(|&value| i32::from(value))),
            Vector::Set(members) => self.ints.extend(members.iter().map(|member| member.cast_signed())),
            other => self.floats.extend(other.to_f32().unwrap_or_default()),
        }
        // An empty list still takes one entry, at definition level 0.
        let length = count(self) - before;
        self.definitions.extend(std::iter::repeat_n(i16::from(length > 0), length.max(1)));
        self.repetitions.extend((0..length.max(1)).map(|at| i16::from(at > 0)));
        self.bytes += length * 8;
    }

    fn write(&self, writer: &mut ColumnWriter) -> Result<usize> {
        let definitions = Some(&self.definitions[..]).filter(|levels| !levels.is_empty());
        let repetitions = Some(&self.repetitions[..]).filter(|levels| !levels.is_empty());
        match writer {
            ColumnWriter::Int32ColumnWriter(writer) => {
                writer.write_batch(&self.ints, definitions, repetitions)
            }
            ColumnWriter::Int64ColumnWriter(writer) => {
                writer.write_batch(&self.longs, definitions, repetitions)
            }
            ColumnWriter::FloatColumnWriter(writer) => {
                writer.write_batch(&self.floats, definitions, repetitions)
            }
            ColumnWriter::ByteArrayColumnWriter(writer) => {
                writer.write_batch(&self.texts, definitions, repetitions)
            }
            ColumnWriter::FixedLenByteArrayColumnWriter(writer) => {
                writer.write_batch(&self.halves, definitions, repetitions)
            }
            _ => unreachable!("no schema in this file has another type"),
        }
    }
}

struct Table<W: Write + Send, const N: usize> {
    file: SerializedFileWriter<W>,
    columns: [Pending; N],
}

impl<W: Write + Send, const N: usize> Table<W, N> {
    fn new(out: W, columns: &str, metadata: Option<Vec<KeyValue>>) -> Result<Self> {
        let schema = parse_message_type(&format!("message schema {{ {columns} }}"))?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
        let properties = properties.set_key_value_metadata(metadata).build();
        let file = SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties))?;
        Ok(Self { file, columns: std::array::from_fn(|_| Pending::default()) })
    }

    fn pending_bytes(&self) -> usize {
        self.columns.iter().map(|column| column.bytes).sum()
    }

    fn end_row(&mut self) -> Result<()> {
        if self.pending_bytes() >= ROW_GROUP_BYTES { self.write_group() } else { Ok(()) }
    }

    fn write_group(&mut self) -> Result<()> {
        let mut group = self.file.next_row_group()?;
        for column in &mut self.columns {
            if let Some(mut writer) = group.next_column()? {
                std::mem::take(column).write(writer.untyped())?;
                writer.close()?;
            }
        }
        group.close().map(drop)
    }

    fn finish(mut self) -> Result<()> {
        if self.pending_bytes() > 0 {
            self.write_group()?;
        }
        self.file.close().map(drop)
    }
}
