//! Why a file could not be read, and where.

use std::{fmt, io};

pub type Result<T, E = ReadError> = std::result::Result<T, E>;

/// Where in its file a row stands, counted from 1.
#[derive(Clone, Copy, Debug)]
pub enum Place {
    /// A line of a text file.
    Line(u64),
    /// A row of a binary file.
    Row(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Line(line) => write!(f, "line {line}"),
            // People count rows from 1 and array libraries from 0, so say both.
            Self::Row(row) => write!(f, "row {row} (index {})", row - 1),
        }
    }
}

#[derive(Debug)]
pub enum ReadError {
    /// The system could not read the file.
    Io(io::Error),
    /// The file was read, and its contents are at fault.
    Invalid { place: Option<Place>, detail: String },
}

impl ReadError {
    pub fn file(detail: impl Into<String>) -> Self {
        Self::Invalid { place: None, detail: detail.into() }
    }

    pub fn at(place: Place, detail: impl Into<String>) -> Self {
        Self::Invalid { place: Some(place), detail: detail.into() }
    }

    /// Names the place, unless the error has one.
    pub fn near(self, place: Place) -> Self {
        match self {
            Self::Invalid { place: None, detail } => Self::at(place, detail),
            other => other,
        }
    }
}

impl From<io::Error> for ReadError {
    /// Errors that do not come from the system come from a decoder, and so from the contents.
    fn from(error: io::Error) -> Self {
        if error.raw_os_error().is_some() { Self::Io(error) } else { Self::file(error.to_string()) }
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Io(error) => error.fmt(f),
            Self::Invalid { place: Some(place), detail } => write!(f, "{place}: {detail}"),
            Self::Invalid { place: None, detail } => f.write_str(detail),
        }
    }
}

/// The start of a user's text, quoted, for a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Names for a message. A long list keeps both ends, which is where a stray column of labels shows.
pub fn excerpts<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let list = |names: &[&str]| Vec::from_iter(names.iter().map(|name| excerpt(name))).join(", ");
    let names = Vec::from_iter(names);
    match names.len() {
        0 => "none".into(),
        1..=8 => list(&names),
        count => format!("{}, ... {}", list(&names[..4]), list(&names[count - 3..])),
    }
}
