//! Keys, from the types that files hold them in.

use knndb::Key;

use super::error::Result;

/// Below this, an `f64` holds every whole number.
const EXACT_FLOATS: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// Keys that are kept apart from their rows.
pub trait KeyList {
    fn next_key(&mut self) -> Result<Option<Key>>;
}

/// A key from a format without types. It is an integer only if printing it gives the same text back,
/// so `007` stays text, and a file that mixes both kinds loses nothing by becoming all text.
pub fn untyped_key(text: &str) -> Key {
    let plain = text == "0" || text.starts_with(|c| matches!(c, '1'..='9'));
    match text.parse() {
        Ok(number) if plain => Key::Integer(number),
        _ => Key::Text(text.to_owned()),
    }
}

/// A negative number becomes text, as it does in a table.
pub fn integer_key(number: i128) -> Key {
    u64::try_from(number).map_or_else(|_| Key::Text(number.to_string()), Key::Integer)
}

/// An id that was kept in a float of `mantissa_digits` bits. Past those it may have been rounded.
pub fn float_key(number: f64, mantissa_digits: u32) -> Result<Key, String> {
    if number.fract() != 0.0 {
        return Err(format!("expected a key, which is text or a whole number, found {number:?}"));
    }
    if number.abs() >= (1_u64 << mantissa_digits) as f64 {
        return Err(format!("the key {number:?} is too large for its float, and may have been rounded"));
    }
    Ok(integer_key(number as i128))
}

/// A whole number written as a float with every digit: `907.0` or `9.070e+02`, but not `1.23457E+11`.
pub fn written_float_key(text: &str) -> Option<Key> {
    if let Some(digits) = text.strip_suffix(".0").or_else(|| text.strip_suffix(",0")) {
        return digits.parse().ok().filter(|number: &i128| number.to_string() == digits).map(integer_key);
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (_, fraction) = mantissa.split_once('.')?;
    let complete = exponent.parse::<usize>().is_ok_and(|exponent| exponent <= fraction.len());
    // "1.00" and "1.10" may be codes; printf's six places and more are a float's.
    let printed = fraction.len() >= 6;
    let number: f64 = text.parse().ok()?;
    let exact = complete && printed && number.fract() == 0.0 && number.abs() < EXACT_FLOATS;
    if exact { Some(integer_key(number as i128)) } else { None }
}
