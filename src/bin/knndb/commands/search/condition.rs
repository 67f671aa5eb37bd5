//! `--where FIELD=VALUE`, tested on payloads that are JSON objects.

use std::str::FromStr;

use knndb::{Database, Filter, Scalar};

use crate::formats::json;

#[derive(Clone)]
pub struct Condition {
    pub field: String,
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

impl Condition {
    /// Passes all that the condition does, so that an index can narrow the search first.
    /// It may pass more: a filter also looks into nested objects.
    pub fn outline(&self) -> Filter {
        let (field, text) = (Filter::field(&self.field), self.value.as_str());
        if text.starts_with(['[', '{']) {
            return field.exists();
        }
        let mut values = vec![Scalar::from(text)];
        values.extend(text.parse().map(Scalar::Integer));
        values.extend(text.to_ascii_lowercase().parse().map(Scalar::Bool));
        if text.eq_ignore_ascii_case("null") {
            values.push(Scalar::Null);
        }
        match text.parse::<f64>() {
            // Integers that are this large share their nearest float.
            Ok(number) if number.abs() >= 2f64.powi(53) => field
                .clone()
                .gte(number.next_down())
                .and(field.clone().lte(number.next_up()))
                .or(field.one_of(values)),
            Ok(number) if !number.is_nan() => field.one_of(values.into_iter().chain([number.into()])),
            _ => field.one_of(values),
        }
    }

    pub fn passes(&self, payload: Option<&[u8]>) -> bool {
        self.with_field(payload, |found| self.accepts(found))
    }

    pub fn is_on_some_payload(&self, db: &Database) -> knndb::Result<bool> {
        for item in db.iter().matching(&Filter::field(&self.field).exists()) {
            if self.with_field(item?.payload.as_deref(), |_| true) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// False if the payload lacks the field.
    fn with_field(&self, payload: Option<&[u8]>, test: impl FnOnce(&str) -> bool) -> bool {
        let text = payload.and_then(|bytes| std::str::from_utf8(bytes).ok());
        let Some(fields) = text.and_then(|text| json::fields(text).ok()) else { return false };
        json::field(&fields, &self.field).is_some_and(test)
    }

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
