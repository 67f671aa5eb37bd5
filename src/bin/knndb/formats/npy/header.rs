//! The header of an `.npy` file: a Python dictionary of `descr`, `fortran_order` and `shape`.

use std::io::Read;

use knndb::Schema;

use super::super::numbers::Scalar;
use super::super::{MAX_ROWS, ReadError, Result, excerpt, source};
use super::MAGIC;

const MAX_HEADER_BYTES: usize = 1 << 16;

pub struct Header {
    pub descr: String,
    pub scalar: Scalar,
    pub big_endian: bool,
    pub fortran_order: bool,
    pub rows: u64,
    pub columns: usize,
    /// Where the numbers start in the file.
    pub data_offset: u64,
}

impl Header {
    pub fn read(input: &mut impl Read) -> Result<Self> {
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
        let length =
            take(length_bytes)?.iter().rev().fold(0, |length, &byte| length << 8 | usize::from(byte));
        if length > MAX_HEADER_BYTES {
            return Err(ReadError::file(format!(
                "the header claims {length} bytes; the limit is {MAX_HEADER_BYTES}"
            )));
        }
        let text = String::from_utf8_lossy(&take(length)?).replace('"', "'");
        Self::parse(&text, (8 + length_bytes + length) as u64).map_err(ReadError::file)
    }

    fn parse(text: &str, data_offset: u64) -> Result<Self, String> {
        let malformed = || format!("cannot understand the .npy header {}", excerpt(text));
        let field = |name: &str| {
            let value = text.split_once(name).and_then(|(_, rest)| rest.trim_start().strip_prefix(':'));
            value.map(str::trim_start).ok_or_else(malformed)
        };
        let (descr, _) = (field("'descr'")?.strip_prefix('\'').and_then(|rest| rest.split_once('\'')))
            .ok_or("the array has named fields; save a plain two-dimensional array of numbers")?;
        let fortran_order = match field("'fortran_order'")? {
            value if value.starts_with("True") => true,
            value if value.starts_with("False") => false,
            _ => return Err(malformed()),
        };
        let (shape, _) =
            field("'shape'")?.strip_prefix('(').and_then(|s| s.split_once(')')).ok_or_else(malformed)?;
        let sizes = shape.split(',').map(|size| size.trim().trim_end_matches('L')).filter(|s| !s.is_empty());
        let sizes: Vec<u64> = sizes.map(str::parse).collect::<Result<_, _>>().map_err(|_| malformed())?;
        let scalar = scalar(descr)?;
        let (rows, columns) = match sizes[..] {
            [columns] => (1, columns),
            [rows, columns] => (rows, columns),
            _ => {
                return Err(format!("expected shape (rows, dimensions), found ({shape}); reshape the array"));
            }
        };
        if rows > MAX_ROWS {
            return Err(format!("the header claims {rows} rows; the limit is {MAX_ROWS}"));
        }
        if !(1..=Schema::MAX_DIMENSIONS as u64).contains(&columns) {
            return Err(format!("expected 1 to {} numbers a row, found {columns}", Schema::MAX_DIMENSIONS));
        }
        let (big_endian, columns) = (descr.starts_with('>'), columns as usize);
        Ok(Self { descr: descr.to_owned(), scalar, big_endian, fortran_order, rows, columns, data_offset })
    }

    pub fn row_bytes(&self) -> usize {
        self.columns * self.scalar.size()
    }
}

fn scalar(descr: &str) -> Result<Scalar, String> {
    Ok(match descr.trim_start_matches(['<', '>', '|', '=']) {
        "b1" | "?" => Scalar::Bool,
        "u1" => Scalar::U8,
        "i1" => Scalar::I8,
        "u2" => Scalar::U16,
        "i2" => Scalar::I16,
        "u4" => Scalar::U32,
        "i4" => Scalar::I32,
        "u8" => Scalar::U64,
        "i8" => Scalar::I64,
        "f2" => Scalar::F16,
        "f4" => Scalar::F32,
        "f8" => Scalar::F64,
        "O" => return Err("the array holds pickled Python objects; save numpy.stack(array) instead".into()),
        _ => {
            let found = excerpt(descr);
            return Err(format!(
                "expected real numbers of at most 64 bits, found dtype {found}; use astype('float32')"
            ));
        }
    })
}
