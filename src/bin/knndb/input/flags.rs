//! The flags that say how to read a file.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use encoding_rs::Encoding;

use crate::formats::{Decimal, Entries, Format, Hints, Reading};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the file (each is guessed when left out)")]
pub struct FileArgs {
    /// csv, tsv, txt, json, jsonl, parquet, arrow, npy, npz, safetensors, hdf5, word2vec, fvecs, bvecs, ivecs,
    /// fbin, f16bin, u8bin, i8bin or ibin
    #[arg(long, value_parser = |name: &str| Format::named(name).ok_or("see --help for the formats"))]
    format: Option<Format>,
    /// The column of keys: a name, a dotted path, a position from 1, or "none"
    #[arg(long, value_name = "COLUMN")]
    key_column: Option<String>,
    /// One column of lists, or columns of numbers, such as "x,y,z", "d0..d127" or "data.embedding"
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    vector_columns: Vec<String>,
    /// One of several arrays in an npz, safetensors, HDF5 or JSON file
    #[arg(long, value_name = "NAME")]
    array: Option<String>,
    /// What the entries of a JSON object that fills the file are
    #[arg(long, value_parser = PossibleValuesParser::new(["rows", "columns", "fields"]).map(entries))]
    entries: Option<Entries>,
    /// Whether the first row names the columns
    #[arg(long, value_parser = yes_or_no())]
    header: Option<bool>,
    /// Whether quote marks enclose cells; if not, they are text
    #[arg(long, value_parser = yes_or_no())]
    quotes: Option<bool>,
    /// Whether spaces around the keys and texts of a table are dropped
    #[arg(long, value_parser = yes_or_no())]
    trim: Option<bool>,
    /// The character between cells, or "tab"
    #[arg(long, value_name = "CHARACTER", value_parser = parse_delimiter)]
    delimiter: Option<u8>,
    /// The mark before a fraction
    #[arg(long, value_name = "MARK", value_parser = PossibleValuesParser::new(["point", "comma"])
        .map(|mark| if mark == "comma" { Decimal::Comma } else { Decimal::Point }))]
    decimal: Option<Decimal>,
    /// The encoding of text without a byte-order mark, such as windows-1252
    #[arg(long, value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
}

impl FileArgs {
    pub fn hints(&self, reading: Reading) -> Hints {
        Hints {
            format: self.format,
            encoding: self.encoding,
            delimiter: self.delimiter,
            decimal: self.decimal,
            header: self.header,
            quotes: self.quotes,
            trim: self.trim,
            key_column: self.key_column.clone(),
            vector_columns: self.vector_columns.clone(),
            array: self.array.clone(),
            entries: self.entries,
            reading,
            ..Hints::default()
        }
    }
}

fn yes_or_no() -> impl TypedValueParser<Value = bool> {
    PossibleValuesParser::new(["yes", "no"]).map(|answer| answer == "yes")
}

fn entries(name: String) -> Entries {
    match name.as_str() {
        "rows" => Entries::Rows,
        "columns" => Entries::Columns,
        _ => Entries::Fields,
    }
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !matches!(byte, b'"' | b'\n' | b'\r') => Ok(byte),
        _ => Err("expected one ASCII character, or \"tab\""),
    }
}

pub fn parse_encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    // Python spells several labels with a hyphen that the standard does not have.
    (Encoding::for_label_no_replacement(label.as_bytes()))
        .or_else(|| Encoding::for_label_no_replacement(label.replace('-', "").as_bytes()))
        .ok_or("expected a name such as utf-8, utf-16, windows-1252 or shift_jis")
}
