//! Taking the text of one row apart.

use std::borrow::Cow;

use knndb::Key;
use serde_json::value::RawValue;

use crate::formats::base::limits::{MAX_COLUMNS, MAX_NESTING, nests_too_deep};
use crate::formats::base::{excerpt, integer_key, written_float_key};
use crate::formats::json::{self, Fields};

pub fn check_nesting(text: &str) -> Result<usize, String> {
    Some(json::nesting(text)).filter(|&depth| depth <= MAX_NESTING).ok_or_else(nests_too_deep)
}

/// Python writes `NaN`, `Infinity` and `-Infinity`, which JSON lacks. This puts `null` for each.
pub fn with_nulls(text: &str) -> Cow<'_, str> {
    if !text.contains("NaN") && !text.contains("Infinity") {
        return text.into();
    }
    let (mut mended, mut copied, mut in_string) = (String::new(), 0, false);
    let mut bytes = text.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'"' => in_string = !in_string,
            b'\\' if in_string => drop(bytes.next()),
            b'N' | b'I' | b'-' if !in_string && at >= copied => {
                if let Some(word) =
                    ["NaN", "Infinity", "-Infinity"].iter().find(|word| text[at..].starts_with(**word))
                {
                    mended.extend([&text[copied..at], "null"]);
                    copied = at + word.len();
                }
            }
            _ => {}
        }
    }
    if copied == 0 { text.into() } else { (mended + &text[copied..]).into() }
}

fn not_json(error: &serde_json::Error) -> String {
    let why = error.to_string().replace(" at line 1 column ", " at column ");
    if error.is_eof() {
        format!("the JSON is not complete ({why})")
    } else {
        format!("this is not JSON: {why}")
    }
}

pub fn fields(text: &str) -> Result<Fields<'_>, String> {
    if !text.starts_with('{') {
        return Err(format!("expected a JSON object, found {}", excerpt(text)));
    }
    json::fields(text).map_err(|error| not_json(&error))
}

/// The members of a list, each as it is written. `NaN` and its kin become `null`.
pub fn elements(text: &str) -> Result<Vec<String>, String> {
    let text = with_nulls(text);
    // Counting first keeps a row of a great many cells from being held.
    let count =
        serde_json::from_str::<Vec<serde::de::IgnoredAny>>(&text).map_err(|error| not_json(&error))?.len();
    if count > MAX_COLUMNS {
        return Err(format!("more columns than the limit of {MAX_COLUMNS}"));
    }
    let values: Vec<&RawValue> = serde_json::from_str(&text).map_err(|error| not_json(&error))?;
    Ok(values.iter().map(|value| value.get().to_owned()).collect())
}

/// The object in a list that holds just that.
pub fn only_object(text: &str) -> Option<&str> {
    let [only] = serde_json::from_str::<[&RawValue; 1]>(text).ok()?;
    Some(only.get()).filter(|only| only.starts_with('{'))
}

/// The value at `path` within `text`. The step `0` leads into a list of one object.
pub fn descend<'a>(text: &'a str, path: &[String]) -> Option<&'a str> {
    match path {
        [] => Some(text),
        [step, rest @ ..] if text.starts_with('[') && step == "0" => descend(only_object(text)?, rest),
        [step, rest @ ..] => descend(json::field(&json::fields(text).ok()?, step)?, rest),
    }
}

/// `text` without the values at `paths`, or `None` if nothing is left of it.
pub fn without(text: &str, paths: &[&[String]]) -> Option<String> {
    if paths.is_empty() {
        return Some(text.to_owned());
    }
    if paths.iter().any(|path| path.is_empty()) {
        return None;
    }
    let below = |name: &str| {
        Vec::from_iter(paths.iter().filter(|path| path[0].eq_ignore_ascii_case(name)).map(|path| &path[1..]))
    };
    if let Some(only) = only_object(text) {
        return without(only, &below("0")).map(|rest| format!("[{rest}]"));
    }
    let fields = json::fields(text).ok()?;
    let rest = Vec::from_iter(
        fields.iter().filter_map(|(name, value)| Some((name.as_str(), without(value, &below(name))?))),
    );
    if rest.is_empty() { None } else { Some(json::object(rest.into_iter())) }
}

pub fn key(value: &str) -> Result<Key, String> {
    let text = || json::string(value).map(|text| Key::Text(text.into_owned()));
    let whole = value.parse().ok().map(integer_key).or_else(|| written_float_key(value));
    whole
        .or_else(text)
        .ok_or_else(|| format!("expected a key, which is text or a whole number, found {}", excerpt(value)))
}
