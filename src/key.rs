//! The names that an application gives its items.

use std::fmt;

/// The name of an item. All keys of one database are of one [`KeyKind`].
///
/// Integers sort by value and text by its UTF-8 bytes. The alternate format, `{:#}`, quotes and
/// escapes text.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Key {
    /// Any `u64`.
    Integer(u64),
    /// Up to [`Schema::MAX_KEY_BYTES`](crate::Schema::MAX_KEY_BYTES) bytes of text.
    Text(String),
}

impl Key {
    /// The number, if this is an integer key.
    pub fn as_integer(&self) -> Option<u64> {
        match self {
            Self::Integer(number) => Some(*number),
            Self::Text(_) => None,
        }
    }

    /// The text, if this is a text key.
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Integer(_) => None,
            Self::Text(text) => Some(text),
        }
    }

    pub(crate) fn kind(&self) -> KeyKind {
        match self {
            Self::Integer(_) => KeyKind::Integer,
            Self::Text(_) => KeyKind::Text,
        }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer(number) => number.fmt(f),
            Self::Text(text) if f.alternate() => write!(f, "{text:?}"),
            Self::Text(text) => text.fmt(f),
        }
    }
}

impl From<u64> for Key {
    fn from(number: u64) -> Self {
        Self::Integer(number)
    }
}

impl From<&u64> for Key {
    fn from(number: &u64) -> Self {
        Self::Integer(*number)
    }
}

impl From<&str> for Key {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<String> for Key {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<&String> for Key {
    fn from(text: &String) -> Self {
        Self::Text(text.clone())
    }
}

impl From<&Key> for Key {
    fn from(key: &Key) -> Self {
        key.clone()
    }
}

/// Which kind of [`Key`] a database has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyKind {
    /// [`Key::Integer`].
    Integer,
    /// [`Key::Text`].
    Text,
}

impl fmt::Display for KeyKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Integer => "integer",
            Self::Text => "text",
        })
    }
}
