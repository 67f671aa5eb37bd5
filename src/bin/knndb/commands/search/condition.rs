//! `--where FIELD=VALUE`, tested on payloads that are JSON objects.

use std::str::FromStr;
use std::sync::OnceLock;

use crate::formats::json;

#[derive(Clone)]
pub struct Condition {
    field: String,
    value: String,
}

impl FromStr for Condition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once('=') {
            Some((field, _)) if field.ends_with(['<', '>', '!']) => Err("only equality can be tested"),
            Some((field, value)) if !field.is_empty() => {
                Ok(Self { field: field.into(), value: value.into() })
            }
            _ => Err("expected FIELD=VALUE, such as color=red"),
        }
    }
}

/// Passes the payloads that meet every condition, and notices a field that none has.
pub struct Filter<'a> {
    /// Each with whether a payload has had its field.
    conditions: Vec<(&'a Condition, OnceLock<()>)>,
    was_used: OnceLock<()>,
}

impl<'a> Filter<'a> {
    pub fn new(conditions: &'a [Condition]) -> Self {
        let conditions = conditions.iter().map(|condition| (condition, OnceLock::new())).collect();
        Self { conditions, was_used: OnceLock::new() }
    }

    pub fn passes(&self, payload: Option<&[u8]>) -> bool {
        self.was_used.get_or_init(|| ());
        let text = payload.and_then(|bytes| std::str::from_utf8(bytes).ok());
        let Some(fields) = text.and_then(|text| json::fields(text).ok()) else { return false };
        let mut passes = true;
        for (wanted, seen) in &self.conditions {
            let found = json::field(&fields, &wanted.field).inspect(|_| *seen.get_or_init(|| ()));
            passes = passes && found.is_some_and(|found| wanted.accepts(found));
        }
        passes
    }

    pub fn unseen_fields(&self) -> impl Iterator<Item = &str> {
        let unseen = self.conditions.iter().filter(|(_, seen)| self.was_used.get() != seen.get());
        unseen.map(|(condition, _)| &*condition.field)
    }
}

impl Condition {
    /// Text is compared as text and numbers as numbers. A list is accepted if it has the value in it.
    fn accepts(&self, found: &str) -> bool {
        let members =
            found.starts_with('[').then(|| serde_json::from_str::<Vec<&serde_json::value::RawValue>>(found));
        self.equals(found)
            || matches!(members, Some(Ok(list)) if list.iter().any(|member| self.equals(member.get())))
    }

    fn equals(&self, found: &str) -> bool {
        if let Some(text) = json::string(found) {
            return text == self.value;
        }
        // Long identifiers differ in digits that f64 does not keep.
        if let (Ok(found), Ok(wanted)) = (found.parse::<i128>(), self.value.parse::<i128>()) {
            return found == wanted;
        }
        match (found.parse::<f64>(), self.value.parse::<f64>()) {
            (Ok(found), Ok(wanted)) => found == wanted,
            _ => found.eq_ignore_ascii_case(&self.value),
        }
    }
}
