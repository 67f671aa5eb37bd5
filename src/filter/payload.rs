//! The fields of a payload.

use smallvec::SmallVec;

use super::json::{Json, Members, nests_deeper};
use super::value::ValueKey;
use crate::{Error, Result};

/// How deep a payload's objects and lists may lie within each other.
pub(super) const MAX_NESTING: usize = 128;

pub(crate) type Values = SmallVec<[ValueKey; 2]>;

/// One that is no JSON object has no members.
pub(crate) struct Payload<'a>(Members<'a>);

impl<'a> Payload<'a> {
    pub fn read(payload: Option<&'a [u8]>) -> Self {
        let text = payload.filter(|bytes| is_object(bytes)).and_then(|bytes| std::str::from_utf8(bytes).ok());
        match text.map(Json::read) {
            Some(Ok(Json::Object(members))) => Self(members),
            _ => Self(Vec::new()),
        }
    }

    /// Refuses a JSON object that has values too deep to be seen.
    pub fn check_nesting(payload: Option<&[u8]>) -> Result<()> {
        match payload {
            Some(bytes)
                if is_object(bytes)
                    && nests_deeper(bytes, MAX_NESTING)
                    && !Payload::read(payload).0.is_empty() =>
            {
                Err(Error::InvalidPayload(format!(
                    "in a database with an index, JSON may nest {MAX_NESTING} deep"
                )))
            }
            _ => Ok(()),
        }
    }

    /// The values at a dotted path, with each member of a list as one. None if the field is absent.
    pub fn values(&self, field: &str) -> Values {
        let mut values = Values::new();
        look_in(&self.0, field.as_bytes(), 1, &mut values);
        values
    }

    /// What an index holds for it: in order, without repeats, and never none.
    pub fn index_keys(&self, field: &str) -> Values {
        let mut keys: Values = self.values(field).into_iter().map(ValueKey::for_index).collect();
        keys.sort_unstable();
        keys.dedup();
        if keys.is_empty() {
            keys.push(ValueKey::absent());
        }
        keys
    }
}

fn is_object(bytes: &[u8]) -> bool {
    bytes.trim_ascii_start().first() == Some(&b'{')
}

/// Of members with one key the last counts.
fn look_in(members: &Members<'_>, path: &[u8], depth: usize, values: &mut Values) {
    let mut followed = SmallVec::<[usize; 4]>::new();
    for (key, text) in members.iter().rev() {
        let rest = match path.strip_prefix(&**key) {
            Some([]) => None,
            Some([b'.', rest @ ..]) => Some(rest),
            _ => continue,
        };
        if !followed.contains(&key.len()) {
            followed.push(key.len());
            collect(text, rest, depth + 1, values);
        }
    }
}

/// `rest` is what remains of the path, and `depth` that of `text` if it is an object or a list.
fn collect(text: &str, rest: Option<&[u8]>, depth: usize, values: &mut Values) {
    let first = text.as_bytes().first();
    let nests = matches!(first, Some(b'{' | b'['));
    if rest.is_none() && (first == Some(&b'{') || (nests && depth > MAX_NESTING)) {
        return values.push(ValueKey::other());
    }
    if (rest.is_some() && !nests) || (nests && depth > MAX_NESTING) {
        return;
    }
    match (Json::read(text), rest) {
        (Ok(Json::Scalar(value)), None) => values.push(value),
        (Ok(Json::List(members)), None) if members.is_empty() => values.push(ValueKey::other()),
        (Ok(Json::List(members)), _) => {
            for member in members {
                collect(member, rest, depth + 1, values);
            }
        }
        (Ok(Json::Object(members)), Some(rest)) => look_in(&members, rest, depth, values),
        _ => {}
    }
}
