//! Numbers in binary.

use half::{bf16, f16};
use knndb::{Element, Vector};

use super::numbers::Values;

/// The type of a number in a binary file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scalar {
    Bool,
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F16,
    /// The upper half of an `f32`.
    BF16,
    F32,
    F64,
}

impl Scalar {
    /// From NumPy's letter and size, such as `f4`.
    pub fn coded(code: &str) -> Option<Self> {
        Some(match code {
            "b1" | "?" => Self::Bool,
            "u1" => Self::U8,
            "i1" => Self::I8,
            "u2" => Self::U16,
            "i2" => Self::I16,
            "u4" => Self::U32,
            "i4" => Self::I32,
            "u8" => Self::U64,
            "i8" => Self::I64,
            "f2" => Self::F16,
            "f4" => Self::F32,
            "f8" => Self::F64,
            _ => return None,
        })
    }

    pub fn size(self) -> usize {
        match self {
            Self::Bool | Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 | Self::BF16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    pub fn element(self) -> Element {
        match self {
            Self::Bool | Self::U8 => Element::U8,
            Self::I8 => Element::I8,
            Self::F16 => Element::F16,
            _ => Element::F32,
        }
    }

    /// The value of one little-endian integer, or `None` if this is a type of floats.
    pub fn integer(self, bytes: &[u8]) -> Option<i128> {
        let signed = match self {
            Self::Bool | Self::U8 | Self::U16 | Self::U32 | Self::U64 => false,
            Self::I8 | Self::I16 | Self::I32 | Self::I64 => true,
            Self::F16 | Self::BF16 | Self::F32 | Self::F64 => return None,
        };
        let negative = signed && bytes[self.size() - 1] >= 0x80;
        let mut wide = [if negative { 0xff } else { 0 }; 16];
        wide[..self.size()].copy_from_slice(&bytes[..self.size()]);
        Some(i128::from_le_bytes(wide))
    }

    /// The value of one little-endian number.
    pub fn number(self, bytes: &[u8]) -> f64 {
        let wide = || std::array::from_fn(|at| bytes[at]);
        match self {
            Self::F16 => f16::from_le_bytes([bytes[0], bytes[1]]).into(),
            Self::BF16 => bf16::from_le_bytes([bytes[0], bytes[1]]).into(),
            Self::F32 => f32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]).into(),
            Self::F64 => f64::from_le_bytes(wide()),
            Self::U64 => u64::from_le_bytes(wide()) as f64,
            _ => self.integer(bytes).unwrap_or_default() as i64 as f64,
        }
    }

    /// Decodes a row of little-endian numbers for a database of `element`.
    pub fn decode(self, bytes: &[u8], element: Element) -> Result<Vector<'static>, String> {
        fn each<const N: usize, T>(bytes: &[u8], decode: impl Fn([u8; N]) -> T) -> Vec<T> {
            bytes.as_chunks::<N>().0.iter().map(|number| decode(*number)).collect()
        }
        Ok(match (self, element) {
            (Self::F32, Element::F32 | Element::F16) => each(bytes, f32::from_le_bytes).into(),
            (Self::F16, Element::F16) => Vector::F16(each(bytes, u16::from_le_bytes).into()),
            (Self::I8, Element::I8) => each(bytes, i8::from_le_bytes).into(),
            (Self::U8, Element::U8 | Element::Bits) => bytes.to_vec().into(),
            // Embedding libraries save packed bits as signed bytes by subtracting 128.
            (Self::I8, Element::Bits) => bytes.iter().map(|byte| byte ^ 0x80).collect::<Vec<_>>().into(),
            (Self::Bool, Element::Bits) => bytes.chunks(8).map(pack_bits).collect::<Vec<_>>().into(),
            _ => {
                let mut values = Values::new(element);
                for number in bytes.chunks_exact(self.size()) {
                    values.push(self.number(number))?;
                }
                values.finish()
            }
        })
    }
}

/// Packs up to eight flags as `numpy.packbits` does: the first is the highest bit.
fn pack_bits(flags: &[u8]) -> u8 {
    flags.iter().enumerate().fold(0, |byte, (index, &flag)| byte | (u8::from(flag != 0) << (7 - index)))
}
