//! Zip archives. The `zip` crate lists the members; each is then read on its own, so that several can be
//! open at once.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;
use std::rc::Rc;

use flate2::CrcReader;
use flate2::read::DeflateDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::stream::{Section, Stream, buffered, fill};
use crate::formats::base::limits::{MAX_ARRAYS, check_unpacked};
use crate::formats::base::{ReadError, Result, excerpt};

pub(super) const MAGIC: [u8; 4] = *b"PK\x03\x04";

pub struct Archive {
    file: Rc<File>,
    pub members: Vec<Member>,
}

pub struct Member {
    pub name: String,
    /// `None` if it is encrypted.
    method: Option<CompressionMethod>,
    offset: u64,
    stored_bytes: u64,
    bytes: u64,
    crc: u32,
}

pub fn is_archive(path: &Path) -> io::Result<bool> {
    let mut magic = [0; 4];
    fill(&mut File::open(path)?, &mut magic)?;
    Ok(magic == MAGIC)
}

impl Archive {
    pub fn open(path: &Path) -> Result<Self> {
        let damaged = |error| ReadError::file(format!("the zip archive is cut or damaged ({error})"));
        let file = Rc::new(File::open(path)?);
        let mut zip = ZipArchive::new(BufReader::new(&*file)).map_err(damaged)?;
        if zip.len() > MAX_ARRAYS {
            return Err(ReadError::file(format!(
                "the zip archive has more members than the limit of {MAX_ARRAYS}"
            )));
        }
        let mut members = Vec::new();
        for index in 0..zip.len() {
            let entry = zip.by_index_raw(index).map_err(damaged)?;
            let name = entry.name().map_err(damaged)?.into_owned();
            if entry.is_dir() || name.starts_with("__MACOSX/") {
                continue;
            }
            members.push(Member {
                name,
                method: if entry.encrypted() { None } else { Some(entry.compression()) },
                offset: entry.data_start().unwrap_or(u64::MAX),
                stored_bytes: entry.compressed_size(),
                bytes: entry.size(),
                crc: entry.crc32(),
            });
        }
        drop(zip);
        let unpacked = members.iter().fold(0, |sum: u64, member| sum.saturating_add(member.bytes));
        check_unpacked(unpacked, file.metadata()?.len())?;
        Ok(Self { file, members })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.members.iter().map(|member| member.name.as_str())
    }

    /// The checksum is verified when the stream is read to its end.
    pub fn stream(&self, member: &Member) -> Result<Stream> {
        let stored = Section::new(&self.file, member.offset, member.stored_bytes);
        let unpacked: Box<dyn Read> = match member.method {
            Some(CompressionMethod::STORE) => Box::new(stored),
            Some(CompressionMethod::DEFLATE) => Box::new(DeflateDecoder::new(stored)),
            _ => {
                return Err(ReadError::file(format!(
                    "{} in the zip archive is encrypted, or packed by a method other than deflate; unpack it",
                    excerpt(&member.name)
                )));
            }
        };
        Ok(buffered(Verified { input: CrcReader::new(unpacked.take(member.bytes)), crc: member.crc }))
    }
}

struct Verified {
    input: CrcReader<io::Take<Box<dyn Read>>>,
    crc: u32,
}

impl Read for Verified {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let damaged = |why| io::Error::other(format!("the zip archive is cut or damaged ({why})"));
        match self.input.read(buffer) {
            Ok(0) if self.input.crc().sum() != self.crc => Err(damaged("a checksum is wrong".to_owned())),
            Err(error) if error.raw_os_error().is_none() => Err(damaged(error.to_string())),
            outcome => outcome,
        }
    }
}
