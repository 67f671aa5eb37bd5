//! Numbers, gathered into vectors. A number that does not fit is refused, never clamped.

use knndb::{Element, Schema, Vector};

use super::error::excerpt;
use super::lists;

/// The mark before a number's fraction.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Decimal {
    #[default]
    Point,
    Comma,
}

/// A vector being gathered. Its length is bounded, whatever the row's.
pub enum Values {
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

    /// Reads a list as programs print it, with brackets or without.
    pub fn push_list(&mut self, text: &str) -> Result<(), String> {
        let body = match lists::bracketed(text) {
            Some(body) => body,
            None if text.starts_with(|c: char| c.is_ascii_digit() || matches!(c, '-' | '+' | '.')) => text,
            None => return Err(format!("expected a list of numbers, found {}", excerpt(text))),
        };
        if body.contains("...") {
            return Err("the list was shortened with \"...\" when it was saved; save it again in full".into());
        }
        if body.contains('[') {
            return Err(format!("expected one list of numbers, found several in {}", excerpt(text)));
        }
        for number in lists::members(body) {
            self.push_text(number, Decimal::Point)?;
        }
        Ok(())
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

/// Whether this is a list in one pair of brackets that starts with a plain number, or an empty one.
pub fn looks_like_list(text: &str) -> bool {
    let inner = text.get(1..).unwrap_or_default();
    let mut words = inner.split([',', ' ', '\t', '\n', ']', ')', '}']);
    text.starts_with(['[', '(', '{'])
        && lists::bracketed(text).is_some()
        && words.find(|first| !first.is_empty()).is_none_or(looks_like_number)
}

/// Whether this is a list of numbers in any other spelling. Text that is no vector may be so too: `555 0100`.
pub fn looks_like_loose_list(text: &str) -> bool {
    /// Enough to tell.
    const TRIED: usize = 16;
    let (body, least) = match lists::bracketed(text) {
        Some(body) => (body, 1),
        None if looks_like_number(text) => return false,
        None => (text, 2),
    };
    let members = || lists::members(body).take(TRIED);
    members().all(|member| member == "..." || member.parse::<f64>().is_ok()) && members().count() >= least
}

/// Whether a person would call this a number, in any locale. Such a cell is read or refused, and never taken
/// for text.
pub fn looks_like_number(text: &str) -> bool {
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

/// Whether a cell could be a vector or part of one, and so is neither a title nor a name.
pub fn looks_like_data(text: &str) -> bool {
    looks_like_number(text) || looks_like_list(text) || (text.contains('.') && looks_like_loose_list(text))
}

/// Whether a first row of numbers may well be names, such as `1 2 3` or `400 410 420`: plain whole numbers in
/// even steps, above cells that are unlike them.
pub fn looks_like_numbering<'a>(first: &[&str], below: impl Iterator<Item = &'a str>) -> bool {
    /// So long a run from 0 or 1 is no vector, whatever is below it.
    const LONG_RUN: usize = 8;
    let Ok(numbers) =
        first.iter().map(|cell| cell.parse::<u32>().map(i64::from)).collect::<Result<Vec<_>, _>>()
    else {
        return false;
    };
    let [start, second, ..] = numbers[..] else { return false };
    if second <= start || numbers.windows(2).any(|pair| pair[1] - pair[0] != second - start) {
        return false;
    }
    let below = Vec::from_iter(below);
    let fractions = below.iter().filter(|cell| cell.parse::<i64>().is_err()).count();
    let counts = start <= 1 && second == start + 1;
    match numbers.len() {
        _ if below.is_empty() => false,
        LONG_RUN.. if counts => true,
        3.. if counts => 2 * fractions > below.len(),
        2 if !counts => false,
        _ => fractions == below.len(),
    }
}

/// Whether a key such as `pear,0.5` may have taken a number with it, behind a second separator.
pub fn ends_in_fraction(key: &str) -> bool {
    let last = key.rsplit_once([',', ';', '|', '\t', ' ', ':', '[', '(']);
    last.is_some_and(|(_, last)| last.contains('.') && last.parse::<f64>().is_ok())
}
