//! A vector as the application sees it.

use std::borrow::Cow;

use half::f16;

/// A vector, borrowed or owned.
///
/// Slices, arrays and `Vec`s of `f32`, `u8`, `i8` and `u32` convert into one, and so does `&str`,
/// as its bytes, so it seldom needs naming.
///
/// A dense database takes any dense case. Values are rounded for `f16`, and must be whole numbers
/// within range for `u8` and `i8`. A vector of the database's own element type comes back exactly
/// as it went in; a set comes back sorted, without repeats.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Vector<'a> {
    /// 32-bit floats: finite, and of magnitude at most 10¹⁵.
    F32(Cow<'a, [f32]>),
    /// The bit patterns of finite 16-bit IEEE floats.
    F16(Cow<'a, [u16]>),
    /// Unsigned bytes: dense components, packed bits or opaque bytes, as the schema says.
    U8(Cow<'a, [u8]>),
    /// Signed bytes.
    I8(Cow<'a, [i8]>),
    /// The members of a set, in any order.
    Set(Cow<'a, [u32]>),
    /// 64-bit floats, which are rounded to the database's element type: `Vector::F64(values.into())`. They have
    /// no `From`, so that float literals in a vector stay `f32`.
    F64(Cow<'a, [f64]>),
}

impl Vector<'_> {
    /// The components as `f32`, which holds each stored one exactly. `None` for a set.
    pub fn to_f32(&self) -> Option<Vec<f32>> {
        match self {
            Self::F32(values) => Some(values.to_vec()),
            Self::F16(values) => Some(values.iter().map(|&bits| f16::from_bits(bits).to_f32()).collect()),
            Self::U8(values) => Some(values.iter().map(|&value| f32::from(value)).collect()),
            Self::I8(values) => Some(values.iter().map(|&value| f32::from(value)).collect()),
            Self::F64(values) => Some(values.iter().map(|&value| value as f32).collect()),
            Self::Set(_) => None,
        }
    }

    /// The vector's memory, little-endian. For opaque bytes and bits, those very bytes.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::F32(values) => bytemuck::cast_slice(values),
            Self::F16(values) => bytemuck::cast_slice(values),
            Self::U8(values) => values,
            Self::I8(values) => bytemuck::cast_slice(values),
            Self::Set(members) => bytemuck::cast_slice(members),
            Self::F64(values) => bytemuck::cast_slice(values),
        }
    }

    /// The same vector, borrowing nothing.
    pub fn into_owned(self) -> Vector<'static> {
        match self {
            Self::F32(values) => Vector::F32(values.into_owned().into()),
            Self::F16(values) => Vector::F16(values.into_owned().into()),
            Self::U8(values) => Vector::U8(values.into_owned().into()),
            Self::I8(values) => Vector::I8(values.into_owned().into()),
            Self::Set(members) => Vector::Set(members.into_owned().into()),
            Self::F64(values) => Vector::F64(values.into_owned().into()),
        }
    }
}

macro_rules! conversions {
    ($($element:ty => $case:ident),*) => {$(
        impl<'a> From<&'a [$element]> for Vector<'a> {
            fn from(values: &'a [$element]) -> Self {
                Self::$case(Cow::Borrowed(values))
            }
        }

        impl<'a> From<&'a Vec<$element>> for Vector<'a> {
            fn from(values: &'a Vec<$element>) -> Self {
                Self::$case(Cow::Borrowed(values))
            }
        }

        impl<'a, const N: usize> From<&'a [$element; N]> for Vector<'a> {
            fn from(values: &'a [$element; N]) -> Self {
                Self::$case(Cow::Borrowed(values))
            }
        }

        impl From<Vec<$element>> for Vector<'_> {
            fn from(values: Vec<$element>) -> Self {
                Self::$case(Cow::Owned(values))
            }
        }
    )*};
}

conversions!(f32 => F32, u8 => U8, i8 => I8, u32 => Set);

impl<'a> From<&'a str> for Vector<'a> {
    fn from(text: &'a str) -> Self {
        text.as_bytes().into()
    }
}

impl<'a> From<&'a Vector<'_>> for Vector<'a> {
    fn from(vector: &'a Vector<'_>) -> Self {
        match vector {
            Vector::F32(values) => Self::F32(Cow::Borrowed(values)),
            Vector::F16(values) => Self::F16(Cow::Borrowed(values)),
            Vector::U8(values) => Self::U8(Cow::Borrowed(values)),
            Vector::I8(values) => Self::I8(Cow::Borrowed(values)),
            Vector::Set(members) => Self::Set(Cow::Borrowed(members)),
            Vector::F64(values) => Self::F64(Cow::Borrowed(values)),
        }
    }
}
