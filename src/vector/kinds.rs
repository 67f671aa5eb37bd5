//! Element types and metrics, their names, and which go together.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result};

/// What a vector is made of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Element {
    /// 32-bit floats.
    F32,
    /// 16-bit IEEE floats.
    F16,
    /// Whole numbers from 0 to 255.
    U8,
    /// Whole numbers from -128 to 127.
    I8,
    /// Bits, packed eight to a byte and passed as [`Vector::U8`](crate::Vector::U8).
    Bits,
    /// A set of `u32`, of any size.
    Set,
    /// Opaque bytes of any length under a custom metric, passed as [`Vector::U8`](crate::Vector::U8).
    Bytes,
}

impl Element {
    const NAMES: [(Self, &str); 7] = [
        (Self::F32, "f32"),
        (Self::F16, "f16"),
        (Self::U8, "u8"),
        (Self::I8, "i8"),
        (Self::Bits, "bits"),
        (Self::Set, "set"),
        (Self::Bytes, "bytes"),
    ];

    pub(crate) fn is_dense(self) -> bool {
        matches!(self, Self::F32 | Self::F16 | Self::U8 | Self::I8)
    }

    /// The size of a stored vector, unless that varies.
    pub(crate) fn bytes(self, dimensions: usize) -> Option<usize> {
        match self {
            Self::F32 => Some(dimensions * 4),
            Self::F16 => Some(dimensions * 2),
            Self::U8 | Self::I8 => Some(dimensions),
            Self::Bits => Some(dimensions / 8),
            Self::Set | Self::Bytes => None,
        }
    }
}

impl fmt::Display for Element {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(name_of(&Self::NAMES, self))
    }
}

impl FromStr for Element {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        by_name(&Self::NAMES, "an element type", name)
    }
}

/// How the distance between two vectors is measured. Smaller is nearer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// Euclidean distance, not squared.
    L2,
    /// 1 minus the cosine of the angle. A zero vector is refused.
    Cosine,
    /// Minus the dot product. Its name is `ip`.
    InnerProduct,
    /// The sum of absolute differences.
    L1,
    /// The sum of (a - b)² / (a + b), where 0 / 0 counts 0. Negative values are refused.
    Chi2,
    /// 1 - shared / combined, on sets or bits.
    Jaccard,
    /// The number of bits that differ.
    Hamming,
    /// The application's own function, given under this name to
    /// [`Options::custom_metric`](crate::Options::custom_metric). It displays as `custom:NAME`.
    Custom(String),
}

impl Metric {
    const NAMES: [(Self, &str); 7] = [
        (Self::L2, "l2"),
        (Self::Cosine, "cosine"),
        (Self::InnerProduct, "ip"),
        (Self::L1, "l1"),
        (Self::Chi2, "chi2"),
        (Self::Jaccard, "jaccard"),
        (Self::Hamming, "hamming"),
    ];

    pub(crate) fn suits(&self, element: Element) -> bool {
        match self {
            Self::L2 | Self::Cosine | Self::InnerProduct | Self::L1 => element.is_dense(),
            Self::Chi2 => element.is_dense() && element != Element::I8,
            Self::Jaccard => matches!(element, Element::Bits | Element::Set),
            Self::Hamming => element == Element::Bits,
            Self::Custom(_) => true,
        }
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Custom(name) => f.pad(&format!("custom:{name}")),
            _ => f.pad(name_of(&Self::NAMES, self)),
        }
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name.strip_prefix("custom:") {
            Some(custom) => Ok(Self::Custom(custom.to_owned())),
            None => by_name(&Self::NAMES, "a metric", name),
        }
    }
}

fn name_of<T: PartialEq>(names: &[(T, &'static str)], value: &T) -> &'static str {
    names.iter().find(|(known, _)| known == value).map_or("", |(_, name)| name)
}

fn by_name<T: Clone>(names: &[(T, &str)], what: &str, name: &str) -> Result<T> {
    names.iter().find(|(_, known)| *known == name).map(|(value, _)| value.clone()).ok_or_else(|| {
        let known: Vec<_> = names.iter().map(|(_, name)| *name).collect();
        Error::InvalidSettings(format!("expected {what} ({}), found {name:?}", known.join(", ")))
    })
}
