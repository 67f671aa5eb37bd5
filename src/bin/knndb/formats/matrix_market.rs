//! A square sparse matrix in Matrix Market's coordinate format.

use std::io::{self, Seek, Write};

pub struct Writer<W> {
    out: W,
    size: u64,
    entries: u64,
}

impl<W: Write + Seek> Writer<W> {
    pub fn new(out: W, size: u64) -> io::Result<Self> {
        let mut writer = Self { out, size, entries: 0 };
        writer.header()?;
        Ok(writer)
    }

    /// `row` and `column` count from 0, and the file from 1.
    pub fn entry(&mut self, row: usize, column: usize, value: f32) -> io::Result<()> {
        self.entries += 1;
        writeln!(self.out, "{} {} {value:?}", row + 1, column + 1)
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.out.rewind()?;
        self.header()
    }

    /// The count is known only at the end, so it has a fixed width and is written twice.
    fn header(&mut self) -> io::Result<()> {
        writeln!(self.out, "%%MatrixMarket matrix coordinate real general")?;
        writeln!(self.out, "{0} {0} {1:>20}", self.size, self.entries)
    }
}
