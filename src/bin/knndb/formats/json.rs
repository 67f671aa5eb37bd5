//! JSON as knndb prints it, and the little that readers and filters need to take it apart.

use std::borrow::Cow;
use std::fmt;
use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use half::f16;
use knndb::{Element, Hit, Item, Key, Vector};
use serde::de::{self, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::base::limits::{MAX_COLUMNS, MAX_NESTING};

pub fn write_key(out: &mut impl Write, key: &Key) -> io::Result<()> {
    match key {
        Key::Integer(number) => serde_json::to_writer(out, number)?,
        text => serde_json::to_writer(out, &text.as_text())?,
    }
    Ok(())
}

/// Floats get the shortest text that reads back to the same bits.
pub fn write_vector(out: &mut impl Write, vector: &Vector) -> io::Result<()> {
    match vector {
        Vector::F32(values) => serde_json::to_writer(out, values)?,
        Vector::F16(values) => {
            let widened: Vec<f32> = values.iter().map(|&bits| f16::from_bits(bits).to_f32()).collect();
            serde_json::to_writer(out, &widened)?;
        }
        Vector::U8(values) => serde_json::to_writer(out, values)?,
        Vector::I8(values) => serde_json::to_writer(out, values)?,
        Vector::Set(members) => serde_json::to_writer(out, members)?,
        other => serde_json::to_writer(out, &other.to_f32())?,
    }
    Ok(())
}

/// Writes one line, which `import` reads back to the same item.
pub fn write_item(out: &mut impl Write, item: &Item, element: Element) -> io::Result<()> {
    out.write_all(b"{\"key\":")?;
    write_key(out, &item.key)?;
    out.write_all(b",\"vector\":")?;
    write_vector(out, &item.vector)?;
    write_payload_fields(out, item.payload.as_deref())?;
    if element != Element::F32 {
        write!(out, ",\"element\":\"{element}\"")?;
    }
    out.write_all(b"}\n")
}

pub fn write_hits(out: &mut impl Write, hits: &[Hit], payloads: bool) -> io::Result<()> {
    out.write_all(b"[")?;
    for (rank, hit) in hits.iter().enumerate() {
        out.write_all(if rank == 0 { b"{\"key\":" } else { b",{\"key\":" })?;
        write_key(out, &hit.key)?;
        out.write_all(b",\"distance\":")?;
        serde_json::to_writer(&mut *out, &hit.distance)?;
        if payloads {
            write_payload_fields(out, hit.payload.as_deref())?;
        }
        out.write_all(b"}")?;
    }
    out.write_all(b"]")
}

/// `payload` holds the payload if that is JSON. `payload_base64` is added whenever `payload` would not give
/// the same bytes back: for other bytes, for JSON on several lines, and for the JSON `null`.
fn write_payload_fields(out: &mut impl Write, payload: Option<&[u8]>) -> io::Result<()> {
    let Some(bytes) = payload else { return out.write_all(b",\"payload\":null") };
    let value = serde_json::from_slice::<&RawValue>(bytes).map_or("null", RawValue::get);
    let value = if nesting(value) < MAX_NESTING { value } else { "null" };
    // JSON strings hold no raw line break, so these are all spacing.
    let line = value.replace(['\n', '\r'], " ");
    write!(out, ",\"payload\":{line}")?;
    if line == "null" || line.as_bytes() != bytes {
        write!(out, ",\"payload_base64\":\"{}\"", BASE64_STANDARD.encode(bytes))?;
    }
    Ok(())
}

pub(super) fn decode_base64(text: &str) -> Result<Vec<u8>, String> {
    BASE64_STANDARD.decode(text).map_err(|error| format!("payload_base64 is not base64: {error}"))
}

/// `text` as a JSON string.
pub fn quoted(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Joins names and JSON values into an object.
pub(super) fn object<'a>(fields: impl Iterator<Item = (&'a str, impl AsRef<str>)>) -> String {
    let fields: Vec<String> =
        fields.map(|(name, value)| format!("{}:{}", quoted(name), value.as_ref())).collect();
    format!("{{{}}}", fields.join(","))
}

/// How deep the brackets of a JSON text go.
pub(super) fn nesting(text: &str) -> usize {
    let (mut depth, mut deepest, mut in_string) = (0_usize, 0, false);
    let mut bytes = text.bytes();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' if in_string => drop(bytes.next()),
            b'[' | b'{' if !in_string => {
                depth += 1;
                deepest = deepest.max(depth);
            }
            b']' | b'}' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    deepest
}

/// An object's names, in order, each with its value as written.
pub type Fields<'a> = Vec<(String, &'a str)>;

pub fn fields(text: &str) -> serde_json::Result<Fields<'_>> {
    let mut parser = serde_json::Deserializer::from_str(text);
    let fields = parser.deserialize_map(FieldsVisitor)?;
    parser.end()?;
    Ok(fields)
}

/// The value of the field with this name or, failing that, with this name in another case.
pub fn field<'a>(fields: &Fields<'a>, name: &str) -> Option<&'a str> {
    position(fields, name).map(|at| fields[at].1)
}

pub(super) fn position(fields: &Fields, name: &str) -> Option<usize> {
    let exact = fields.iter().position(|(found, _)| found == name);
    exact.or_else(|| fields.iter().position(|(found, _)| found.eq_ignore_ascii_case(name)))
}

/// The text of a JSON string, or `None` for another kind of value.
pub fn string(value: &str) -> Option<Cow<'_, str>> {
    let inner = value.strip_prefix('"')?.strip_suffix('"')?;
    if inner.contains('\\') {
        serde_json::from_str::<String>(value).ok().map(Cow::Owned)
    } else {
        Some(inner.into())
    }
}

struct FieldsVisitor;

impl<'a> Visitor<'a> for FieldsVisitor {
    type Value = Fields<'a>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(self, mut map: M) -> Result<Self::Value, M::Error> {
        let mut fields = Vec::new();
        while let Some((name, value)) = map.next_entry::<String, &RawValue>()? {
            if fields.len() == MAX_COLUMNS {
                return Err(de::Error::custom(format!("more fields than the limit of {MAX_COLUMNS}")));
            }
            fields.push((name, value.get()));
        }
        Ok(fields)
    }
}
