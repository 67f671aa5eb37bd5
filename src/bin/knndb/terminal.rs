//! Standard output and standard error. Users' text cannot send a terminal commands, and a closed pipe is no
//! panic.

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};

use knndb::Hit;

use crate::failure::{Failure, Outcome};

pub type Stdout = BufWriter<StdoutLock<'static>>;

/// Runs `write` on buffered standard output, then flushes.
pub fn print(write: impl FnOnce(&mut Stdout) -> io::Result<()>) -> Outcome {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    write(&mut out).and_then(|()| out.flush()).map_err(Failure::stdout)
}

/// As [`print`], for a command that must go on, or still fail, when its reader has left.
pub fn print_if_read(write: impl FnOnce(&mut Stdout) -> io::Result<()>) -> Outcome {
    match print(write) {
        Err(Failure::OutputClosed) => Ok(()),
        other => other,
    }
}

/// A line on standard error. If that cannot be written there is nobody left to tell.
pub fn note(message: impl Display) {
    let _ = writeln!(io::stderr().lock(), "{}", printable(message));
}

/// Escapes control characters, and those that reverse the direction of text.
pub fn printable(text: impl Display) -> String {
    let mut shown = String::new();
    for c in text.to_string().chars() {
        if c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

pub fn payload_text(payload: &[u8]) -> String {
    std::str::from_utf8(payload).map_or_else(|_| payload.escape_ascii().to_string(), printable)
}

/// A line a hit: key, distance and any payload.
pub fn write_hits(out: &mut impl Write, hits: &[Hit]) -> io::Result<()> {
    let keys: Vec<String> = hits.iter().map(|hit| printable(&hit.key)).collect();
    let width = keys.iter().map(|key| key.chars().count()).max().unwrap_or(0).min(40);
    for (key, hit) in keys.iter().zip(hits) {
        match &hit.payload {
            Some(payload) => {
                writeln!(out, "  {key:width$}  {:<12?}  {}", hit.distance, payload_text(payload))?
            }
            None => writeln!(out, "  {key:width$}  {:?}", hit.distance)?,
        }
    }
    Ok(())
}

/// "1 item", "2 items".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
