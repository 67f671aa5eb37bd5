//! The items of an array one at a time: keys, and the parts of a sparse matrix.

use std::io::{BufRead, Read};

use knndb::Key;

use super::array::{Array, Dtype};
use crate::formats::base::limits::check_claimed_rows;
use crate::formats::base::{KeyList, Place, ReadError, Result, Scalar, float_key, integer_key};
use crate::formats::source::{self, Stream};

/// The most bytes of one text.
const MAX_TEXT_BYTES: usize = 1 << 20;

pub struct Items {
    input: Stream,
    array: Array,
    length: u64,
    index: u64,
    /// The current item, little-endian.
    bytes: Vec<u8>,
}

impl Items {
    /// The array is a list, a column or one value.
    pub fn new(array: &Array, input: Stream) -> Result<Self> {
        let length = array.list_length().or(if array.shape.is_empty() { Some(1) } else { None });
        let length =
            length.ok_or_else(|| ReadError::file(format!("expected a list, found {}", array.describe())))?;
        Ok(Self { input, array: array.clone(), length, index: 0, bytes: Vec::new() })
    }

    pub fn keys(array: &Array, input: Stream) -> Result<Self> {
        let items = Self::new(array, input)?;
        check_claimed_rows(items.length)?;
        Ok(items)
    }

    fn error(&self, why: &str) -> ReadError {
        ReadError::file(format!("the array {} {why}", self.array.describe()))
    }

    /// Reads the next item into `bytes`, or returns false at the end.
    fn advance(&mut self) -> Result<bool> {
        if self.index == self.length {
            // This also lets an archive verify its checksum.
            return if self.input.fill_buf()?.is_empty() {
                Ok(false)
            } else {
                Err(self.error("has more data after it"))
            };
        }
        let (size, swapped) = match &self.array.dtype {
            Dtype::Number { scalar, big_endian } => {
                (scalar.size(), if *big_endian { scalar.size() } else { 1 })
            }
            Dtype::Wide { characters, big_endian } => {
                (characters.saturating_mul(4), if *big_endian { 4 } else { 1 })
            }
            Dtype::Narrow { bytes } => (*bytes, 1),
            #[cfg(feature = "hdf5")]
            Dtype::Counted => {
                let mut length = [0; 4];
                self.input.read_exact(&mut length)?;
                (u32::from_le_bytes(length) as usize, 1)
            }
            Dtype::Unread(why) => return Err(self.error(&format!("cannot be read: {why}"))),
        };
        if size > MAX_TEXT_BYTES {
            return Err(self.error(&format!("has texts longer than the limit of {MAX_TEXT_BYTES} bytes")));
        }
        self.bytes.resize(size, 0);
        if source::fill(self.input.by_ref(), &mut self.bytes)? < size {
            return Err(self.error("is cut short"));
        }
        for unit in self.bytes.chunks_exact_mut(swapped) {
            unit.reverse();
        }
        self.index += 1;
        Ok(true)
    }

    pub fn next_number(&mut self) -> Result<Option<f64>> {
        match (self.advance()?, &self.array.dtype) {
            (false, _) => Ok(None),
            (true, Dtype::Number { scalar, .. }) => Ok(Some(scalar.number(&self.bytes))),
            (true, _) => Err(self.error("holds text where numbers were expected")),
        }
    }

    /// A position or a size, which must be there.
    pub fn next_count(&mut self) -> Result<u64> {
        match self.next_number()? {
            Some(number @ 0.0..) if number.fract() == 0.0 => Ok(number as u64),
            Some(number) => Err(self.error(&format!("holds {number} where a count was expected"))),
            None => Err(self.error("is too short")),
        }
    }

    fn key(&self) -> Result<Key, String> {
        let text = match self.array.dtype {
            Dtype::Number { scalar, .. } => {
                let digits = match scalar {
                    Scalar::F64 => f64::MANTISSA_DIGITS,
                    Scalar::F32 => f32::MANTISSA_DIGITS,
                    Scalar::F16 => half::f16::MANTISSA_DIGITS,
                    _ => half::bf16::MANTISSA_DIGITS,
                };
                return match scalar.integer(&self.bytes) {
                    Some(number) => Ok(integer_key(number)),
                    None => float_key(scalar.number(&self.bytes), digits),
                };
            }
            Dtype::Wide { .. } => self
                .bytes
                .as_chunks::<4>()
                .0
                .iter()
                .map(|code| char::from_u32(u32::from_le_bytes(*code)))
                .collect(),
            _ => String::from_utf8(self.bytes.clone()).ok(),
        };
        let text: String = text.ok_or("the key is not valid Unicode")?;
        Ok(Key::Text(text.trim_end_matches('\0').to_owned()))
    }
}

impl KeyList for Items {
    fn next_key(&mut self) -> Result<Option<Key>> {
        if !self.advance()? {
            return Ok(None);
        }
        self.key().map(Some).map_err(|why| ReadError::at(Place::Row(self.index), why))
    }
}
