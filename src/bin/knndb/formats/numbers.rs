//! Numbers, as text or in binary, gathered into vectors. A number that does not fit is refused, never clamped.

use half::f16;
use knndb::{Element, Schema, Vector};

use super::excerpt;

/// What a row's numbers stand for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Reading {
    /// Whatever the file holds: coordinates, unless it says otherwise.
    #[default]
    AsStored,
    /// Parts of a vector of this element type.
    As(Element),
    /// Jaccard distance is wanted: bytes are packed bits, and lists are sets.
    SetOrBits,
}

impl Reading {
    /// The element type for a file that declares `stored`. `listed` says that rows may differ in length.
    pub(super) fn element(self, stored: Element, listed: bool) -> Result<Element, String> {
        match (self, stored) {
            (Self::As(element), _) => Ok(element),
            (Self::AsStored, _) | (Self::SetOrBits, Element::Set) => Ok(stored),
            (Self::SetOrBits, Element::U8 | Element::Bits) => Ok(Element::Bits),
            (Self::SetOrBits, _) if listed => Ok(Element::Set),
            (Self::SetOrBits, _) => {
                Err("under jaccard these rows could be sets or bits; give --element set if \
                the numbers are members, or --element bits if they are bytes or zeros and ones"
                    .into())
            }
        }
    }
}

/// The mark before a number's fraction.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Decimal {
    #[default]
    Point,
    Comma,
}

/// A vector being gathered. Its length is bounded, whatever the row's.
pub(super) enum Values {
    Floats(Vec<f32>),
    Bytes(Vec<u8>),
    Members(Vec<u32>),
}

impl Values {
    pub fn new(element: Element) -> Self {
        match element {
            Element::Set => Self::Members(Vec::new()),
            Element::Bits | Element::Bytes => Self::Bytes(Vec::new()),
            _ => Self::Floats(Vec::new()),
        }
    }

    pub fn push(&mut self, value: f64) -> Result<(), String> {
        let whole = |max: f64| value.fract() == 0.0 && (0.0..=max).contains(&value);
        let (length, limit) = match self {
            Self::Floats(_) if !value.is_finite() => {
                return Err(format!("expected a finite number, found {value}"));
            }
            Self::Floats(_) if (value as f32).is_infinite() => {
                return Err(format!("{value:e} is too large for f32, whose limit is 3.4e38"));
            }
            Self::Floats(values) => {
                values.push(value as f32);
                (values.len(), Schema::MAX_DIMENSIONS)
            }
            Self::Bytes(values) if whole(u8::MAX.into()) => {
                values.push(value as u8);
                (values.len(), Schema::MAX_SET_MEMBERS)
            }
            Self::Members(values) if whole(u32::MAX.into()) => {
                values.push(value as u32);
                (values.len(), Schema::MAX_SET_MEMBERS)
            }
            Self::Bytes(_) => return Err(format!("expected a byte, from 0 to 255, found {value:?}")),
            Self::Members(_) => {
                return Err(format!("expected a set member, from 0 to {}, found {value:?}", u32::MAX));
            }
        };
        if length > limit {
            Err(format!("the row has more numbers than the limit of {limit}"))
        } else {
            Ok(())
        }
    }

    pub fn push_text(&mut self, text: &str, decimal: Decimal) -> Result<(), String> {
        // Going through f64 would round twice, and so change the last bit of a few numbers.
        let parse = |text: &str| match text.parse::<f32>() {
            Ok(value) if value.is_finite() && matches!(self, Self::Floats(_)) => Some(f64::from(value)),
            _ => text.parse::<f64>().ok(),
        };
        let value = match decimal {
            Decimal::Point => parse(text).or_else(|| parse(&text.replace('\u{2212}', "-"))),
            Decimal::Comma if text.contains('.') => None,
            Decimal::Comma => parse(&text.replace(',', ".").replace('\u{2212}', "-")),
        };
        self.push(value.ok_or_else(|| not_a_number(text, decimal))?)
    }

    /// Reads a list as JSON, Python, NumPy or PostgreSQL prints it: `[1, 2]`, `(1, 2)`, `[1 2]`, `{1,2}`.
    pub fn push_list(&mut self, text: &str) -> Result<(), String> {
        let inner =
            list_body(text).ok_or_else(|| format!("expected a list of numbers, found {}", excerpt(text)))?;
        if inner.contains("...") {
            return Err("the list was shortened with \"...\" when it was saved; save it again in full".into());
        }
        if inner.contains(',') {
            inner.split(',').try_for_each(|number| self.push_text(number.trim(), Decimal::Point))
        } else {
            inner.split_ascii_whitespace().try_for_each(|number| self.push_text(number, Decimal::Point))
        }
    }

    pub fn finish(self) -> Vector<'static> {
        match self {
            Self::Floats(values) => values.into(),
            Self::Bytes(values) => values.into(),
            Self::Members(values) => values.into(),
        }
    }
}

