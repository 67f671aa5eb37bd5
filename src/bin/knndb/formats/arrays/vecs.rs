//! `.fvecs`, `.bvecs` and `.ivecs`: each row is its length, as a little-endian `i32`, then its numbers.

use std::path::Path;

use knndb::{Element, Schema};

use crate::formats::base::{Format, Place, ReadError, Reader, Reading, Result, Row, Rows, Scalar};
use crate::formats::source::{self, Stream};

pub fn open(path: &Path, format: Format, reading: Reading) -> Result<Reader> {
    let (scalar, name) = match format {
        Format::Bvecs => (Scalar::U8, "bvecs"),
        Format::Ivecs => (Scalar::I32, "ivecs"),
        _ => (Scalar::F32, "fvecs"),
    };
    let element = reading.element(scalar.element(), scalar == Scalar::I32).map_err(ReadError::file)?;
    let input = source::stream(path)?;
    let rows = VecsRows { input, scalar, element, length: None, bytes: Vec::new(), number: 0 };
    Ok(Reader::new(element, vec![format!("format: {name}")], rows))
}

struct VecsRows {
    input: Stream,
    scalar: Scalar,
    element: Element,
    /// The length of the first row. Only sets may differ from it.
    length: Option<usize>,
    bytes: Vec<u8>,
    number: u64,
}

impl VecsRows {
    /// Reads the next row's numbers into `bytes`, or returns false at the end.
    fn read(&mut self) -> Result<bool> {
        let mut prefix = [0; 4];
        match source::fill(&mut self.input, &mut prefix)? {
            0 => return Ok(false),
            4 => {}
            _ => return Err(ReadError::file("the file is cut short in this row's length")),
        }
        let claimed = i32::from_le_bytes(prefix);
        let sets = self.element == Element::Set;
        let limit = if sets { Schema::MAX_SET_MEMBERS } else { Schema::MAX_DIMENSIONS };
        let Some(length) = usize::try_from(claimed).ok().filter(|&length| length <= limit) else {
            return Err(ReadError::file(format!("expected a length of at most {limit}, found {claimed}")));
        };
        let first = *self.length.get_or_insert(length);
        if length != first && !sets {
            return Err(ReadError::file(format!(
                "expected {first} numbers, as in the first row, found {length}"
            )));
        }
        self.bytes.resize(length * self.scalar.size(), 0);
        let (found, expected) = (source::fill(&mut self.input, &mut self.bytes)?, self.bytes.len());
        if found < expected {
            return Err(ReadError::file(format!(
                "the file is cut short: expected {expected} bytes, found {found}"
            )));
        }
        Ok(true)
    }
}

impl Rows for VecsRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        self.number += 1;
        let place = Place::Row(self.number);
        if !self.read().map_err(|error| error.near(place))? {
            return Ok(None);
        }
        let vector =
            self.scalar.decode(&self.bytes, self.element).map_err(|why| ReadError::at(place, why))?;
        Ok(Some(Row::new(place, None, vector)))
    }
}
