//! A value of a table whose columns have types.

use base64::prelude::{BASE64_STANDARD, Engine};
use knndb::Key;

use crate::formats::base::{Decimal, Values, excerpt, float_key, integer_key, untyped_key};
use crate::formats::json;

#[derive(Clone, Default)]
pub enum Cell {
    #[default]
    Null,
    Bool(bool),
    Integer(i128),
    Single(f32),
    Double(f64),
    /// An exact number, as it is written.
    Decimal(String),
    Text(String),
    Bytes(Vec<u8>),
    List(Vec<Cell>),
    /// Lists of floats without nulls, the usual form of vectors.
    Singles(Vec<f32>),
    Doubles(Vec<f64>),
    Object(Vec<(String, Cell)>),
}

impl Cell {
    /// A UUID in its usual spelling.
    pub fn uuid(bytes: [u8; 16]) -> Self {
        let hex = format!("{:032x}", u128::from_be_bytes(bytes));
        Self::Text([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-"))
    }

    pub fn map(entries: impl IntoIterator<Item = (Self, Self)>) -> Self {
        let name = |key| match key {
            Self::Text(text) | Self::Decimal(text) => text,
            other => other.to_json(),
        };
        Self::Object(entries.into_iter().map(|(key, value)| (name(key), value)).collect())
    }

    pub fn key(&self) -> Result<Key, String> {
        let refusal =
            || format!("expected a key, which is text or a whole number, found {}", excerpt(&self.to_json()));
        match self {
            Self::Text(text) => Ok(Key::Text(text.clone())),
            Self::Integer(number) => Ok(integer_key(*number)),
            Self::Single(number) => float_key((*number).into(), f32::MANTISSA_DIGITS),
            Self::Double(number) => float_key(*number, f64::MANTISSA_DIGITS),
            Self::Decimal(text) => match text.split_once('.').unwrap_or((text, "")) {
                ("", fraction) if fraction.bytes().all(|digit| digit == b'0') => Ok(Key::Integer(0)),
                (whole, fraction) if fraction.bytes().all(|digit| digit == b'0') => Ok(untyped_key(whole)),
                _ => Err(refusal()),
            },
            // Some engines do not mark their strings as text, nor their UUIDs as such.
            Self::Bytes(bytes) => match (std::str::from_utf8(bytes), <[u8; 16]>::try_from(&bytes[..])) {
                (Ok(text), _) if !text.contains(char::is_control) => Ok(Key::Text(text.to_owned())),
                (_, Ok(uuid)) => Self::uuid(uuid).key(),
                _ => Err(refusal()),
            },
            _ => Err(refusal()),
        }
    }

    /// Adds the cell's number, or those of its list.
    pub fn push_all(&self, values: &mut Values) -> Result<(), String> {
        match self {
            Self::Singles(numbers) => {
                for &number in numbers {
                    values.push(number.into())?;
                }
            }
            Self::Doubles(numbers) => {
                for &number in numbers {
                    values.push(number)?;
                }
            }
            Self::List(cells) if matches!(&cells[..], [only] if only.is_list()) => {
                cells[0].push_all(values)?
            }
            Self::List(cells) => {
                for cell in cells {
                    cell.push(values)?;
                }
            }
            Self::Text(text) => values.push_list(text.trim())?,
            Self::Null => return Err("the value is null, or a list that is empty or holds a null".into()),
            _ => self.push(values)?,
        }
        Ok(())
    }

    fn push(&self, values: &mut Values) -> Result<(), String> {
        match self {
            Self::Single(number) => values.push((*number).into()),
            Self::Double(number) => values.push(*number),
            Self::Integer(number) => values.push(*number as f64),
            Self::Bool(flag) => values.push(u8::from(*flag).into()),
            Self::Decimal(text) | Self::Text(text) => values.push_text(text, Decimal::Point),
            _ => Err(format!("expected a number, found {}", excerpt(&self.to_json()))),
        }
    }

    pub fn is_list(&self) -> bool {
        matches!(self, Self::List(_) | Self::Singles(_) | Self::Doubles(_))
    }

    /// Removes the value at the end of `path`, and whatever that leaves empty on the way.
    pub fn take(&mut self, path: &[String]) -> Self {
        let [step, rest @ ..] = path else { return std::mem::take(self) };
        match self {
            Self::Object(fields) => {
                let Some(at) = fields.iter().position(|(name, _)| name == step) else { return Self::Null };
                let taken = fields[at].1.take(rest);
                if rest.is_empty() || fields[at].1.is_hollow() {
                    fields.remove(at);
                }
                taken
            }
            Self::List(cells) if cells.len() == 1 => {
                let taken = cells[0].take(rest);
                if cells[0].is_hollow() {
                    cells.clear();
                }
                taken
            }
            _ => Self::Null,
        }
    }

    pub fn is_hollow(&self) -> bool {
        match self {
            Self::Object(fields) => fields.is_empty(),
            Self::List(cells) => cells.is_empty(),
            _ => false,
        }
    }

    /// Decimals become text, binary values base64, and numbers that are not finite null.
    pub fn to_json(&self) -> String {
        let written = |text: serde_json::Result<String>| text.unwrap_or_else(|_| "null".into());
        match self {
            Self::Null => "null".into(),
            Self::Bool(flag) => flag.to_string(),
            Self::Integer(number) => number.to_string(),
            Self::Single(number) => written(serde_json::to_string(number)),
            Self::Double(number) => written(serde_json::to_string(number)),
            Self::Singles(numbers) => written(serde_json::to_string(numbers)),
            Self::Doubles(numbers) => written(serde_json::to_string(numbers)),
            Self::Decimal(text) | Self::Text(text) => json::quoted(text),
            Self::Bytes(bytes) => json::quoted(&BASE64_STANDARD.encode(bytes)),
            Self::List(cells) => format!("[{}]", Vec::from_iter(cells.iter().map(Self::to_json)).join(",")),
            Self::Object(fields) => json::object(fields.iter().map(|(name, cell)| (&**name, cell.to_json()))),
        }
    }
}
