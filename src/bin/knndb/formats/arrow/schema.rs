//! The types of the columns.

use std::rc::Rc;

use polars_arrow_format::ipc::planus::{Result as Decoded, Vector};
use polars_arrow_format::ipc::{
    DateUnit, Endianness, FieldRef, IntRef, IntervalUnit, KeyValueRef, Precision, SchemaRef, TimeUnit,
    TypeRef,
};

use super::messages::{damaged, present, size};
use crate::formats::base::limits::{MAX_COLUMNS, MAX_NESTING};
use crate::formats::base::{ReadError, Result, Scalar, excerpt};

/// What a value of a fixed size stands for.
#[derive(Clone, Copy)]
pub enum Meaning {
    Number(Scalar),
    Decimal { scale: i32 },
    Date { per_day: i64 },
    Time(TimeUnit),
    Timestamp(TimeUnit),
    Duration,
    Uuid,
    Bytes,
}

/// How a column finds the values of varying length that belong to a row.
#[derive(Clone, Copy)]
pub enum Extent {
    /// Offsets of this type.
    Offsets(Scalar),
    /// Every row has this many.
    Fixed(u64),
}

#[derive(Clone, Copy)]
pub enum Type {
    Null,
    Bool,
    Fixed { bytes: usize, meaning: Meaning },
    Binary { offsets: Scalar, is_text: bool },
    BinaryView { is_text: bool },
    List(Extent),
    Map,
    Struct,
}

pub struct Field {
    pub name: String,
    pub kind: Type,
    pub children: Vec<Rc<Field>>,
    /// The id of the dictionary that holds the values, and the type of the positions that the column holds.
    pub dictionary: Option<(i64, Scalar)>,
}

pub type Metadata<'a> = Option<Vector<'a, Decoded<KeyValueRef<'a>>>>;

pub fn entry(metadata: Metadata, name: &str) -> Result<Option<String>> {
    for entry in metadata.into_iter().flatten() {
        let entry = entry?;
        if entry.key()? == Some(name) {
            return Ok(entry.value()?.map(String::from));
        }
    }
    Ok(None)
}

pub fn fields(schema: SchemaRef) -> Result<Vec<Rc<Field>>> {
    if schema.endianness()? != Endianness::Little {
        return Err(ReadError::file("the Arrow file is big-endian; save it as Parquet"));
    }
    let mut allowance = Allowance { fields: MAX_COLUMNS, name_bytes: 32 << 20 };
    present(schema.fields())?.iter().map(|stored| field(stored?, 0, &mut allowance)).collect()
}

/// Parts of a schema may point at one another, so a small one can stand for a vast tree.
struct Allowance {
    fields: usize,
    name_bytes: usize,
}

fn field(stored: FieldRef, depth: usize, allowance: &mut Allowance) -> Result<Rc<Field>> {
    if depth >= MAX_NESTING {
        return Err(ReadError::file(format!("the columns nest deeper than the limit of {MAX_NESTING}")));
    }
    let name = stored.name()?.unwrap_or_default().to_owned();
    let (Some(fields), Some(name_bytes)) =
        (allowance.fields.checked_sub(1), allowance.name_bytes.checked_sub(name.len()))
    else {
        return Err(ReadError::file(format!("more columns than the limit of {MAX_COLUMNS}")));
    };
    *allowance = Allowance { fields, name_bytes };
    let children = stored.children()?.into_iter().flatten().map(|child| field(child?, depth + 1, allowance));
    let children = children.collect::<Result<Vec<_>>>()?;
    let kind = kind(stored, &name)?;
    if matches!(kind, Type::List(_) | Type::Map) && children.len() != 1 {
        return Err(damaged("a list has no single type of member"));
    }
    let dictionary = match stored.dictionary()? {
        Some(encoding) => Some((encoding.id()?, encoding.index_type()?.map_or(Ok(Scalar::I32), integer)?)),
        None => None,
    };
    Ok(Field { name, kind, children, dictionary }.into())
}

