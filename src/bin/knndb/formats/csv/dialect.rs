//! Guessing what splits a table's cells, and whether quote marks enclose them.

use std::path::Path;

use super::records::{Dialect, Records, usual_width};
use crate::formats::base::numbers::{looks_like_data, looks_like_number};
use crate::formats::base::{Hints, Result};
use crate::formats::source::lines::Lines;

pub fn guess(path: &Path, hints: &Hints) -> Result<Dialect> {
    let lines = Lines::open(path, hints.encoding)?.sample()?;
    let dialect = |delimiter| Dialect {
        delimiter,
        quotes: hints.quotes.unwrap_or_else(|| !unquoted(&lines, delimiter)),
    };
    let declared = lines.first().and_then(|line| line.trim_matches('"').strip_prefix("sep="));
    if let Some(delimiter) = hints.delimiter {
        return Ok(dialect(delimiter.into()));
    }
    if let Some(&[delimiter]) = declared.map(str::as_bytes) {
        return Ok(dialect(delimiter.into()));
    }
    // The first that splits most rows alike and bares a number wins. The comma comes last because it also
    // turns up inside numbers and lists.
    let mut best = (0, dialect(','));
    for delimiter in ['\t', ';', '|', ','] {
        if !lines.iter().any(|line| line.contains(delimiter)) {
            continue;
        }
        let mut records = Vec::new();
        // A wrong delimiter may well fail; the right one fails again, and is reported, when the table is read.
        let _ = Records::new(Lines::open(path, hints.encoding)?, dialect(delimiter)).sample(&mut records);
        let width = usual_width(&records);
        records.retain(|record| width > 1 && record.cells.len() == width);
        let bares_number = |cells: &[String]| {
            // "7,0.5,1.5;" is no list beside an empty cell.
            let several = cells.iter().filter(|cell| !cell.is_empty()).count() > 1;
            cells.iter().any(|cell| if several { looks_like_data(cell) } else { looks_like_number(cell) })
        };
        if records.len() > best.0
            && (hints.keys_only || records.iter().any(|record| bares_number(&record.cells)))
        {
            best = (records.len(), dialect(delimiter));
        }
    }
    // Columns can be chosen only in a table, so text split by spaces is then read as one.
    let is_spaced = |line: &&String| line.split(' ').filter(|word| looks_like_number(word)).count() > 1;
    if !hints.vector_columns.is_empty() && 2 * best.0 < lines.iter().filter(is_spaced).count() {
        return Ok(dialect(' '));
    }
    Ok(best.1)
}

/// Whether cells were joined with tabs or spaces and never quoted: a cell starts with a mark that does not
/// enclose it, in a line that is a whole row, as are those after it.
fn unquoted(lines: &[String], delimiter: char) -> bool {
    let is_stray = |cell: &str| {
        let inner = cell.trim_end().strip_prefix('"').map(|inner| inner.strip_suffix('"'));
        inner.is_some_and(|inner| {
            inner.is_none_or(|inner| inner.replace("\"\"", "").replace("\\\"", "").contains('"'))
        })
    };
    let Some(first) =
        lines.iter().position(|line| delimiter.is_whitespace() && line.split(delimiter).any(is_stray))
    else {
        return false;
    };
    let rows = &lines[first.saturating_sub(1)..];
    let tabs = |line: &String| line.matches(delimiter).count();
    rows.len() > 1 && rows.iter().all(|line| tabs(line) == tabs(&rows[0]))
}
