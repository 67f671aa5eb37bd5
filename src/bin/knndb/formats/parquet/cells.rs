//! The decoder's values as cells. Dates and times become text.

use std::sync::Arc;

use parquet::basic::{ConvertedType, LogicalType, Type as Physical};
use parquet::errors::Result;
use parquet::record::Field;
use parquet::schema::types::{Type, TypePtr};

use crate::formats::columns::cell::Cell;

/// `declared` is the value's type in the file's own schema, which alone tells a UUID from other bytes.
pub fn cell(field: &Field, declared: Option<&Type>) -> Cell {
    match *field {
        Field::Null => Cell::Null,
        Field::Bool(flag) => Cell::Bool(flag),
        Field::Byte(number) => Cell::Integer(number.into()),
        Field::Short(number) => Cell::Integer(number.into()),
        Field::Int(number) => Cell::Integer(number.into()),
        Field::Long(number) => Cell::Integer(number.into()),
        Field::UByte(number) => Cell::Integer(number.into()),
        Field::UShort(number) => Cell::Integer(number.into()),
        Field::UInt(number) => Cell::Integer(number.into()),
        Field::ULong(number) => Cell::Integer(number.into()),
        Field::Float16(number) => Cell::Single(number.into()),
        Field::Float(number) => Cell::Single(number),
        Field::Double(number) => Cell::Double(number),
        Field::Decimal(_) => Cell::Decimal(field.to_string()),
        Field::Str(ref text) => Cell::Text(text.clone()),
        Field::Bytes(ref bytes) => binary(bytes.data(), declared),
        Field::Group(ref group) => {
            let fields = group.get_column_iter();
            Cell::Object(
                fields.map(|(name, field)| (name.clone(), cell(field, member(declared, name)))).collect(),
            )
        }
        Field::ListInternal(ref list) => {
            Cell::List(list.elements().iter().map(|element| cell(element, declared)).collect())
        }
        Field::MapInternal(ref map) => Cell::map(map.entries().iter().map(|(key, value)| {
            (cell(key, member(declared, "key")), cell(value, member(declared, "value")))
        })),
        _ => Cell::Text(field.to_string()),
    }
}

/// The field of this name, looking through the groups of one field that wrap lists and maps.
fn member<'a>(declared: Option<&'a Type>, name: &str) -> Option<&'a Type> {
    let fields = declared.filter(|declared| declared.is_group())?.get_fields();
    match (fields.iter().find(|field| field.name() == name), fields) {
        (Some(field), _) => Some(field),
        (None, [only]) => member(Some(only), name),
        _ => None,
    }
}

fn binary(bytes: &[u8], declared: Option<&Type>) -> Cell {
    let Some(declared) = declared else { return Cell::Bytes(bytes.to_vec()) };
    if declared.is_group()
        && let [only] = declared.get_fields()
    {
        return binary(bytes, Some(only));
    }
    let info = declared.get_basic_info();
    if let (Some(LogicalType::Uuid), Ok(uuid)) = (info.logical_type_ref(), bytes.try_into()) {
        return Cell::uuid(uuid);
    }
    if info.converted_type() == ConvertedType::INTERVAL {
        let parts =
            bytes.as_chunks::<4>().0.iter().map(|part| Cell::Integer(u32::from_le_bytes(*part).into()));
        return Cell::Object(
            ["months", "days", "milliseconds"].map(String::from).into_iter().zip(parts).collect(),
        );
    }
    Cell::Bytes(bytes.to_vec())
}

/// The decoder cannot read intervals, so it is given a schema in which they are plain bytes.
pub fn without_intervals(declared: &TypePtr) -> Result<TypePtr> {
    let info = declared.get_basic_info();
    if declared.is_group() {
        let fields = declared.get_fields().iter().map(without_intervals).collect::<Result<_>>()?;
        return Ok(Arc::new(Type::GroupType { basic_info: info.clone(), fields }));
    }
    if info.converted_type() != ConvertedType::INTERVAL {
        return Ok(declared.clone());
    }
    let bytes = Type::primitive_type_builder(info.name(), Physical::FIXED_LEN_BYTE_ARRAY);
    Ok(Arc::new(bytes.with_length(12).with_repetition(info.repetition()).build()?))
}
