//! A file named on the command line, and the flags that say how to read it.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use encoding_rs::Encoding;
use knndb::Error;
use tempfile::TempPath;

use crate::failure::{Failure, InFile, Outcome};
use crate::formats::{self, Decimal, Format, Hints, Place, ReadError, Reader, Reading, Row};

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the file (each is guessed when left out)")]
pub struct FileArgs {
    /// npy, fvecs, bvecs, ivecs, txt, jsonl, csv, tsv or parquet
    #[arg(long, value_parser = |name: &str| Format::named(name).ok_or("see --help for the formats"))]
    format: Option<Format>,
    /// The column of keys: a name, a position from 1, or "none"
    #[arg(long, value_name = "COLUMN")]
    key_column: Option<String>,
    /// One column of lists, or columns of numbers, such as "x,y,z" or "d0..d127"
    #[arg(long, value_name = "COLUMNS", value_delimiter = ',')]
    vector_columns: Vec<String>,
    /// Whether the first row names the columns
    #[arg(long, value_parser = PossibleValuesParser::new(["yes", "no"]).map(|answer| answer == "yes"))]
    header: Option<bool>,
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

/// A file that can be read more than once. Standard input and pipes are copied to a temporary file.
pub struct Source {
    name: String,
    path: PathBuf,
    spool: Option<TempPath>,
}

impl Source {
    pub fn new(path: &Path) -> Outcome<Self> {
        let (name, spool) = if path == Path::new("-") {
            ("standard input".to_owned(), Some(spool(io::stdin().lock())?))
        } else {
            let file = File::open(path).in_file(path)?;
            let kind = file.metadata().in_file(path)?.file_type();
            if kind.is_dir() {
                return Err(Failure::Usage(format!(
                    "expected a file, but {} is a directory; the database comes first",
                    path.display()
                )));
            }
            (path.display().to_string(), (!kind.is_file()).then(|| spool(file)).transpose()?)
        };
        Ok(Self { name, path: path.to_owned(), spool })
    }

    pub fn path(&self) -> &Path {
        self.spool.as_deref().unwrap_or(&self.path)
    }

    pub fn failure(&self, error: ReadError) -> Failure {
        let message = format!("{}: {error}", self.name);
        match error {
            ReadError::Io(_) => Failure::Unable(message),
            ReadError::Invalid { .. } => Failure::Usage(message),
        }
    }

    pub fn bad_row(&self, place: Place, why: impl Display) -> Failure {
        self.failure(ReadError::at(place, why.to_string()))
    }

    /// Starts a pass over the rows.
    pub fn rows(&self, args: &FileArgs, reading: Reading) -> Outcome<Rows<'_>> {
        let hints = Hints {
            // The copy of a named pipe has lost its extension.
            format: args
                .format
                .or_else(|| self.spool.as_ref().and_then(|_| Format::of_extension(&self.path))),
            encoding: args.encoding,
            delimiter: args.delimiter,
            decimal: args.decimal,
            header: args.header,
            key_column: args.key_column.clone(),
            vector_columns: args.vector_columns.clone(),
            reading,
        };
        let reader = formats::open(self.path(), &hints).map_err(|error| self.failure(error))?;
        Ok(Rows { source: self, reader })
    }
}

fn spool(mut input: impl io::Read) -> Outcome<TempPath> {
    let copied = tempfile::Builder::new().prefix("knndb-").tempfile().and_then(|mut copy| {
        io::copy(&mut input, copy.as_file_mut())?;
        Ok(copy.into_temp_path())
    });
    copied.map_err(|error| {
        Failure::Unable(format!("cannot copy the input to a temporary file: {error}; see TMPDIR"))
    })
}

pub struct Rows<'a> {
    pub source: &'a Source,
    pub reader: Reader,
}

impl Rows<'_> {
    pub fn next_row(&mut self) -> Outcome<Option<Row>> {
        self.reader.next_row().map_err(|error| self.source.failure(error))
    }

    /// For a row that the schema refuses. A wrong length often comes from a wrong guess at the columns.
    pub fn refusal(&self, place: Place, error: Error) -> Failure {
        let guess = self.reader.notes.iter().find(|note| note.starts_with("vector:"));
        match (&error, guess) {
            (Error::WrongDimensions { .. }, Some(guess)) => {
                self.source.bad_row(place, format!("{error} ({guess}); see --vector-columns"))
            }
            _ => self.source.bad_row(place, error),
        }
    }
}
