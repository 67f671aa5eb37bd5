//! One level of JSON at a time, with numbers left as their text.

use std::borrow::Cow;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::value::ValueKey;

/// An object's keys, as UTF-8 that may hold lone surrogates, and the text of each value.
pub(super) type Members<'a> = Vec<(Cow<'a, [u8]>, &'a str)>;

pub(super) enum Json<'a> {
    Object(Members<'a>),
    List(Vec<&'a str>),
    Scalar(ValueKey),
}

impl<'a> Json<'a> {
    /// Reads the outermost level of `text`, and verifies the others.
    pub fn read(text: &'a str) -> serde_json::Result<Self> {
        let text = text.trim_matches([' ', '\t', '\n', '\r']);
        let reader = &mut serde_json::Deserializer::from_str(text);
        let json = match text.as_bytes().first() {
            Some(b'{') => Self::Object(reader.deserialize_map(Object)?),
            Some(b'"') => Self::Scalar(ValueKey::text(&Text.deserialize(&mut *reader)?)),
            Some(b'[') => {
                return Ok(Self::List(
                    serde_json::from_str::<Vec<&RawValue>>(text)?.iter().map(|raw| raw.get()).collect(),
                ));
            }
            _ => return scalar(serde_json::from_str::<&RawValue>(text)?.get()).map(Self::Scalar),
        };
        reader.end()?;
        Ok(json)
    }
}

fn scalar(text: &str) -> serde_json::Result<ValueKey> {
    Ok(match text {
        "null" => ValueKey::null(),
        "true" | "false" => ValueKey::boolean(text == "true"),
        _ => match text.parse() {
            Ok(integer) => ValueKey::integer(integer),
            Err(_) => ValueKey::float(text.parse().map_err(serde_json::Error::custom)?),
        },
    })
}

/// Whether objects and lists lie more than `limit` deep within each other. It stops as soon as they do.
pub(super) fn nests_deeper(text: &[u8], limit: usize) -> bool {
    if text.iter().filter(|&&byte| byte == b'[' || byte == b'{').count() <= limit {
        return false;
    }
    let (mut depth, mut is_in_text, mut bytes) = (0usize, false, text.iter());
    while let Some(byte) = bytes.next().filter(|_| depth <= limit) {
        match byte {
            b'"' => is_in_text = !is_in_text,
            b'\\' => drop(bytes.next()),
            b'[' | b'{' if !is_in_text => depth += 1,
            b']' | b'}' if !is_in_text => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    depth > limit
}

struct Text;

impl<'de> DeserializeSeed<'de> for Text {
    type Value = Cow<'de, [u8]>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_bytes(self)
    }
}

impl<'de> Visitor<'de> for Text {
    type Value = Cow<'de, [u8]>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text")
    }

    fn visit_borrowed_bytes<E>(self, bytes: &'de [u8]) -> Result<Self::Value, E> {
        Ok(bytes.into())
    }

    fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Self::Value, E> {
        Ok(bytes.to_vec().into())
    }
}

struct Object;

impl<'de> Visitor<'de> for Object {
    type Value = Members<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::with_capacity(16);
        while let Some(key) = map.next_key_seed(Text)? {
            members.push((key, map.next_value::<&RawValue>()?.get()));
        }
        Ok(members)
    }
}
