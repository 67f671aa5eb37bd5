//! Keys as CSV cells.

use std::io::{self, Write};

use knndb::Key;

/// Writes keys, exactly unless told to escape those that a spreadsheet would run as formulas.
/// No spelling serves both: quotes do not stop a spreadsheet, and a prefix changes the key for programs.
pub struct KeyCells {
    escape_formulas: bool,
    /// The first formula that was written as it is.
    pub live_formula: Option<String>,
}

impl KeyCells {
    pub fn new(escape_formulas: bool) -> Self {
        Self { escape_formulas, live_formula: None }
    }

    pub fn write(&mut self, out: &mut impl Write, key: &Key) -> io::Result<()> {
        let Key::Text(text) = key else { return write!(out, "{key}") };
        let formula = text.trim_start().starts_with(['=', '+', '-', '@']);
        if formula && !self.escape_formulas && text.contains(char::is_alphabetic) {
            self.live_formula.get_or_insert_with(|| text.clone());
        }
        let prefix = if formula && self.escape_formulas { "'" } else { "" };
        if text.is_empty() || text.contains(|c: char| c.is_control() || matches!(c, ',' | ';' | '"' | ' ')) {
            write!(out, "\"{prefix}{}\"", text.replace('"', "\"\""))
        } else {
            write!(out, "{prefix}{text}")
        }
    }
}