fn integer(stored: IntRef) -> Result<Scalar> {
    let code = format!("{}{}", if stored.is_signed()? { 'i' } else { 'u' }, stored.bit_width()? / 8);
    Scalar::coded(&code).ok_or_else(|| damaged("an integer has an odd width"))
}

fn kind(stored: FieldRef, name: &str) -> Result<Type> {
    let fixed = |bytes, meaning| Type::Fixed { bytes, meaning };
    let number = |scalar: Scalar| fixed(scalar.size(), Meaning::Number(scalar));
    Ok(match present(stored.type_())? {
        TypeRef::Null(_) => Type::Null,
        TypeRef::Bool(_) => Type::Bool,
        TypeRef::Int(stored) => number(integer(stored)?),
        TypeRef::FloatingPoint(stored) => number(match stored.precision()? {
            Precision::Half => Scalar::F16,
            Precision::Single => Scalar::F32,
            Precision::Double => Scalar::F64,
        }),
        TypeRef::Decimal(stored) => match (stored.bit_width()?, stored.scale()?) {
            (bits @ (32 | 64 | 128), scale @ -100..=100) => {
                fixed(bits as usize / 8, Meaning::Decimal { scale })
            }
            _ => fixed(32, Meaning::Bytes),
        },
        TypeRef::Date(stored) => match stored.unit()? {
            DateUnit::Day => fixed(4, Meaning::Date { per_day: 1 }),
            DateUnit::Millisecond => fixed(8, Meaning::Date { per_day: 86_400_000 }),
        },
        TypeRef::Time(stored) => {
            fixed(if stored.bit_width()? == 32 { 4 } else { 8 }, Meaning::Time(stored.unit()?))
        }
        TypeRef::Timestamp(stored) => fixed(8, Meaning::Timestamp(stored.unit()?)),
        TypeRef::Duration(_) => fixed(8, Meaning::Duration),
        TypeRef::Interval(stored) => match stored.unit()? {
            IntervalUnit::YearMonth => fixed(4, Meaning::Duration),
            IntervalUnit::DayTime => fixed(8, Meaning::Bytes),
            IntervalUnit::MonthDayNano => fixed(16, Meaning::Bytes),
        },
        TypeRef::FixedSizeBinary(binary) => {
            let extension = entry(stored.custom_metadata()?, "ARROW:extension:name")?;
            let meaning =
                if extension.as_deref() == Some("arrow.uuid") { Meaning::Uuid } else { Meaning::Bytes };
            fixed(size(binary.byte_width()?.into())? as usize, meaning)
        }
        TypeRef::Binary(_) => Type::Binary { offsets: Scalar::I32, is_text: false },
        TypeRef::Utf8(_) => Type::Binary { offsets: Scalar::I32, is_text: true },
        TypeRef::LargeBinary(_) => Type::Binary { offsets: Scalar::I64, is_text: false },
        TypeRef::LargeUtf8(_) => Type::Binary { offsets: Scalar::I64, is_text: true },
        TypeRef::BinaryView(_) => Type::BinaryView { is_text: false },
        TypeRef::Utf8View(_) => Type::BinaryView { is_text: true },
        TypeRef::List(_) => Type::List(Extent::Offsets(Scalar::I32)),
        TypeRef::LargeList(_) => Type::List(Extent::Offsets(Scalar::I64)),
        TypeRef::FixedSizeList(stored) => Type::List(Extent::Fixed(size(stored.list_size()?.into())?)),
        TypeRef::Map(_) => Type::Map,
        TypeRef::Struct(_) => Type::Struct,
        TypeRef::Union(_) | TypeRef::RunEndEncoded(_) | TypeRef::ListView(_) | TypeRef::LargeListView(_) => {
            return Err(ReadError::file(format!(
                "the column {} is a union, a list view or run-end encoded, which are not read; drop or cast \
                 it",
                excerpt(name)
            )));
        }
    })
}
