//! Writing `.npy` arrays: little-endian, in C order.

use std::io::{self, Write};

use knndb::{Key, KeyKind};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// Starts an array of `rows` x `columns`, or of `rows` alone.
pub fn write_header(out: &mut impl Write, descr: &str, rows: u64, columns: Option<usize>) -> io::Result<()> {
    let columns = columns.map_or(String::new(), |columns| format!(" {columns}"));
    let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({rows},{columns}), }}");
    // Padding starts the numbers on a multiple of 64 bytes, after ten bytes of preamble.
    let length = (text.len() + 11).next_multiple_of(64) - 10;
    out.write_all(MAGIC)?;
    out.write_all(&[1, 0])?;
    out.write_all(&(length as u16).to_le_bytes())?;
    writeln!(out, "{text:width$}", width = length - 1)
}

/// Writes a whole array of `uint64`, or of NumPy's fixed-width strings, which load without pickling.
pub fn write_keys(out: &mut impl Write, kind: KeyKind, keys: &[Key]) -> io::Result<()> {
    let characters = |key: &Key| if let Key::Text(text) = key { text.chars().count() } else { 0 };
    let width = keys.iter().map(characters).max().unwrap_or(0).max(1);
    let descr = if kind == KeyKind::Text { format!("<U{width}") } else { "<u8".into() };
    write_header(out, &descr, keys.len() as u64, None)?;
    for key in keys {
        if let Key::Integer(number) = key {
            out.write_all(&number.to_le_bytes())?;
            continue;
        }
        let codes = key.as_text().unwrap_or_default().chars().map(u32::from);
        for code in codes.chain(std::iter::repeat(0)).take(width) {
            out.write_all(&code.to_le_bytes())?;
        }
    }
    Ok(())
}
