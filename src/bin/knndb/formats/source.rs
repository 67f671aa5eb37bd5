//! The bytes of a file, with gzip undone.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::Path;

use flate2::read::MultiGzDecoder;

const BUFFER_BYTES: usize = 256 << 10;

pub type Stream = Box<dyn BufRead>;

/// Opens the file and tells whether it is gzipped.
pub fn file(path: &Path) -> io::Result<(File, bool)> {
    let mut file = File::open(path)?;
    let mut magic = [0; 3];
    let gzipped = fill(&mut file, &mut magic)? == 3 && magic == [0x1f, 0x8b, 0x08];
    file.rewind()?;
    Ok((file, gzipped))
}

pub fn stream(path: &Path) -> io::Result<Stream> {
    Ok(match file(path)? {
        (file, true) => Box::new(BufReader::with_capacity(BUFFER_BYTES, Gunzip(MultiGzDecoder::new(file)))),
        (file, false) => Box::new(BufReader::with_capacity(BUFFER_BYTES, file)),
    })
}

/// For formats that are not read in order. A gzipped file is unpacked into a temporary one.
pub fn seekable(path: &Path) -> io::Result<File> {
    let (file, gzipped) = file(path)?;
    if !gzipped {
        return Ok(file);
    }
    let mut unpacked = tempfile::tempfile()?;
    io::copy(&mut stream(path)?, &mut unpacked)?;
    unpacked.rewind()?;
    Ok(unpacked)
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

struct Gunzip(MultiGzDecoder<File>);

impl Read for Gunzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.raw_os_error() {
            Some(_) => error,
            None => io::Error::other(format!("the gzip stream is cut or damaged ({error})")),
        })
    }
}
