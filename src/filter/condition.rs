//! What every filter comes down to.

use super::payload::Payload;
use super::value::Span;

/// The longest name of a field, in bytes.
const MAX_FIELD_BYTES: usize = 1024;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Condition {
    /// Some value of the field lies in one of the spans, which are in order and apart.
    Holds {
        field: Box<str>,
        spans: Vec<Span>,
    },
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

impl Condition {
    pub fn holds(field: &str, mut spans: Vec<Span>) -> Self {
        spans.sort_unstable();
        spans.dedup();
        Self::Holds { field: field.into(), spans }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Not(inner) => *inner,
            other => Self::Not(Box::new(other)),
        }
    }

    /// Parts of the same kind are merged, so that a long chain is not deep.
    pub fn joined(parts: impl IntoIterator<Item = Self>, needs_all: bool) -> Self {
        let mut flat = Vec::new();
        for part in parts {
            match (part, needs_all) {
                (Self::All(inner), true) | (Self::Any(inner), false) if flat.is_empty() => flat = inner,
                (Self::All(inner), true) | (Self::Any(inner), false) => flat.extend(inner),
                (other, _) => flat.push(other),
            }
        }
        match (flat.len(), needs_all) {
            (1, _) => flat.swap_remove(0),
            (_, true) => Self::All(flat),
            (_, false) => Self::Any(flat),
        }
    }

    pub fn passes(&self, payload: &Payload<'_>) -> bool {
        match self {
            Self::Holds { field, spans } => {
                payload.values(field).iter().any(|value| Span::any_holds(spans, &value.0))
            }
            Self::Not(inner) => !inner.passes(payload),
            Self::All(parts) => parts.iter().all(|part| part.passes(payload)),
            Self::Any(parts) => parts.iter().any(|part| part.passes(payload)),
        }
    }
}

/// Says what is wrong with the name of a field.
pub(crate) fn check_field(field: &str) -> Result<(), String> {
    match field.len() {
        0 => Err("a field needs a name".into()),
        1..=MAX_FIELD_BYTES => Ok(()),
        found => Err(format!("a field's name may have {MAX_FIELD_BYTES} bytes, found {found}")),
    }
}