fn not_a_number(text: &str, decimal: Decimal) -> String {
    let advice = match decimal {
        _ if text.is_empty() => return "expected a number, found nothing".into(),
        _ if !looks_like_number(text) => "",
        Decimal::Point => "; remove thousands separators, or give --decimal comma if commas mark fractions",
        Decimal::Comma => "; remove thousands separators, or give --decimal point if points mark fractions",
    };
    format!("expected a number, found {}{advice}", excerpt(text))
}

fn list_body(text: &str) -> Option<&str> {
    let mut brackets = [('[', ']'), ('(', ')'), ('{', '}')].into_iter();
    brackets.find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close))
}

/// Whether this is a bracketed list that starts with a number, or an empty one.
pub(super) fn looks_like_list(text: &str) -> bool {
    list_body(text).is_some_and(|inner| {
        inner.split([',', ' ', '\t', '\n']).find(|first| !first.is_empty()).is_none_or(looks_like_number)
    })
}

/// Whether a person would call this a number, in any locale. Such a cell is read or refused, and never taken
/// for text.
pub(super) fn looks_like_number(text: &str) -> bool {
    if text.parse::<f64>().is_ok() {
        return true;
    }
    if text.len() > 400 {
        return false;
    }
    let text = text.replace('\u{2212}', "-");
    let groups: Vec<&str> = text.split([',', '.', '\'', '\u{2019}', ' ', '\u{a0}', '\u{202f}']).collect();
    let spaced = !text.contains([',', '.']);
    let thousands = match groups.as_slice() {
        [_, rest @ ..] if spaced => rest,
        [_, rest @ .., _] => rest,
        _ => &[],
    };
    groups.concat().parse::<f64>().is_ok() && thousands.iter().all(|group| group.len() == 3)
}

/// The type of a number in a binary file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scalar {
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
    F32,
    F64,
}

impl Scalar {
    pub fn size(self) -> usize {
        match self {
            Self::Bool | Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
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

    /// Decodes a row of little-endian numbers for a database of `element`.
    pub fn decode(self, bytes: &[u8], element: Element) -> Result<Vector<'static>, String> {
        fn each<const N: usize, T>(bytes: &[u8], decode: fn([u8; N]) -> T) -> impl Iterator<Item = T> {
            bytes.as_chunks::<N>().0.iter().map(move |number| decode(*number))
        }
        fn gather(
            mut numbers: impl Iterator<Item = f64>,
            element: Element,
        ) -> Result<Vector<'static>, String> {
            let mut values = Values::new(element);
            numbers.try_for_each(|number| values.push(number))?;
            Ok(values.finish())
        }
        match (self, element) {
            (Self::F32, Element::F32 | Element::F16) => {
                Ok(each(bytes, f32::from_le_bytes).collect::<Vec<_>>().into())
            }
            (Self::F16, Element::F16) => Ok(Vector::F16(each(bytes, u16::from_le_bytes).collect())),
            (Self::I8, Element::I8) => Ok(each(bytes, i8::from_le_bytes).collect::<Vec<_>>().into()),
            (Self::U8, Element::U8 | Element::Bits) => Ok(bytes.to_vec().into()),
            (Self::Bool, Element::Bits) => Ok(bytes.chunks(8).map(pack_bits).collect::<Vec<_>>().into()),
            (Self::Bool | Self::U8, _) => gather(bytes.iter().map(|&byte| byte.into()), element),
            (Self::I8, _) => gather(each(bytes, i8::from_le_bytes).map(f64::from), element),
            (Self::U16, _) => gather(each(bytes, u16::from_le_bytes).map(f64::from), element),
            (Self::I16, _) => gather(each(bytes, i16::from_le_bytes).map(f64::from), element),
            (Self::U32, _) => gather(each(bytes, u32::from_le_bytes).map(f64::from), element),
            (Self::I32, _) => gather(each(bytes, i32::from_le_bytes).map(f64::from), element),
            (Self::U64, _) => gather(each(bytes, u64::from_le_bytes).map(|n| n as f64), element),
            (Self::I64, _) => gather(each(bytes, i64::from_le_bytes).map(|n| n as f64), element),
            (Self::F16, _) => gather(each(bytes, f16::from_le_bytes).map(f64::from), element),
            (Self::F32, _) => gather(each(bytes, f32::from_le_bytes).map(f64::from), element),
            (Self::F64, _) => gather(each(bytes, f64::from_le_bytes), element),
        }
    }
}

/// Packs up to eight flags as `numpy.packbits` does: the first is the highest bit.
fn pack_bits(flags: &[u8]) -> u8 {
    flags.iter().enumerate().fold(0, |byte, (index, &flag)| byte | (u8::from(flag != 0) << (7 - index)))
}
