//! Values of a fixed size as cells. Dates, times and decimals are spelled as they are from Parquet.

use chrono::DateTime;
use polars_arrow_format::ipc::TimeUnit;

use super::schema::Meaning;
use crate::formats::base::Scalar;
use crate::formats::columns::cell::Cell;

pub fn floats(bytes: &[u8], scalar: Scalar) -> Cell {
    match scalar {
        Scalar::F32 => {
            Cell::Singles(bytes.as_chunks().0.iter().map(|number| f32::from_le_bytes(*number)).collect())
        }
        _ => Cell::Doubles(bytes.as_chunks().0.iter().map(|number| f64::from_le_bytes(*number)).collect()),
    }
}

pub fn fixed(bytes: &[u8], meaning: Meaning) -> Cell {
    match meaning {
        Meaning::Number(Scalar::F64) => Cell::Double(Scalar::F64.number(bytes)),
        Meaning::Number(scalar) => {
            scalar.integer(bytes).map_or_else(|| Cell::Single(scalar.number(bytes) as f32), Cell::Integer)
        }
        Meaning::Decimal { scale } => Cell::Decimal(decimal(signed(bytes), scale)),
        Meaning::Date { per_day } => {
            let days = signed(bytes).div_euclid(per_day.into());
            moment(days * 86_400, TimeUnit::Second, "%Y-%m-%d").unwrap_or(Cell::Integer(days))
        }
        Meaning::Time(unit) | Meaning::Timestamp(unit) => {
            let pattern = match (meaning, unit) {
                (Meaning::Time(_), TimeUnit::Microsecond) => "%H:%M:%S%.6f",
                (Meaning::Time(_), _) => "%H:%M:%S%.3f",
                (_, TimeUnit::Microsecond) => "%Y-%m-%d %H:%M:%S%.6f %:z",
                _ => "%Y-%m-%d %H:%M:%S%.3f %:z",
            };
            moment(signed(bytes), unit, pattern).unwrap_or(Cell::Integer(signed(bytes)))
        }
        Meaning::Duration => Cell::Integer(signed(bytes)),
        Meaning::Uuid => bytes.try_into().map_or_else(|_| Cell::Bytes(bytes.to_vec()), Cell::uuid),
        Meaning::Bytes => Cell::Bytes(bytes.to_vec()),
    }
}

/// A little-endian integer of up to 16 bytes.
fn signed(bytes: &[u8]) -> i128 {
    let mut wide = [if bytes.last() >= Some(&0x80) { 0xff } else { 0 }; 16];
    wide[..bytes.len()].copy_from_slice(bytes);
    i128::from_le_bytes(wide)
}

/// `None` for nanoseconds, which stay integers, and past the calendar's end.
fn moment(count: i128, unit: TimeUnit, pattern: &str) -> Option<Cell> {
    let count = i64::try_from(count).ok()?;
    let moment = match unit {
        TimeUnit::Second => DateTime::from_timestamp(count, 0),
        TimeUnit::Millisecond => DateTime::from_timestamp_millis(count),
        TimeUnit::Microsecond => DateTime::from_timestamp_micros(count),
        TimeUnit::Nanosecond => None,
    };
    Some(Cell::Text(moment?.format(pattern).to_string()))
}

fn decimal(unscaled: i128, scale: i32) -> String {
    let places = scale.unsigned_abs() as usize;
    if scale <= 0 {
        return format!("{unscaled}{}", "0".repeat(if unscaled == 0 { 0 } else { places }));
    }
    let digits = format!("{:0width$}", unscaled.unsigned_abs(), width = places + 1);
    let (whole, fraction) = digits.split_at(digits.len() - places);
    format!("{}{whole}.{fraction}", if unscaled < 0 { "-" } else { "" })
}
