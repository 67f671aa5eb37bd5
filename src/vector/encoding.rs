//! Between an application's vector and its stored bytes. Every vector is checked here, so that
//! the kernels need not check.

use std::borrow::Cow;

use half::f16;

use super::{Element, Metric, Vector};
use crate::{Error, Result};

/// The longest stored vector.
pub(crate) const MAX_BYTES: usize = 4 << 20;

/// Squares of differences this large, summed over the most dimensions, still fit an `f32`.
const MAX_MAGNITUDE: f32 = 1e15;

pub(crate) fn encode<'a>(
    vector: &'a Vector<'_>,
    element: Element,
    dimensions: usize,
    metric: &Metric,
) -> Result<Cow<'a, [u8]>> {
    let bytes = match (element, vector) {
        (Element::Set, Vector::Set(members)) => sorted(members),
        (Element::Bytes, Vector::U8(bytes)) => Cow::Borrowed(&**bytes),
        (Element::Bits, Vector::U8(bytes)) if bytes.len() * 8 == dimensions => Cow::Borrowed(&**bytes),
        (Element::Bits, Vector::U8(bytes)) => {
            return Err(Error::WrongDimensions { expected: dimensions, found: bytes.len() * 8 });
        }
        (Element::Set, _) => return refuse("expected the `u32` members of a set".into()),
        (Element::Bits | Element::Bytes, _) => return refuse(format!("expected {element} given as `u8`")),
        _ => dense(vector, element, dimensions, metric)?,
    };
    match (bytes.len() > MAX_BYTES, element) {
        (true, Element::Set) => {
            refuse(format!("a set may have {} members, found {}", MAX_BYTES / 4, bytes.len() / 4))
        }
        (true, _) => refuse(format!("the limit is {MAX_BYTES} bytes, found {}", bytes.len())),
        (false, _) => Ok(bytes),
    }
}

/// Borrows where the bytes are aligned, as stored vectors are.
pub(crate) fn decode(bytes: &[u8], element: Element) -> Vector<'_> {
    fn cast<T: bytemuck::Pod>(bytes: &[u8]) -> Cow<'_, [T]> {
        match bytemuck::try_cast_slice(bytes) {
            Ok(values) => Cow::Borrowed(values),
            Err(_) => bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect(),
        }
    }
    match element {
        Element::F32 => Vector::F32(cast(bytes)),
        Element::F16 => Vector::F16(cast(bytes)),
        Element::U8 | Element::Bits | Element::Bytes => Vector::U8(Cow::Borrowed(bytes)),
        Element::I8 => Vector::I8(cast(bytes)),
        Element::Set => Vector::Set(cast(bytes)),
    }
}

fn refuse<T>(message: String) -> Result<T> {
    Err(Error::InvalidVector(message))
}

fn sorted(members: &[u32]) -> Cow<'_, [u8]> {
    if members.is_sorted_by(|a, b| a < b) {
        return Cow::Borrowed(bytemuck::cast_slice(members));
    }
    let mut members = members.to_vec();
    members.sort_unstable();
    members.dedup();
    Cow::Owned(bytemuck::cast_slice(&members).to_vec())
}

fn dense<'a>(
    vector: &'a Vector<'_>,
    element: Element,
    dimensions: usize,
    metric: &Metric,
) -> Result<Cow<'a, [u8]>> {
    let values = match vector {
        Vector::F32(values) => Cow::Borrowed(&**values),
        Vector::F64(values) => Cow::Owned(narrow(values, element)?),
        _ => match vector.to_f32() {
            Some(values) => Cow::Owned(values),
            None => return refuse("expected a dense vector, found a set".into()),
        },
    };
    if values.len() != dimensions {
        return Err(Error::WrongDimensions { expected: dimensions, found: values.len() });
    }
    if let Err(too_large) =
        require(&values, "the limit of magnitude is 1e15", |value| value.abs() <= MAX_MAGNITUDE)
    {
        return require(&values, "every component must be finite", f32::is_finite).and(Err(too_large));
    }
    if *metric == Metric::Chi2 {
        require(&values, "chi2 allows no negative values", |value| value >= 0.0)?;
    }
    let bytes = match (element, vector) {
        (Element::F32, Vector::F32(_))
        | (Element::F16, Vector::F16(_))
        | (Element::U8, Vector::U8(_))
        | (Element::I8, Vector::I8(_)) => Cow::Borrowed(vector.as_bytes()),
        _ => Cow::Owned(convert(&values, element)?),
    };
    if *metric == Metric::Cosine {
        let zero = match element {
            Element::F16 => values.iter().all(|&value| f16::from_f32(value) == f16::ZERO),
            _ => values.iter().all(|&value| value == 0.0),
        };
        if zero {
            return refuse("a zero vector has no direction, so cosine cannot measure it".into());
        }
    }
    Ok(bytes)
}

/// Refuses what rounding would hide from the later checks.
fn narrow(values: &[f64], element: Element) -> Result<Vec<f32>> {
    require(values, "the limit of magnitude is 1e15", |value| {
        !value.is_finite() || (value as f32).is_finite()
    })?;
    if matches!(element, Element::U8 | Element::I8) {
        require(values, &format!("{element} holds whole numbers"), |value| {
            !value.is_finite() || value.fract() == 0.0
        })?;
    }
    Ok(values.iter().map(|&value| value as f32).collect())
}

fn convert(values: &[f32], element: Element) -> Result<Vec<u8>> {
    Ok(match element {
        Element::F16 => {
            require(values, "the limit of magnitude for f16 is 65504", |value| {
                f16::from_f32(value).is_finite()
            })?;
            values.iter().flat_map(|&value| f16::from_f32(value).to_le_bytes()).collect()
        }
        Element::U8 => {
            require(values, "u8 holds whole numbers from 0 to 255", |value| f32::from(value as u8) == value)?;
            values.iter().map(|&value| value as u8).collect()
        }
        Element::I8 => {
            require(values, "i8 holds whole numbers from -128 to 127", |value| {
                f32::from(value as i8) == value
            })?;
            values.iter().map(|&value| (value as i8).cast_unsigned()).collect()
        }
        _ => bytemuck::cast_slice(values).to_vec(),
    })
}

fn require<T: Copy + std::fmt::Debug>(values: &[T], rule: &str, holds: impl Fn(T) -> bool) -> Result<()> {
    // Without an early exit the usual, passing case vectorises.
    if values.iter().fold(true, |all, &value| all & holds(value)) {
        return Ok(());
    }
    let index = values.iter().take_while(|&&value| holds(value)).count();
    refuse(format!("component {index} is {:?}, and {rule}", values[index]))
}
