//! Users' files, in and out.
//!
//! [`open`] is the one way in. Every reader streams, bounds what it holds by the limits below, and refuses
//! what it cannot read for certain. Nothing here knows about the commands.

mod columns;
pub mod csv;
mod detect;
pub mod dot;
mod error;
pub mod json;
mod jsonl;
pub mod lines;
pub mod matrix_market;
pub mod npy;
mod numbers;
#[cfg(feature = "parquet")]
pub mod parquet;
mod source;
mod text;
mod vecs;

use std::path::Path;

use encoding_rs::Encoding;
use knndb::{Element, Key, Vector};

pub use detect::Format;
pub use error::{Place, ReadError};
pub use numbers::{Decimal, Reading};

type Result<T, E = ReadError> = std::result::Result<T, E>;

/// Holds an exported item with the largest payload, in base64, beside the largest set.
const MAX_LINE_BYTES: usize = 48 << 20;
/// The most columns of a table, or fields of a JSON object.
const MAX_COLUMNS: usize = 70_000;
/// How deep JSON values and Parquet groups may nest.
const MAX_NESTING: usize = 100;
/// The most rows that a header may claim.
const MAX_ROWS: u64 = u32::MAX as u64;
/// A layout is guessed from this many rows, or fewer if they pass `SAMPLE_BYTES`.
const SAMPLE_ROWS: usize = 200;
const SAMPLE_BYTES: usize = 1 << 20;

/// What the user said about a file. Whatever is left out is guessed.
#[derive(Clone, Default)]
pub struct Hints {
    pub format: Option<Format>,
    pub encoding: Option<&'static Encoding>,
    pub delimiter: Option<u8>,
    pub decimal: Option<Decimal>,
    pub header: Option<bool>,
    /// A name, a position counted from 1, or `none`.
    pub key_column: Option<String>,
    /// Names, positions, or ranges of them written `FIRST..LAST`.
    pub vector_columns: Vec<String>,
    pub reading: Reading,
}

/// One row of a file.
pub struct Row {
    pub place: Place,
    pub key: Option<Key>,
    pub vector: Vector<'static>,
    pub payload: Option<Vec<u8>>,
}

/// An open file. After an error it must not be read further.
pub struct Reader {
    /// The element type that keeps the file's numbers best.
    pub element: Element,
    /// What was taken for what, a phrase each.
    pub notes: Vec<String>,
    rows: Box<dyn Rows>,
}

trait Rows {
    fn next_row(&mut self) -> Result<Option<Row>>;
}

impl Reader {
    pub fn next_row(&mut self) -> Result<Option<Row>> {
        self.rows.next_row()
    }
}

/// Opens a regular file, gzipped or not, to read its rows.
pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let format = detect::format(path, hints)?;
    detect::refuse_idle_hints(format, hints)?;
    match format {
        Format::Npy => npy::open(path, hints.reading),
        Format::Fvecs | Format::Bvecs | Format::Ivecs => vecs::open(path, format, hints.reading),
        Format::Txt => text::open(path, hints),
        Format::Jsonl => jsonl::open(path, hints),
        Format::Csv | Format::Tsv => csv::open(path, hints),
        #[cfg(feature = "parquet")]
        Format::Parquet => parquet::open(path, hints),
        #[cfg(not(feature = "parquet"))]
        Format::Parquet => Err(ReadError::file(NO_PARQUET)),
    }
}

#[cfg(not(feature = "parquet"))]
pub const NO_PARQUET: &str = "this knndb was built without Parquet; install it with the `parquet` feature";

/// A key from a format without types. It is an integer only if printing it gives the same text back,
/// so `007` stays text, and a file that mixes both kinds loses nothing by becoming all text.
pub fn untyped_key(text: &str) -> Key {
    let plain = text == "0" || text.starts_with(|c| matches!(c, '1'..='9'));
    match text.parse() {
        Ok(number) if plain => Key::Integer(number),
        _ => Key::Text(text.to_owned()),
    }
}

/// The start of a user's text, quoted, for a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
