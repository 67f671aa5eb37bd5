//! The bytes of a file, with gzip, zstd or a zip archive of one file undone.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::archive::{self, Archive};
use super::stream::{Stream, buffered, fill, spill};
use crate::formats::base::limits::{max_copied_bytes, max_unpacked_bytes, unpacks_too_far};
use crate::formats::base::{ReadError, Result, excerpts};

/// How much is unpacked to judge how far the whole file would.
const PROBE_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy)]
enum Packing {
    Plain,
    Zip,
    Codec(Codec),
}

#[derive(Clone, Copy)]
enum Codec {
    Gzip,
    Zstd,
}

impl Codec {
    fn decoder(self, input: impl Read + 'static) -> io::Result<Box<dyn Read>> {
        Ok(match self {
            Self::Gzip => Box::new(MultiGzDecoder::new(input)),
            Self::Zstd => Box::new(zstd::Decoder::new(input)?),
        })
    }
}

fn open(path: &Path) -> io::Result<(File, Packing)> {
    let mut file = File::open(path)?;
    let mut magic = [0; 4];
    fill(&mut file, &mut magic)?;
    file.rewind()?;
    let packing = match magic {
        [0x1f, 0x8b, 0x08, _] => Packing::Codec(Codec::Gzip),
        // The second is a frame to be skipped, with which the parallel compressor starts.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50, 0x2a, 0x4d, 0x18] => Packing::Codec(Codec::Zstd),
        archive::MAGIC => Packing::Zip,
        _ => Packing::Plain,
    };
    Ok((file, packing))
}

/// The size of the contents, unless the file is compressed: then it shows only as they are read.
pub fn plain_size(path: &Path) -> io::Result<Option<u64>> {
    match open(path)? {
        (file, Packing::Plain) => Ok(Some(file.metadata()?.len())),
        _ => Ok(None),
    }
}

/// Refuses at once a file whose start unpacks at a rate that would take the whole past the limit.
pub fn check_packing(path: &Path) -> Result<()> {
    let (file, Packing::Codec(codec)) = open(path)? else { return Ok(()) };
    let size = file.metadata()?.len();
    let share = u128::from(size) * u128::from(PROBE_BYTES) / u128::from(max_unpacked_bytes(size));
    let mut start = codec.decoder(file.take(share as u64))?.take(PROBE_BYTES);
    // A sound file ends in an error here, as only its start is given.
    match io::copy(&mut start, &mut io::sink()) {
        Ok(PROBE_BYTES) => Err(ReadError::file(unpacks_too_far())),
        _ => Ok(()),
    }
}

pub fn stream(path: &Path) -> Result<Stream> {
    match open(path)? {
        (file, Packing::Plain) => Ok(buffered(file)),
        (file, Packing::Codec(codec)) => {
            let allowance = max_unpacked_bytes(file.metadata()?.len());
            Ok(buffered(Unpacker { decoder: codec.decoder(file)?, codec, allowance }))
        }
        (_, Packing::Zip) => {
            let archive = Archive::open(path)?;
            match &archive.members[..] {
                [only] => archive.stream(only),
                _ => Err(ReadError::file(format!(
                    "this is a zip archive of {}; unpack it, and name the files to read",
                    excerpts(archive.names())
                ))),
            }
        }
    }
}

/// For formats that are not read in order. A compressed file is unpacked into a temporary one.
pub fn seekable(path: &Path) -> Result<File> {
    match open(path)? {
        (file, Packing::Plain) => Ok(file),
        (packed, _) => {
            let limit = max_copied_bytes(packed.metadata()?.len());
            let copy = spill(stream(path)?.take(limit.saturating_add(1)))?;
            if copy.metadata()?.len() > limit { Err(ReadError::file(unpacks_too_far())) } else { Ok(copy) }
        }
    }
}

struct Unpacker {
    decoder: Box<dyn Read>,
    codec: Codec,
    /// How many more bytes may come.
    allowance: u64,
}

impl Read for Unpacker {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer).map_err(|error| match (error.raw_os_error(), self.codec) {
            (Some(_), _) => error,
            (None, Codec::Gzip) => io::Error::other(format!("the gzip stream is cut or damaged ({error})")),
            (None, Codec::Zstd) => io::Error::other(format!(
                "the zstd stream is cut or damaged, or has a window above 128 MiB ({error})"
            )),
        })?;
        self.allowance =
            self.allowance.checked_sub(count as u64).ok_or_else(|| io::Error::other(unpacks_too_far()))?;
        Ok(count)
    }
}
