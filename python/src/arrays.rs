//! Keys, vectors and hits between NumPy's arrays and the library's types.

use std::borrow::Cow;

use knndb::{Hit, Item, Key, KeyKind, Schema, Vector};
use numpy::{
    Element, IntoPyArray, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArrayDyn,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyInt, PyString};

use crate::failure::{Failure, Outcome, invalid};

pub type Object<'py> = Bound<'py, PyAny>;

/// Borrowed arrays of vectors: one or a matrix of them, in C order; or the members of sets, and where each starts.
pub enum Arrays<'py> {
    F32(PyReadonlyArrayDyn<'py, f32>),
    F64(PyReadonlyArrayDyn<'py, f64>),
    /// As bit patterns.
    F16(PyReadonlyArrayDyn<'py, u16>),
    U8(PyReadonlyArrayDyn<'py, u8>),
    I8(PyReadonlyArrayDyn<'py, i8>),
    Sets(PyReadonlyArray1<'py, u32>, PyReadonlyArray1<'py, usize>),
}

impl<'py> Arrays<'py> {
    pub fn borrow(object: &Object<'py>) -> PyResult<Self> {
        Ok(if let Ok(array) = object.cast::<PyArrayDyn<f32>>() {
            Self::F32(array.try_readonly()?)
        } else if let Ok(array) = object.cast::<PyArrayDyn<f64>>() {
            Self::F64(array.try_readonly()?)
        } else if let Ok(array) = object.cast::<PyArrayDyn<u16>>() {
            Self::F16(array.try_readonly()?)
        } else if let Ok(array) = object.cast::<PyArrayDyn<u8>>() {
            Self::U8(array.try_readonly()?)
        } else if let Ok(array) = object.cast::<PyArrayDyn<i8>>() {
            Self::I8(array.try_readonly()?)
        } else {
            let (members, starts) = object.extract()?;
            Self::Sets(members, starts)
        })
    }

    /// The same memory, in a form that needs no GIL.
    pub fn rows(&self) -> PyResult<Rows<'_>> {
        fn dense<'a, T: Element + Clone>(
            array: &'a PyReadonlyArrayDyn<'_, T>,
            case: fn(Cow<'a, [T]>) -> Vector<'a>,
        ) -> PyResult<Rows<'a>> {
            let (count, width) = match *array.shape() {
                [width] => (1, width),
                [count, width] if array.is_c_contiguous() => (count, width),
                _ => return Err(invalid(array.py(), "expected a vector, or a matrix in C order")),
            };
            Ok(Rows::Dense { values: case(array.as_slice()?.into()), count, width })
        }
        match self {
            Self::F32(array) => dense(array, Vector::F32),
            Self::F64(array) => dense(array, Vector::F64),
            Self::F16(array) => dense(array, Vector::F16),
            Self::U8(array) => dense(array, Vector::U8),
            Self::I8(array) => dense(array, Vector::I8),
            Self::Sets(members, starts) => {
                Ok(Rows::Sets { members: members.as_slice()?, starts: starts.as_slice()? })
            }
        }
    }
}

pub enum Rows<'a> {
    Dense { values: Vector<'a>, count: usize, width: usize },
    Sets { members: &'a [u32], starts: &'a [usize] },
}

impl Rows<'_> {
    pub fn count(&self) -> usize {
        match self {
            Self::Dense { count, .. } => *count,
            Self::Sets { starts, .. } => starts.len().saturating_sub(1),
        }
    }

    pub fn get(&self, row: usize) -> Vector<'_> {
        match self {
            Self::Sets { members, starts } => members[starts[row]..starts[row + 1]].into(),
            Self::Dense { values, width, .. } => {
                let part = row * width..(row + 1) * width;
                match values {
                    Vector::F32(values) => values[part].into(),
                    Vector::F64(values) => Vector::F64(values[part].into()),
                    Vector::F16(values) => Vector::F16(values[part].into()),
                    Vector::U8(values) => values[part].into(),
                    Vector::I8(values) => values[part].into(),
                    _ => unreachable!("`Arrays::rows` makes no other case"),
                }
            }
        }
    }
}

/// From a `str`, or an `int` that fits.
pub fn key_from(object: &Object<'_>) -> PyResult<Key> {
    let Ok(text) = object.cast::<PyString>() else { return Ok(Key::Integer(object.extract()?)) };
    let refuse = |why: String| invalid(object.py(), &format!("invalid key: {why}"));
    let text = text.to_str().map_err(|error| refuse(error.to_string()))?;
    if text.len() > Schema::MAX_KEY_BYTES {
        return Err(refuse(format!("the limit is {} bytes, found {}", Schema::MAX_KEY_BYTES, text.len())));
    }
    Ok(text.into())
}

