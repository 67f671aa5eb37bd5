//! The file under redb. It checksums every page, so redb never meets a damaged byte: on an ordinary
//! read redb verifies nothing, and damage could make it panic or answer wrongly.
//!
//! redb never overwrites a page that its last commit uses, with one exception: its header. That,
//! and each block of page checksums, is kept in two copies. A sync writes the older, so a power
//! cut can tear neither the state that was synced last nor its checksums.
//!
//! After a failed write, or from the start if read-only, writes go to memory instead. redb then
//! stays able to serve reads, and to repair itself after a crash without touching the disk.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use redb::{BackendError, StorageBackend};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::disk::{BLOCK, File};
use super::header::{checksum, seal, unseal};
use crate::{Error, Result};

/// The file's header, then the two copies of the [`Root`].
pub(super) const FIRST_GROUP: usize = 3;

/// A group is two copies of its [`Sums`], then this many pages.
const GROUP_PAGES: u64 = 1020;

const PAGE: u64 = BLOCK as u64;

/// The contents of a block that is kept in two copies.
trait Contents: FromBytes + IntoBytes + Immutable + KnownLayout + Unaligned {}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Root {
    /// The length of the file as redb sees it.
    length: U64,
    /// The start of redb's page 0. It writes nothing after its header there.
    header: [u8; BLOCK - 24],
}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Sums([U32; GROUP_PAGES as usize]);

impl Contents for Root {}
impl Contents for Sums {}

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Stamped<T> {
    contents: T,
    /// Counts the writes. Its lowest bit picks the copy.
    turn: U64,
    unused: U32,
    checksum: U32,
}

/// The later intact copy of a pair of blocks, with any changes since.
#[derive(Debug)]
struct Pair {
    first_block: u64,
    bytes: Vec<u8>,
    is_dirty: bool,
}

impl Pair {
    /// All zeros if neither copy is intact.
    fn read(file: &File, salt: u32, first_block: u64) -> Result<Self> {
        let mut both = [[0; BLOCK]; 2];
        let present = if file.try_read(first_block * PAGE, both.as_flattened_mut())? { 2 } else { 0 };
        let turn = |copy: &[u8]| Stamped::<Sums>::ref_from_bytes(copy).map_or(0, |copy| copy.turn.get());
        let mut copies = [(first_block, &both[0]), (first_block + 1, &both[1])];
        copies.sort_by_key(|(_, copy)| std::cmp::Reverse(turn(*copy)));
        let intact =
            copies[..present].iter().find(|(block, copy)| unseal(salt ^ *block as u32, *copy).is_some());
        Ok(Self {
            first_block,
            bytes: intact.map_or(vec![0; BLOCK], |(_, copy)| copy.to_vec()),
            is_dirty: false,
        })
    }

    fn stamped<T: Contents>(&mut self) -> &mut Stamped<T> {
        Stamped::mut_from_bytes(&mut self.bytes)
            .unwrap_or_else(|_| unreachable!("each kind of contents fills a block"))
    }

    fn write(&mut self, file: &File, salt: u32) -> Result<()> {
        if !std::mem::take(&mut self.is_dirty) {
            return Ok(());
        }
        let turn = self.stamped::<Sums>().turn.get().wrapping_add(1);
        self.stamped::<Sums>().turn = turn.into();
        let block = self.first_block + turn % 2;
        seal(salt ^ block as u32, &mut self.bytes);
        file.write(block * PAGE, &self.bytes)
    }
}

#[derive(Debug)]
struct Inner {
    root: Pair,
    /// Read when first needed.
    groups: BTreeMap<u64, Pair>,
    /// Pages that were written only to memory. `Some` once the disk is no longer written.
    diverted: Option<HashMap<u64, Box<[u8]>>>,
    failure: Option<Error>,
}

#[derive(Debug)]
pub(super) struct PagedFile {
    pub file: File,
    salt: u32,
    inner: Mutex<Inner>,
}

fn group_start(group: u64) -> u64 {
    FIRST_GROUP as u64 + group * (GROUP_PAGES + 2)
}

/// Where one of redb's pages, other than page 0, is in the file.
fn offset_of(page: u64) -> u64 {
    (group_start((page - 1) / GROUP_PAGES) + 2 + (page - 1) % GROUP_PAGES) * PAGE
}

/// Splits `length` bytes at `offset` where they cross into another group: the first page of each
/// run, and its range of the bytes.
fn runs(offset: u64, length: usize) -> impl Iterator<Item = (u64, std::ops::Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let (page, start) = ((offset + done as u64) / PAGE, done);
        done = length.min(start + (GROUP_PAGES - (page - 1) % GROUP_PAGES) as usize * BLOCK);
        (start < length).then_some((page, start..done))
    })
}

impl PagedFile {
    pub fn new(file: File, salt: u32, writable: bool) -> Result<Arc<Self>> {
        let root = Pair::read(&file, salt, 1)?;
        let inner = Inner {
            root,
            groups: BTreeMap::new(),
            diverted: (!writable).then(HashMap::default),
            failure: None,
        };
        Ok(Arc::new(Self { file, salt, inner: Mutex::new(inner) }))
    }

    pub fn length(&self) -> u64 {
        self.inner.lock().root.stamped::<Root>().contents.length.get()
    }

    /// Writes nothing more to the disk.
    pub fn freeze(&self) {
        self.inner.lock().diverted.get_or_insert_default();
    }

    /// The first failure, if there has been one. redb is never told of a failed write.
    pub fn health(&self) -> Result<()> {
        self.inner.lock().failure.as_ref().map_or(Ok(()), |error| Err(error.repeat()))
    }

