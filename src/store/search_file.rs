//! A file of what searches read, as of one commit. It can be made again from the other files, so whatever is wrong
//! with it only slows searches down.
//!
//! It is written whole and never changed. Its body is only bytes here, in pages that each have a checksum.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use super::directory::{Directory, NEXT_SEARCH};
use super::disk::{BLOCK, File, Mapping};
use super::header::{Kind, checksum, seal, unseal};
use crate::Result;
use crate::system::Mutex;
use crate::vector::Checked;

/// The header and the description have a block each.
const BODY: usize = 2 * BLOCK;
const SUM_BYTES: usize = 4;

#[derive(Clone, Copy, PartialEq, FromBytes, IntoBytes, Immutable)]
#[repr(C)]
pub(crate) struct Description {
    pub commits: U64,
    pub slots: U32,
    /// The checksum of the centre of its codes.
    pub center: U32,
    pub pages: U32,
}

impl Description {
    /// `bytes` is a whole number of pages.
    pub fn new(commits: u64, slots: u32, center: u32, bytes: usize) -> Self {
        let pages = (bytes / BLOCK) as u32;
        Self { commits: commits.into(), slots: slots.into(), center: center.into(), pages: pages.into() }
    }

    fn sums_start(&self) -> usize {
        BODY + self.pages.get() as usize * BLOCK
    }

    fn file_bytes(&self) -> usize {
        self.sums_start() + self.pages.get() as usize * SUM_BYTES
    }

    /// What the pages' checksums are continued from. It differs from one such file to the next.
    fn salt(&self, directory: &Directory) -> u32 {
        checksum(directory.header(Kind::Search, 0).salt(), self.as_bytes())
    }
}

fn page_sum(salt: u32, page: usize, bytes: &[u8]) -> [u8; SUM_BYTES] {
    checksum(salt ^ page as u32, bytes).to_le_bytes()
}

pub(crate) struct SearchFile {
    pub description: Description,
    file: File,
    mapping: Mapping,
    salt: u32,
    has_shown_damage: AtomicBool,
}

impl SearchFile {
    pub fn open(directory: &Directory) -> Result<Option<Self>> {
        let file = match directory.open_file(Kind::Search, 0, false) {
            Err(_) if !directory.folder.has(directory.name(Kind::Search, 0)) => return Ok(None),
            opened => opened?,
        };
        let mut sealed = [0; size_of::<Description>() + SUM_BYTES];
        file.read(BLOCK as u64, &mut sealed)?;
        let description = unseal(directory.header(Kind::Search, 0).salt(), &sealed)
            .and_then(|bytes| Description::read_from_bytes(bytes).ok())
            .ok_or_else(|| file.damaged("its description fails its checksum"))?;
        let (expected, found) = (description.file_bytes(), file.length()?);
        if found != expected as u64 {
            return Err(file.damaged(format!("expected {expected} bytes, found {found}")));
        }
        let (mapping, salt) = (file.map(expected)?, description.salt(directory));
        Ok(Some(Self { description, file, mapping, salt, has_shown_damage: false.into() }))
    }

    pub fn path(&self) -> &std::path::Path {
        self.file.path()
    }

    /// Whether any page has been found damaged.
    pub fn has_shown_damage(&self) -> bool {
        self.has_shown_damage.load(Relaxed)
    }

    /// Holds each page that `range` touches against its checksum.
    pub fn verify(&self, range: Range<usize>) -> Result<()> {
        let sums = self.mapping.bytes()[self.description.sums_start()..].as_chunks().0;
        let pages = range.start / BLOCK..range.end.div_ceil(BLOCK);
        for (page, sum) in pages.clone().zip(&sums[pages]) {
            if page_sum(self.salt, page, &self.bytes()[page * BLOCK..][..BLOCK]) != *sum {
                return Err(self
                    .file
                    .damaged(format!("the page at byte {} fails its checksum", BODY + page * BLOCK)));
            }
        }
        Ok(())
    }
}

impl Checked for SearchFile {
    #[inline]
    fn bytes(&self) -> &[u8] {
        &self.mapping.bytes()[BODY..self.description.sums_start()]
    }

    fn is_intact(&self, range: Range<usize>) -> bool {
        let Err(error) = self.verify(range) else { return true };
        if !self.has_shown_damage.swap(true, Relaxed) {
            log::warn!("{error}; searches do without that part");
        }
        false
    }
}

/// Takes the pages of a new search file, in any order and from any thread.
pub(crate) struct SearchFileWriter {
    file: File,
    salt: u32,
    sums: Mutex<Vec<[u8; SUM_BYTES]>>,
}

impl SearchFileWriter {
    /// Puts a file in place of any earlier one, once `fill` has given it every page. The new name need not be durable.
    pub fn replace(
        directory: &Directory,
        description: Description,
        fill: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<()> {
        let write = || {
            if directory.folder.has(NEXT_SEARCH) {
                directory.folder.remove(NEXT_SEARCH)?;
            }
            let file = directory.create_file_as(NEXT_SEARCH, Kind::Search, 0, 1)?;
            let mut sealed = [description.as_bytes(), &[0; SUM_BYTES]].concat();
            seal(directory.header(Kind::Search, 0).salt(), &mut sealed);
            file.write(BLOCK as u64, &sealed)?;
            let sums = Mutex::new(vec![[0; SUM_BYTES]; description.pages.get() as usize]);
            let writer = Self { file, salt: description.salt(directory), sums };
            fill(&writer)?;
            writer.file.write(description.sums_start() as u64, writer.sums.lock().as_flattened())?;
            writer.file.sync()?;
            directory.folder.rename(NEXT_SEARCH, directory.name(Kind::Search, 0))
        };
        write().inspect_err(|_| drop(directory.folder.remove(NEXT_SEARCH)))
    }

    /// `start` and the length of `bytes` are whole pages.
    pub fn write(&self, start: usize, bytes: &[u8]) -> Result<()> {
        let pages = (start / BLOCK..).zip(bytes.chunks_exact(BLOCK));
        let sums: Vec<_> = pages.map(|(page, bytes)| page_sum(self.salt, page, bytes)).collect();
        self.sums.lock()[start / BLOCK..][..sums.len()].copy_from_slice(&sums);
        self.file.write((BODY + start) as u64, bytes)?;
        self.file.write_back(BODY + start..BODY + start + bytes.len());
        Ok(())
    }
}
