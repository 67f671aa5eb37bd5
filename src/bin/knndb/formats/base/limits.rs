//! How much a file may make a reader hold or do.

use std::io;
use std::path::Path;

use super::error::{ReadError, Result};

/// Holds an exported item with the largest payload, in base64, beside the largest set.
pub const MAX_LINE_BYTES: usize = 48 << 20;
/// The most columns of a table, or fields of a JSON object.
pub const MAX_COLUMNS: usize = 70_000;
/// How deep JSON values and the columns of Parquet and Arrow may nest.
pub const MAX_NESTING: usize = 100;
/// The most rows that a header may claim.
pub const MAX_ROWS: u64 = u32::MAX as u64;
/// The most arrays in one file.
pub const MAX_ARRAYS: usize = 10_000;
/// The most bytes that describe a file's contents: a footer, a schema, a table of arrays.
pub const MAX_METADATA_BYTES: u64 = 32 << 20;
/// A layout is guessed from this many rows, or fewer if they pass `SAMPLE_BYTES`.
pub const SAMPLE_ROWS: usize = 200;
pub const SAMPLE_BYTES: usize = 1 << 20;

/// Any file may unpack to this much, and a larger one to `MAX_RATIO` times its size.
const UNPACKED_ALLOWANCE: u64 = 1536 << 20;
const COPIED_ALLOWANCE: u64 = 64 << 20;
const MAX_RATIO: u64 = 200;

pub fn max_unpacked_bytes(file_bytes: u64) -> u64 {
    file_bytes.saturating_mul(MAX_RATIO).max(UNPACKED_ALLOWANCE)
}

/// The same for a file that is unpacked whole before any of it can be checked.
pub fn max_copied_bytes(file_bytes: u64) -> u64 {
    file_bytes.saturating_mul(MAX_RATIO).max(COPIED_ALLOWANCE)
}

pub fn unpacks_too_far() -> String {
    format!(
        "the file unpacks to more than the limit of {MAX_RATIO} times its size; if it is sound, save it \
         without compression"
    )
}

pub fn check_unpacked(unpacked_bytes: u64, file_bytes: u64) -> Result<()> {
    if unpacked_bytes > max_unpacked_bytes(file_bytes) {
        return Err(ReadError::file(unpacks_too_far()));
    }
    Ok(())
}

/// How many rows, lines or members of a list a file may give. Rows that differ take a byte each, however
/// packed.
#[derive(Clone, Copy)]
pub struct RowAllowance(u64);

impl RowAllowance {
    const LEAST: u64 = 1_500_000;

    pub fn of_file(path: &Path) -> io::Result<Self> {
        Ok(Self(path.metadata()?.len().max(Self::LEAST)))
    }

    pub fn check(self, count: u64) -> Result<()> {
        if count > self.0 {
            return Err(ReadError::file(format!(
                "the file unpacks to more rows or lines than it has bytes, past the limit of {}; if it is \
                 sound, save it without compression",
                Self::LEAST
            )));
        }
        Ok(())
    }
}

pub fn check_claimed_rows(rows: u64) -> Result<()> {
    if rows > MAX_ROWS {
        return Err(ReadError::file(format!("the header claims {rows} rows; the limit is {MAX_ROWS}")));
    }
    Ok(())
}

pub fn nests_too_deep() -> String {
    format!("the JSON nests deeper than the limit of {MAX_NESTING}")
}

/// Measures a stretch of lines that hold nothing. A spreadsheet's million empty rows are within the limit.
#[derive(Default)]
pub struct BlankStretch(usize);

impl BlankStretch {
    const MAX_BYTES: usize = 64 << 20;
    /// What a line counts for at least.
    const LINE_BYTES: usize = 60;

    pub fn extend(&mut self, line_bytes: usize) -> Result<()> {
        self.0 += line_bytes.max(Self::LINE_BYTES);
        if self.0 > Self::MAX_BYTES {
            let (lines, mebibytes) = (Self::MAX_BYTES / Self::LINE_BYTES, Self::MAX_BYTES >> 20);
            return Err(ReadError::file(format!(
                "empty lines run on past the limit of {lines} lines or {mebibytes} MiB"
            )));
        }
        Ok(())
    }

    pub fn end(&mut self) {
        self.0 = 0;
    }
}
