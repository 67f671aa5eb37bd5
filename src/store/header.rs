//! The header that begins every file, and the checksum that guards everything.

use std::path::Path;

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use super::disk::File;
use crate::{Error, Result};

pub(crate) const FORMAT_VERSION: u32 = 2;

/// CRC-32, continued from `seed`. A seed ties bytes to their place, so that they fail elsewhere.
pub(crate) fn checksum(seed: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(seed);
    hasher.update(bytes);
    hasher.finalize()
}

/// Ends `block` with the checksum of the rest.
pub(super) fn seal(seed: u32, block: &mut [u8]) {
    let (body, sum) = block.split_at_mut(block.len() - 4);
    sum.copy_from_slice(&checksum(seed, body).to_le_bytes());
}

/// What precedes the checksum, if that holds.
pub(super) fn unseal(seed: u32, block: &[u8]) -> Option<&[u8]> {
    let (body, sum) = block.split_last_chunk()?;
    (checksum(seed, body) == u32::from_le_bytes(*sum)).then_some(body)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Manifest,
    Vectors,
    Offsets,
    Tables,
    Log,
    Search,
    Snapshot,
}

impl Kind {
    pub fn name(self) -> &'static str {
        self.name_and_magic().0
    }

    fn name_and_magic(self) -> (&'static str, &'static [u8; 8]) {
        match self {
            Self::Manifest => ("manifest", b"knndbMAN"),
            Self::Vectors => ("vectors", b"knndbVEC"),
            Self::Offsets => ("offsets", b"knndbOFF"),
            Self::Tables => ("tables", b"knndbTAB"),
            Self::Log => ("log", b"knndbLOG"),
            Self::Search => ("search", b"knndbSRC"),
            Self::Snapshot => ("snapshot", b"knndbSNP"),
        }
    }
}

/// This layout holds in every format version, so that any release can tell a newer file from a
/// damaged one.
#[derive(Clone, Copy, Debug, PartialEq, FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(crate) struct Header {
    magic: [u8; 8],
    pub version: U32,
    /// Drawn at random when a database is made, and the same in all its files.
    pub database: U64,
    pub generation: U64,
    /// Which log this is; 0 in other files.
    number: U64,
    checksum: U32,
}

impl Header {
    pub const SIZE: usize = size_of::<Self>();

    pub fn new(kind: Kind, database: u64, generation: u64, number: u64) -> Self {
        let mut header = Self {
            magic: *kind.name_and_magic().1,
            version: FORMAT_VERSION.into(),
            database: database.into(),
            generation: generation.into(),
            number: number.into(),
            checksum: 0.into(),
        };
        seal(0, header.as_mut_bytes());
        header
    }

    /// A seed for the checksums within this file alone. It is the same in every format version.
    pub fn salt(&self) -> u32 {
        let first = Self { version: 1.into(), ..*self };
        checksum(0, &first.as_bytes()[..Self::SIZE - size_of::<U32>()])
    }

    pub fn parse(kind: Kind, bytes: &[u8], path: &Path) -> Result<Self> {
        let damaged = |detail: String| Err(Error::damaged(path, detail));
        let Ok((header, _)) = Self::read_from_prefix(bytes) else {
            return damaged(format!("expected a header of {} bytes, found {}", Self::SIZE, bytes.len()));
        };
        let (name, magic) = kind.name_and_magic();
        if header.magic != *magic {
            return damaged(format!("it does not begin as a knndb {name} file does"));
        }
        let found = header.version.get();
        if unseal(0, header.as_bytes()).is_none() || found == 0 {
            return damaged(format!("its header, which claims format version {found}, fails its checksum"));
        }
        if found > FORMAT_VERSION {
            return Err(Error::UnsupportedVersion { path: path.into(), found, supported: FORMAT_VERSION });
        }
        Ok(header)
    }

    /// Checks that `file` begins with this very header, of any format version.
    pub fn expect(&self, kind: Kind, file: &File) -> Result<()> {
        let mut bytes = [0; Self::SIZE];
        file.read(0, &mut bytes)?;
        match Self::parse(kind, &bytes, file.path())? {
            found
                if (found.database, found.generation, found.number)
                    == (self.database, self.generation, self.number) =>
            {
                Ok(())
            }
            found if found.database != self.database => Err(file.damaged("it belongs to another database")),
            _ => Err(file.damaged("it is another file of this database, under the wrong name")),
        }
    }
}
