//! `.fbin` and its kin: the counts of rows and dimensions, as little-endian `u32`, then the rows.

use std::path::Path;

use super::array::{Array, Dtype};
use super::dense::Matrix;
use crate::formats::base::{Format, ReadError, Reader, Reading, Result, Scalar};
use crate::formats::source;

const HEADER_BYTES: u64 = 8;

fn shape(header: &[u8]) -> Vec<u64> {
    header.as_chunks::<4>().0.iter().take(2).map(|count| u32::from_le_bytes(*count).into()).collect()
}

/// The bytes of each number, if a file that starts so and has this size could be of this family.
pub fn number_size(start: &[u8], file_bytes: u64) -> Option<u64> {
    let [rows @ (1..), dimensions @ (1..)] = shape(start)[..] else { return None };
    [1, 2, 4]
        .into_iter()
        .find(|size| (rows * dimensions).checked_mul(*size) == file_bytes.checked_sub(HEADER_BYTES))
}

pub fn open(path: &Path, format: Format, reading: Reading) -> Result<Reader> {
    let scalar = match format {
        Format::F16bin => Scalar::F16,
        Format::U8bin => Scalar::U8,
        Format::I8bin => Scalar::I8,
        Format::Ibin => Scalar::I32,
        _ => Scalar::F32,
    };
    let (mut stream, mut header) = (source::stream(path)?, [0; HEADER_BYTES as usize]);
    if source::fill(&mut stream, &mut header)? < header.len() {
        return Err(ReadError::file("the file is cut short in its counts of rows and dimensions"));
    }
    let (shape, dtype, type_name) = (shape(&header), Dtype::little(scalar), format.name());
    let array = Array { name: String::new(), shape, dtype, type_name, by_column: false };
    let matrix = Matrix::of(&array, reading)?;
    if let Some(size) = source::plain_size(path)? {
        matrix.check_size(size.saturating_sub(HEADER_BYTES))?;
    }
    let note = format!("format: {} of {}", array.type_name, array.sizes());
    Ok(Reader::new(matrix.element, vec![note], matrix.rows_of_stream(stream)?))
}