/// From an array of `uint64`, or of `str` objects.
pub fn keys_from(object: &Object<'_>) -> PyResult<Vec<Key>> {
    match object.cast::<PyArray1<u64>>() {
        Ok(numbers) => Ok(numbers.try_readonly()?.as_slice()?.iter().map(Key::from).collect()),
        Err(_) => object.try_iter()?.map(|key| key_from(&key?)).collect(),
    }
}

pub fn kind_of(key: &Key) -> KeyKind {
    if key.as_text().is_some() { KeyKind::Text } else { KeyKind::Integer }
}

pub fn key_object<'py>(py: Python<'py>, key: &Key) -> Object<'py> {
    match key.as_integer() {
        Some(number) => PyInt::new(py, number).into_any(),
        None => PyString::new(py, &key.to_string()).into_any(),
    }
}

/// The key, the bytes of the vector, and the payload.
pub type ItemParts<'py> = (Object<'py>, Bound<'py, PyArray1<u8>>, Option<Bound<'py, PyBytes>>);

pub fn item_parts<'py>(py: Python<'py>, item: &Item) -> ItemParts<'py> {
    let payload = item.payload.as_ref().map(|payload| PyBytes::new(py, payload));
    (key_object(py, &item.key), PyArray1::from_slice(py, item.vector.as_bytes()), payload)
}

/// Keys on their way into an array. One of the two stays empty.
pub struct KeyColumn {
    kind: KeyKind,
    numbers: Vec<u64>,
    texts: Vec<String>,
}

impl KeyColumn {
    pub fn new(kind: KeyKind) -> Self {
        Self { kind, numbers: Vec::new(), texts: Vec::new() }
    }

    pub fn of(kind: KeyKind, keys: impl IntoIterator<Item = Key>) -> Self {
        let mut column = Self::new(kind);
        for key in keys {
            column.push(key);
        }
        column
    }

    pub fn push(&mut self, key: Key) {
        match key {
            Key::Text(text) => self.texts.push(text),
            _ => self.numbers.extend(key.as_integer()),
        }
    }

    pub fn into_array(self, py: Python<'_>) -> Object<'_> {
        if self.kind == KeyKind::Integer {
            return array_of(py, self.numbers);
        }
        let texts: Vec<_> =
            self.texts.iter().map(|text| PyString::new(py, text).into_any().unbind()).collect();
        texts.into_pyarray(py).into_any()
    }
}

/// Hits on their way into two flat arrays.
pub struct HitColumns {
    keys: KeyColumn,
    distances: Vec<f32>,
}

impl HitColumns {
    pub fn new(kind: KeyKind) -> Self {
        Self { keys: KeyColumn::new(kind), distances: Vec::new() }
    }

    pub fn of(kind: KeyKind, hits: Vec<Hit>) -> Outcome<Self> {
        let mut columns = Self::new(kind);
        columns.reserve(hits.len())?;
        columns.extend(hits);
        Ok(columns)
    }

    pub fn reserve(&mut self, more: usize) -> Outcome<()> {
        reserve(&mut self.distances, more)?;
        match self.keys.kind {
            KeyKind::Integer => reserve(&mut self.keys.numbers, more),
            _ => reserve(&mut self.keys.texts, more),
        }
    }

    pub fn extend(&mut self, hits: Vec<Hit>) {
        for hit in hits {
            self.keys.push(hit.key);
            self.distances.push(hit.distance);
        }
    }

    pub fn into_arrays(self, py: Python<'_>) -> (Object<'_>, Object<'_>) {
        (self.keys.into_array(py), array_of(py, self.distances))
    }
}

/// A few values are quicker copied than handed over, which takes a second Python object.
fn array_of<T: Element>(py: Python<'_>, values: Vec<T>) -> Object<'_> {
    const FEW: usize = 512;
    let array = if values.len() <= FEW { PyArray1::from_slice(py, &values) } else { values.into_pyarray(py) };
    array.into_any()
}

/// Fails where growing would abort the process.
pub fn reserve<T>(values: &mut Vec<T>, more: usize) -> Outcome<()> {
    values.try_reserve(more).map_err(|_| Failure::TooLarge)
}