    /// Fails unless every write so far has gone to the disk.
    pub fn require_written(&self) -> Result<()> {
        let inner = self.inner.lock();
        match (&inner.failure, &inner.diverted) {
            (Some(error), _) => Err(error.repeat()),
            (None, Some(_)) => Err(Error::Stopped { cause: "another file has failed".into() }),
            (None, None) => Ok(()),
        }
    }

    fn fail(&self, error: Error) -> BackendError {
        let told = io::Error::other(error.to_string());
        let mut inner = self.inner.lock();
        inner.failure.get_or_insert(error);
        inner.diverted.get_or_insert_default();
        told.into()
    }

    fn group<'a>(&self, inner: &'a mut Inner, page: u64) -> Result<(&'a mut Pair, usize)> {
        use std::collections::btree_map::Entry;
        let group = (page - 1) / GROUP_PAGES;
        let pair = match inner.groups.entry(group) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Pair::read(&self.file, self.salt, group_start(group))?),
        };
        Ok((pair, ((page - 1) % GROUP_PAGES) as usize))
    }

    fn sum(&self, page: u64, bytes: &[u8]) -> u32 {
        checksum(self.salt ^ page as u32, bytes)
    }

    fn require_whole_pages(&self, offset: u64, length: usize) -> Result<()> {
        match offset >= PAGE && offset.is_multiple_of(PAGE) && length.is_multiple_of(BLOCK) {
            true => Ok(()),
            false => Err(self.file.damaged(format!("{length} bytes at {offset} are not whole pages"))),
        }
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        if offset < PAGE {
            let mut inner = self.inner.lock();
            if let Some(bytes) =
                inner.root.stamped::<Root>().contents.header.get(offset as usize..offset as usize + out.len())
            {
                out.copy_from_slice(bytes);
                return Ok(());
            }
        }
        self.require_whole_pages(offset, out.len())?;
        for (page, bytes) in (offset / PAGE..).zip(out.chunks_exact_mut(BLOCK)) {
            let mut inner = self.inner.lock();
            if let Some(diverted) = inner.diverted.as_ref().and_then(|pages| pages.get(&page)) {
                bytes.copy_from_slice(diverted);
                continue;
            }
            let (pair, index) = self.group(&mut inner, page)?;
            let expected = pair.stamped::<Sums>().contents.0[index].get();
            drop(inner);
            self.file.read(offset_of(page), bytes)?;
            if self.sum(page, bytes) != expected {
                return Err(self
                    .file
                    .damaged(format!("the page at byte {} fails its checksum", offset_of(page))));
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<()> {
        if offset < PAGE {
            let root = &mut self.inner.lock().root;
            if let Some(bytes) =
                root.stamped::<Root>().contents.header.get_mut(offset as usize..offset as usize + data.len())
            {
                bytes.copy_from_slice(data);
                root.is_dirty = true;
                return Ok(());
            }
        }
        self.require_whole_pages(offset, data.len())?;
        self.on_disk(|| {
            runs(offset, data.len()).try_for_each(|(page, range)| self.write_run(page, &data[range]))
        });
        if let Some(diverted) = &mut self.inner.lock().diverted {
            diverted.extend((offset / PAGE..).zip(data.chunks_exact(BLOCK).map(Box::from)));
        }
        Ok(())
    }

    fn write_run(&self, first: u64, data: &[u8]) -> Result<()> {
        self.file.write(offset_of(first), data)?;
        for (page, bytes) in (first..).zip(data.chunks_exact(BLOCK)) {
            let sum = self.sum(page, bytes);
            let mut inner = self.inner.lock();
            let (pair, index) = self.group(&mut inner, page)?;
            pair.stamped::<Sums>().contents.0[index] = sum.into();
            pair.is_dirty = true;
        }
        Ok(())
    }

    fn set_length(&self, length: u64) {
        let mut inner = self.inner.lock();
        let before =
            std::mem::replace(&mut inner.root.stamped::<Root>().contents.length, length.into()).get();
        inner.root.is_dirty = true;
        // Growing takes nothing: the file grows as its pages are written.
        if length < before && length > PAGE && inner.diverted.is_none() {
            let end = offset_of(length.div_ceil(PAGE) - 1) + PAGE;
            inner.groups.retain(|&group, _| group_start(group) * PAGE < end);
            drop(inner);
            self.on_disk(|| if self.file.length()? > end { self.file.set_length(end) } else { Ok(()) });
        }
    }

    fn sync(&self) -> Result<()> {
        let mut guard = self.inner.lock();
        let inner = &mut *guard;
        inner
            .groups
            .values_mut()
            .chain([&mut inner.root])
            .try_for_each(|pair| pair.write(&self.file, self.salt))?;
        drop(guard);
        self.file.sync()
    }

    /// Does `work` unless the disk is no longer written. If it fails, that is so from now on.
    fn on_disk(&self, work: impl FnOnce() -> Result<()>) {
        let is_writable = self.inner.lock().diverted.is_none();
        if is_writable && let Err(error) = work() {
            self.fail(error);
        }
    }
}

/// Takes none of redb's locks: the lock on the directory covers this file too.
#[derive(Debug)]
pub(super) struct Backend(pub Arc<PagedFile>);

impl StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.0.length())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.0.read(offset, out).map_err(|error| self.0.fail(error))
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.write(offset, data).map_err(|error| self.0.fail(error))
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.0.set_length(length);
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.0.on_disk(|| self.0.sync());
        Ok(())
    }
}
