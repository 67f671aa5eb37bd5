//! What the user said about a file.

use encoding_rs::Encoding;
use knndb::Element;

use super::format::Format;
use super::numbers::Decimal;

/// Whatever is left out is guessed.
#[derive(Clone, Default)]
pub struct Hints {
    pub format: Option<Format>,
    /// The format of the extension of a pipe, which the copy that is read has lost.
    pub named_as: Option<Format>,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub decimal: Option<Decimal>,
    pub header: Option<bool>,
    /// Whether quote marks enclose cells, or are text.
    pub quotes: Option<bool>,
    /// Whether white space around a key or a text is dropped.
    pub trim: Option<bool>,
    /// A name, a position counted from 1, or `none`.
    pub key_column: Option<String>,
    /// Names, positions, or ranges of them written `FIRST..LAST`.
    pub vector_columns: Vec<String>,
    /// One of a file's several arrays.
    pub array: Option<String>,
    pub entries: Option<Entries>,
    pub reading: Reading,
    /// The vectors must line up with those that a database has.
    pub for_database: bool,
    /// Only the keys are wanted, and the vectors are left empty.
    pub keys_only: bool,
}

/// What each entry of a JSON object that fills a file stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Entries {
    Rows,
    Columns,
    /// The fields of a single row.
    Fields,
}

/// What a row's numbers stand for.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Reading {
    /// Whatever the file holds: coordinates, unless it says otherwise.
    #[default]
    AsStored,
    /// Parts of a vector of this element type.
    As(Element),
    /// Jaccard distance is wanted: bytes are packed bits, and lists are sets.
    SetOrBits,
}

impl Reading {
    pub fn may_be_sets(self) -> bool {
        matches!(self, Self::As(Element::Set) | Self::SetOrBits)
    }

    /// The element type for a file that declares `stored`. `listed` says that rows may differ in length.
    pub fn element(self, stored: Element, listed: bool) -> Result<Element, String> {
        match (self, stored) {
            (Self::As(element), _) => Ok(element),
            (Self::AsStored, _) | (Self::SetOrBits, Element::Set) => Ok(stored),
            (Self::SetOrBits, Element::U8 | Element::Bits) => Ok(Element::Bits),
            (Self::SetOrBits, _) if listed => Ok(Element::Set),
            (Self::SetOrBits, _) => {
                Err("under jaccard these rows could be sets or bits; give --element set if \
                the numbers are members, or --element bits if they are bytes or zeros and ones"
                    .into())
            }
        }
    }
}
