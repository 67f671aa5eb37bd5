//! NumPy's `.npy` files. The header is a Python dictionary of `descr`, `fortran_order` and `shape`.

use std::io::Read;
use std::path::Path;

use super::array::{Array, Dtype};
use super::dense::Matrix;
use super::items::Items;
use crate::formats::base::{KeyList, ReadError, Reader, Reading, Result, Scalar, excerpt};
use crate::formats::npy::MAGIC;
use crate::formats::source;

const MAX_HEADER_BYTES: usize = 1 << 16;

pub fn open(path: &Path, reading: Reading) -> Result<Reader> {
    let mut stream = source::stream(path)?;
    let (array, offset) = read_header(&mut stream)?;
    let matrix = Matrix::of(&array, reading)?;
    let note =
        format!("format: NumPy array of {} x {}, dtype {}", matrix.rows, matrix.columns, array.type_name);
    let (element, size) = (matrix.element, source::plain_size(path)?);
    if let Some(size) = size {
        matrix.check_size(size.saturating_sub(offset))?;
    }
    let rows = if array.by_column && size.is_some() {
        matrix.rows_of_file(source::seekable(path)?, offset)?
    } else {
        matrix.rows_of_stream(stream)?
    };
    Ok(Reader::new(element, vec![note], rows))
}

pub fn open_keys(path: &Path) -> Result<Box<dyn KeyList>> {
    let mut stream = source::stream(path)?;
    let (array, _) = read_header(&mut stream)?;
    Ok(Box::new(Items::keys(&Array { name: "keys".into(), ..array }, stream)?))
}

/// The array, without a name, and where its data start.
pub(super) fn read_header(input: &mut impl Read) -> Result<(Array, u64)> {
    let mut take = |count: usize| {
        let mut bytes = vec![0; count];
        if source::fill(input, &mut bytes)? < count {
            return Err(ReadError::file("the file is cut short in its .npy header"));
        }
        Ok(bytes)
    };
    let length_bytes = match take(8)?.strip_prefix(MAGIC) {
        Some([1, _]) => 2,
        Some([2 | 3, _]) => 4,
        Some(_) => return Err(ReadError::file("expected .npy version 1, 2 or 3")),
        None => return Err(ReadError::file("this is not an .npy file; write it with numpy.save")),
    };
    let length = take(length_bytes)?.iter().rev().fold(0, |length, &byte| length << 8 | usize::from(byte));
    if length > MAX_HEADER_BYTES {
        return Err(ReadError::file(format!(
            "the header claims {length} bytes; the limit is {MAX_HEADER_BYTES}"
        )));
    }
    let text = String::from_utf8_lossy(&take(length)?).replace('"', "'");
    Ok((parse(&text).map_err(ReadError::file)?, (8 + length_bytes + length) as u64))
}

fn parse(text: &str) -> Result<Array, String> {
    let malformed = || format!("cannot understand the .npy header {}", excerpt(text));
    let field = |name: &str| {
        let value = text.split_once(name).and_then(|(_, rest)| rest.trim_start().strip_prefix(':'));
        value.map(str::trim_start).ok_or_else(malformed)
    };
    let (descr, _) =
        field("'descr'")?.strip_prefix('\'').and_then(|rest| rest.split_once('\'')).unwrap_or_default();
    let by_column = match field("'fortran_order'")? {
        value if value.starts_with("True") => true,
        value if value.starts_with("False") => false,
        _ => return Err(malformed()),
    };
    let (shape, _) =
        field("'shape'")?.strip_prefix('(').and_then(|s| s.split_once(')')).ok_or_else(malformed)?;
    let sizes = shape.split(',').map(|size| size.trim().trim_end_matches('L')).filter(|s| !s.is_empty());
    let shape = sizes.map(str::parse).collect::<Result<Vec<u64>, _>>().map_err(|_| malformed())?;
    Ok(Array { name: String::new(), shape, dtype: dtype(descr), type_name: descr.to_owned(), by_column })
}

fn dtype(descr: &str) -> Dtype {
    let (code, big_endian) = (descr.trim_start_matches(['<', '>', '|', '=']), descr.starts_with('>'));
    let width = |letter| code.strip_prefix(letter)?.parse().ok();
    if let Some(characters) = width('U') {
        return Dtype::Wide { characters, big_endian };
    }
    if let Some(bytes) = width('S') {
        return Dtype::Narrow { bytes };
    }
    if let Some(scalar) = Scalar::coded(code) {
        return Dtype::Number { scalar, big_endian };
    }
    Dtype::Unread(match code {
        "" => "the array has named fields; save a plain two-dimensional array of numbers".into(),
        "O" => "the array holds pickled Python objects; save numpy.stack(array) for vectors, or \
                array.astype(str) for keys"
            .into(),
        _ => format!(
            "expected real numbers of at most 64 bits, found dtype {}; use astype('float32')",
            excerpt(descr)
        ),
    })
}
