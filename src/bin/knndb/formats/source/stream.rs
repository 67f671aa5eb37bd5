//! Plain streams of bytes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::rc::Rc;

const BUFFER_BYTES: usize = 256 << 10;

pub type Stream = Box<dyn BufRead>;

pub(super) fn buffered(input: impl Read + 'static) -> Stream {
    Box::new(BufReader::with_capacity(BUFFER_BYTES, input))
}

/// Fills `buffer` as far as the input goes, and returns how far that was.
pub fn fill(input: &mut impl Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match input.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Copies a stream to a temporary file, for a reader that does not go in order.
pub fn spill(mut input: impl Read) -> io::Result<File> {
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut input, &mut copy)?;
    copy.rewind()?;
    Ok(copy)
}

/// A stretch of a file. Several may be read by turns.
pub struct Section {
    file: Rc<File>,
    offset: u64,
    left: u64,
}

impl Section {
    pub fn new(file: &Rc<File>, offset: u64, length: u64) -> Self {
        Self { file: file.clone(), offset, left: length }
    }

    pub fn stream(self) -> Stream {
        buffered(self)
    }
}

impl Read for Section {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = &*self.file;
        // An offset that the system refuses came from the file's contents, and is past its end.
        if file.seek(SeekFrom::Start(self.offset)).is_err() {
            return Ok(0);
        }
        let count = file.take(self.left).read(buffer)?;
        self.offset += count as u64;
        self.left -= count as u64;
        Ok(count)
    }
}
