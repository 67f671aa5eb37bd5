//! Measures each row of a column of lists before the decoder gathers it, as a few bytes can stand for a list
//! that fills the memory.

use knndb::Schema;
use parquet::basic::Encoding;
use parquet::column::page::Page;
use parquet::errors::{ParquetError, Result};

/// Follows a column's repetition levels, of which a 0 starts a row.
pub struct RowLength {
    /// Of each level. It is 0 in a column without lists.
    bits: usize,
    /// How many values the current row has had.
    values: u64,
}

impl RowLength {
    pub fn new(max_level: i16) -> Self {
        Self { bits: (i16::BITS - max_level.leading_zeros()) as usize, values: 0 }
    }

    /// Levels that are malformed are left for the decoder to report.
    pub fn check(&mut self, page: &Page) -> Result<()> {
        let runs = match page {
            _ if self.bits == 0 => None,
            Page::DataPage { buf, rep_level_encoding: Encoding::RLE, .. } => buf.get(4..),
            Page::DataPageV2 { buf, .. } => Some(&buf[..]),
            _ => None,
        };
        let (mut runs, mut left) = (runs.unwrap_or_default(), u64::from(page.num_values()));
        while left > 0
            && let Some(header) = varint(&mut runs)
        {
            // A header gives the length of a run of one level, or a count of groups of eight packed levels.
            let (is_packed, count) = (header & 1 == 1, header >> 1);
            let bytes = if is_packed { count as usize * self.bits } else { self.bits.div_ceil(8) };
            let (levels, rest) = runs.split_at(bytes.min(runs.len()));
            let count = left.min(if is_packed { (8 * levels.len() / self.bits) as u64 } else { count });
            if is_packed {
                for first in (0..count as usize * self.bits).step_by(self.bits) {
                    let continues =
                        (first..first + self.bits).any(|bit| levels[bit / 8] >> (bit % 8) & 1 == 1);
                    self.add(continues, 1)?;
                }
            } else {
                self.add(levels.iter().any(|&byte| byte != 0), count)?;
            }
            (runs, left) = (rest, left - count);
        }
        Ok(())
    }

    fn add(&mut self, continues: bool, count: u64) -> Result<()> {
        if count > 0 {
            self.values = if continues { self.values + count } else { 1 };
        }
        if self.values > Schema::MAX_SET_MEMBERS as u64 {
            let limit = Schema::MAX_SET_MEMBERS;
            return Err(ParquetError::General(format!(
                "a row has more values in one column than the limit of {limit}"
            )));
        }
        Ok(())
    }
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let length = 1 + bytes.iter().take(5).position(|&byte| byte < 0x80)?;
    let digits = bytes.split_off(..length)?;
    Some(digits.iter().rev().fold(0, |value, &byte| value << 7 | u64::from(byte & 0x7f)))
}
