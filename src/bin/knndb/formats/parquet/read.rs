//! The rows of a Parquet file, a few pages at a time.

use std::fs::File;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use knndb::Element;
use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::ParquetError;
use parquet::file::metadata::FileMetaData;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::serialized_reader::ReadOptionsBuilder;
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor, TypePtr};

use super::cells::without_intervals;
use super::limits;
use super::records::Decoder;
use crate::formats::base::{Hints, Place, ReadError, Reader, Result, guarded};
use crate::formats::columns::cell::Cell;
use crate::formats::columns::typed::{ELEMENT_ENTRY, Records, Table};
use crate::formats::columns::{Column, Kind, Numbers};
use crate::formats::source;

const FORMAT: &str = "Parquet";

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let file = source::seekable(path)?;
    limits::check_footer(&file)?;
    guarded(FORMAT, || {
        let (reader, declared) = file_reader(&file).map_err(undecodable)?;
        limits::check_pages(&file, reader.metadata())?;
        let reader = Rc::new(reader);
        let metadata = reader.metadata().file_metadata();
        let records = |lists| {
            let decoder = Decoder::new(reader.clone(), &declared, lists).map_err(undecodable)?;
            Ok::<_, ReadError>(Counted { decoder, claimed: metadata.num_rows() as u64, count: 0 })
        };

        let columns = columns(metadata.schema_descr());
        let mut first = None;
        if columns.iter().any(|(column, _)| column.kind == Kind::Other) {
            let lists = columns.iter().position(|(column, _)| column.kind == Kind::List);
            first = records(lists)?.next_record().map_err(|error| error.near(Place::Row(1)))?;
        }
        let (pandas, exported) = (entry(metadata, "pandas"), entry(metadata, ELEMENT_ENTRY));
        let plan = Table { format: FORMAT, columns, first, pandas, exported }.plan(hints)?;
        let records = records(plan.list_column())?;
        Ok(plan.reader(records, hints))
    })
}

/// A reader that can decode every column, and the file's own schema.
fn file_reader(file: &File) -> Result<(SerializedFileReader<File>, TypePtr), ParquetError> {
    let reader = SerializedFileReader::new(file.try_clone()?)?;
    let declared = reader.metadata().file_metadata().schema_descr().root_schema_ptr();
    let decodable = without_intervals(&declared)?;
    if decodable == declared {
        return Ok((reader, declared));
    }
    let options = ReadOptionsBuilder::new().with_parquet_schema(Arc::new(SchemaDescriptor::new(decodable)));
    Ok((SerializedFileReader::new_with_options(file.try_clone()?, options.build())?, declared))
}

fn undecodable(error: ParquetError) -> ReadError {
    let cause: String = error.to_string().chars().take(200).collect();
    let advice = if cause.contains("LZO") { "; write it with another codec, such as zstd" } else { "" };
    ReadError::file(format!("cannot decode the Parquet file ({cause}){advice}"))
}

fn entry(metadata: &FileMetaData, name: &str) -> Option<String> {
    metadata.key_value_metadata()?.iter().find(|entry| entry.key == name)?.value.clone()
}

/// The top-level columns, and the element type that suits each.
fn columns(schema: &SchemaDescriptor) -> Vec<(Column, Element)> {
    let fields = schema.root_schema().get_fields();
    let mut leaves = vec![Vec::new(); fields.len()];
    for (at, leaf) in schema.columns().iter().enumerate() {
        leaves[schema.get_column_root_idx(at)].push(leaf);
    }
    let describe = |(field, leaves): (&TypePtr, Vec<&Arc<ColumnDescriptor>>)| {
        let element = if let [leaf] = leaves[..] { number_type(leaf) } else { None };
        let kind = match element.map(|_| leaves[0].max_rep_level()) {
            Some(0) if field.is_primitive() => Kind::Number,
            Some(1) if !is_struct(field) => Kind::List,
            _ => Kind::Other,
        };
        let whole = |leaf: &ColumnDescriptor| {
            matches!(leaf.physical_type(), Physical::INT32 | Physical::INT64)
                && leaf.converted_type() != ConvertedType::DECIMAL
        };
        let numbers = match kind {
            Kind::Other => Numbers::Unknown,
            _ if whole(leaves[0]) => Numbers::Counts,
            _ => Numbers::Fractions,
        };
        (Column::new(field.name(), kind, numbers), element.unwrap_or(Element::F32))
    };
    fields.iter().zip(leaves).map(describe).collect()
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

fn is_struct(field: &TypePtr) -> bool {
    field.is_group() && field.get_basic_info().converted_type() != ConvertedType::LIST
}

/// Records, held to the count in the footer.
struct Counted {
    decoder: Decoder,
    claimed: u64,
    count: u64,
}

impl Records for Counted {
    fn next_record(&mut self) -> Result<Option<Vec<Cell>>> {
        let record = guarded(FORMAT, || self.decoder.next_record().map_err(undecodable))?;
        if record.is_some() {
            self.count += 1;
        } else if self.count != self.claimed {
            return Err(ReadError::file(format!(
                "the rows end here, but the footer claims {}",
                self.claimed
            )));
        }
        Ok(record)
    }
}
