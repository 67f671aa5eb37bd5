//! The file under redb. It checksums every page, so redb never meets a damaged byte: on an ordinary
//! read redb verifies nothing, and damage could make it panic or answer wrongly.
//!
//! redb never overwrites a page that its last commit uses, with one exception: its header. That root, and
//! each block of page checksums, is a [`Pair`]. The earlier copy of a pair always serves as well as the later:
//!
//! - A root that names a new commit is written and synced twice before anything relies on the commit.
//! - Checksums that are stamped with the root's commit were written for a next one, which never came.
//!
//! So a new writer writes first over those later copies, whose sync it cannot vouch for.
//!
//! After a failed write, or from the start if read-only, writes stay in memory. redb then
//! stays able to serve reads, and to repair itself after a crash without touching the disk.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use zerocopy::{FromBytes, FromZeros, IntoBytes};

use super::held::{Held, Page};
use super::pair::{Block, CONTENTS_BYTES, Pair};
use super::root::Root;
use crate::store::disk::{BLOCK, File};
use crate::store::header::checksum;
use crate::system::Mutex;
use crate::{Error, Result};

/// The file's header, then the two copies of the root.
pub(super) const FIRST_GROUP: usize = 3;
const ROOT_BLOCK: u64 = 1;

/// A group is two copies of its checksums, then this many pages.
const GROUP_PAGES: u64 = CONTENTS_BYTES as u64 / 4;

const PAGE: u64 = BLOCK as u64;

/// The most pages in one call of the system.
const RUN: usize = 64;

#[derive(Debug)]
struct Inner {
    /// With any changes since the last sync.
    root: Root,
    /// `None` if read-only.
    stored_root: Option<Pair>,
    /// The commit that the copy of the root which is not to be written next names.
    fallback_commit: u64,
    /// Read when first needed.
    groups: BTreeMap<u64, Pair>,
    held: Held,
    /// Whether the disk is no longer written.
    is_frozen: bool,
    failure: Option<Error>,
}

#[derive(Debug)]
pub(super) struct PagedFile {
    pub file: Arc<File>,
    salt: u32,
    inner: Mutex<Inner>,
    /// Held while pages are written. Readers take only `inner`, and so never wait for that.
    writing: Mutex<()>,
}

fn group_start(group: u64) -> u64 {
    FIRST_GROUP as u64 + group * (GROUP_PAGES + 2)
}

/// Where one of redb's pages, other than page 0, is in the file.
fn offset_of(page: u64) -> u64 {
    (group_start((page - 1) / GROUP_PAGES) + 2 + (page - 1) % GROUP_PAGES) * PAGE
}

fn root_in(block: &Block) -> Root {
    Root::read_from_prefix(&block.contents).map_or(Root::new_zeroed(), |(root, _)| root)
}

/// A root is stamped with its turn, and checksums with the commit that was current. Never 0.
fn stamp(number: u64) -> u32 {
    number as u32 | 1 << 31
}

impl PagedFile {
    /// The root as the file has it now.
    pub fn read_root(file: &File, salt: u32) -> Result<Root> {
        Ok(root_in(&Pair::read(file, salt, ROOT_BLOCK)?.0.block))
    }

    /// Shows the commit of `root`, and never writes to the disk.
    pub fn read_only(file: Arc<File>, salt: u32, root: Root) -> Arc<Self> {
        let (groups, held) = (BTreeMap::new(), Held::default());
        let inner = Inner {
            root,
            stored_root: None,
            fallback_commit: 0,
            groups,
            held,
            is_frozen: true,
            failure: None,
        };
        Arc::new(Self { file, salt, inner: Mutex::new(inner), writing: Mutex::default() })
    }

    /// The same commit of the same open file, with no memory of a failure.
    pub fn read_only_twin(&self) -> Arc<Self> {
        Self::read_only(self.file.clone(), self.salt, self.root())
    }

    pub fn writable(file: File, salt: u32, cache_bytes: usize) -> Result<Arc<Self>> {
        let (mut stored_root, earlier) = Pair::read(&file, salt, ROOT_BLOCK)?;
        let (root, mut groups) = (root_in(&stored_root.block), BTreeMap::new());
        let mut fallback_commit = root.commit();
        match earlier {
            Some(earlier) if stored_root.block.stamp == stamp(stored_root.block.turn.get()) => {
                stored_root.distrust();
                fallback_commit = root_in(&earlier).commit();
            }
            // In format 1 the earlier copy may be outdated, so the later must be durable before that is touched.
            Some(_) => file.sync()?,
            None => {}
        }
        if root.is_open() {
            let blocks = file.length()? / PAGE;
            for group in (0..).take_while(|&group| group_start(group) < blocks) {
                let (mut sums, earlier) = Pair::read(&file, salt, group_start(group))?;
                if earlier.is_some() && sums.block.stamp == stamp(root.commit()) {
                    sums.distrust();
                    groups.insert(group, sums);
                }
            }
        }
        let (stored_root, held) = (Some(stored_root), Held::beside_cache(cache_bytes));
        let inner =
            Inner { root, stored_root, fallback_commit, groups, held, is_frozen: false, failure: None };
        Ok(Arc::new(Self { file: Arc::new(file), salt, inner: Mutex::new(inner), writing: Mutex::default() }))
    }

    pub fn root(&self) -> Root {
        self.inner.lock().root
    }

    /// Writes nothing more to the disk.
    pub fn freeze(&self) {
        self.inner.lock().is_frozen = true;
    }

    /// The first failure, if there has been one. redb is never told of a failed write.
    pub fn health(&self) -> Result<()> {
        self.inner.lock().failure.as_ref().map_or(Ok(()), |error| Err(error.repeat()))
    }

    /// Fails once writes no longer reach the disk.
    pub fn require_written(&self) -> Result<()> {
        let inner = self.inner.lock();
        match (&inner.failure, inner.is_frozen) {
            (Some(error), _) => Err(error.repeat()),
            (None, true) => Err(Error::Stopped { cause: "another file has failed".into() }),
            (None, false) => Ok(()),
        }
    }

    pub fn fail(&self, error: Error) {
        let mut inner = self.inner.lock();
        inner.failure.get_or_insert(error);
        inner.is_frozen = true;
    }

    /// The page's checksum, and whether its block has changed.
    fn stored_sum<'a>(&self, inner: &'a mut Inner, page: u64) -> Result<(&'a mut [u8; 4], &'a mut bool)> {
        let (group, index) = ((page - 1) / GROUP_PAGES, ((page - 1) % GROUP_PAGES) as usize);
        let pair = match inner.groups.entry(group) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(Pair::read(&self.file, self.salt, group_start(group))?.0),
        };
        Ok((&mut pair.block.contents.as_chunks_mut().0[index], &mut pair.is_dirty))
    }

    fn sum(&self, page: u64, bytes: &[u8]) -> [u8; 4] {
        checksum(self.salt ^ page as u32, bytes).to_le_bytes()
    }

    fn require_whole_pages(&self, offset: u64, length: usize) -> Result<()> {
        match offset >= PAGE && offset.is_multiple_of(PAGE) && length.is_multiple_of(BLOCK) {
            true => Ok(()),
            false => Err(self.file.damaged(format!("{length} bytes at {offset} are not whole pages"))),
        }
    }

    pub fn read(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        if offset < PAGE
            && let Some(bytes) = self.root().header.get(offset as usize..offset as usize + out.len())
        {
            out.copy_from_slice(bytes);
            return Ok(());
        }
        self.require_whole_pages(offset, out.len())?;
        for (page, bytes) in (offset / PAGE..).zip(out.chunks_exact_mut(BLOCK)) {
            let is_sound =
                self.read_page(page, bytes)? || (self.forget_sums(page) && self.read_page(page, bytes)?);
            if !is_sound {
                return Err(self
                    .file
                    .damaged(format!("the page at byte {} fails its checksum", offset_of(page))));
            }
        }
        Ok(())
    }

    /// Returns whether the page is intact.
    fn read_page(&self, page: u64, bytes: &mut [u8]) -> Result<bool> {
        let mut inner = self.inner.lock();
        if let Some(held) = inner.held.get(page) {
            bytes.copy_from_slice(held);
            return Ok(true);
        }
        let expected = *self.stored_sum(&mut inner, page)?.0;
        drop(inner);
        self.file.read(offset_of(page), bytes)?;
        Ok(self.sum(page, bytes) == expected)
    }

    /// A reader that was held up between the two copies may have caught another process writing each.
    fn forget_sums(&self, page: u64) -> bool {
        let mut inner = self.inner.lock();
        inner.stored_root.is_none() && inner.groups.remove(&((page - 1) / GROUP_PAGES)).is_some()
    }

    pub fn write(&self, offset: u64, data: &[u8]) -> Result<()> {
        if offset < PAGE {
            let root = &mut self.inner.lock().root;
            if let Some(bytes) = root.header.get_mut(offset as usize..offset as usize + data.len()) {
                bytes.copy_from_slice(data);
                root.drop_unsynced_mark();
                return Ok(());
            }
        }
        self.require_whole_pages(offset, data.len())?;
        let _writing = self.writing.lock();
        for (page, bytes) in (offset / PAGE..).zip(data.chunks_exact(BLOCK)) {
            let mut inner = self.inner.lock();
            inner.held.insert(page, bytes);
            if inner.held.is_full() && !inner.is_frozen {
                drop(inner);
                self.send(false);
            }
        }
        Ok(())
    }

    /// Puts held pages into the file.
    fn send(&self, all: bool) {
        let (mut pages, mut room) = (self.inner.lock().held.outgoing(all), Vec::new());
        self.on_disk(|| pages.iter_mut().try_for_each(|page| self.take_sum(page)));
        let go_together = |a: &Page, b: &Page| {
            offset_of(a.number) + PAGE == offset_of(b.number) && a.may_be_there == b.may_be_there
        };
        for run in pages.chunk_by(go_together).flat_map(|pages| pages.chunks(RUN)) {
            self.on_disk(|| {
                self.write_run(run, &mut room)?;
                self.inner.lock().held.note_sent(run);
                Ok(())
            });
        }
    }

    fn take_sum(&self, page: &mut Page) -> Result<()> {
        let sum = self.sum(page.number, &page.bytes);
        let mut inner = self.inner.lock();
        let (stored, is_dirty) = self.stored_sum(&mut inner, page.number)?;
        page.may_be_there &= *stored == sum;
        (*stored, *is_dirty) = (sum, true);
        Ok(())
    }

    fn write_run(&self, run: &[Page], room: &mut Vec<u8>) -> Result<()> {
        let (offset, pages) = (offset_of(run[0].number), run.iter().map(|page| &page.bytes[..]));
        room.resize(run.len() * BLOCK, 0);
        if run[0].may_be_there
            && self.file.try_read(offset, room)?
            && room.chunks_exact(BLOCK).eq(pages.clone())
        {
            return Ok(());
        }
        room.chunks_exact_mut(BLOCK).zip(pages).for_each(|(room, page)| room.copy_from_slice(page));
        self.file.write(offset, room)?;
        self.file.write_back(offset as usize..offset as usize + room.len());
        Ok(())
    }

    pub fn set_length(&self, length: u64) {
        let _writing = self.writing.lock();
        let mut inner = self.inner.lock();
        let before = std::mem::replace(&mut inner.root.length, length.into()).get();
        // Growing takes nothing: the file grows as its pages are written.
        if length < before && length > PAGE && !inner.is_frozen {
            inner.held.forget_from(length.div_ceil(PAGE));
            let end = offset_of(length.div_ceil(PAGE) - 1) + PAGE;
            inner.groups.retain(|&group, _| group_start(group) * PAGE < end);
            drop(inner);
            self.on_disk(|| if self.file.length()? > end { self.file.set_length(end) } else { Ok(()) });
        }
    }

    pub fn make_durable(&self) {
        let _writing = self.writing.lock();
        self.send(true);
        self.on_disk(|| {
            loop {
                let is_in_both_copies = self.write_pairs()?;
                self.file.sync()?;
                if is_in_both_copies {
                    return Ok(());
                }
            }
        });
    }

    /// Returns whether both copies of the root now name its commit.
    fn write_pairs(&self) -> Result<bool> {
        let Inner { root, stored_root: Some(stored), fallback_commit, groups, .. } = &mut *self.inner.lock()
        else {
            return Ok(true);
        };
        let commit = root.commit();
        for sums in groups.values_mut() {
            sums.write(&self.file, self.salt, |_| stamp(commit))?;
        }
        let is_in_both_copies = std::mem::replace(fallback_commit, commit) == commit;
        stored.is_dirty |= root_in(&stored.block) != *root;
        stored.block.contents[..size_of::<Root>()].copy_from_slice(root.as_bytes());
        stored.write(&self.file, self.salt, stamp)?;
        stored.is_dirty = !is_in_both_copies;
        Ok(is_in_both_copies)
    }

    /// Does `work` unless the disk is no longer written. If it fails, that is so from now on.
    fn on_disk(&self, work: impl FnOnce() -> Result<()>) {
        let is_frozen = self.inner.lock().is_frozen;
        if !is_frozen && let Err(error) = work() {
            self.fail(error);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::disk::{Disk, Folder, Monitor, Operation};

    /// The offset of each write of pages, and their number.
    #[derive(Debug, Default)]
    struct Writes(Mutex<Vec<(u64, usize)>>);

    impl Monitor for Writes {
        fn before(&self, _: &std::path::Path, operation: Operation<'_>) -> std::io::Result<()> {
            match operation {
                Operation::Write { offset, bytes } if offset >= offset_of(1) => {
                    self.0.lock().push((offset, bytes.len() / BLOCK));
                }
                _ => {}
            }
            Ok(())
        }
    }

    #[test]
    fn a_page_is_passed_over_only_if_this_writer_has_put_the_same_bytes_there() {
        let (directory, writes) = (tempfile::tempdir().unwrap(), Arc::new(Writes::default()));
        let folder =
            Folder::open(&Disk { monitor: Some(writes.clone()), ..Disk::default() }, directory.path())
                .unwrap();
        let commit = |file: &PagedFile, fills: [u8; 3]| {
            for page in [2, 3, 1] {
                file.write(page * PAGE, &[fills[page as usize - 1]; BLOCK]).unwrap();
            }
            file.make_durable();
            let mut bytes = [0; 3 * BLOCK];
            file.read(PAGE, &mut bytes).unwrap();
            assert!(bytes == *fills.map(|fill| [fill; BLOCK]).as_flattened());
            std::mem::take(&mut *writes.0.lock())
        };
        let first = PagedFile::writable(folder.create_file("tables", None).unwrap(), 0, 1 << 20).unwrap();
        assert_eq!(commit(&first, [7, 8, 9]), [(offset_of(1), 3)]);
        assert_eq!(commit(&first, [7, 5, 9]), [(offset_of(2), 1)]);
        let second = PagedFile::writable(folder.open_file("tables", true).unwrap(), 0, 1 << 20).unwrap();
        assert_eq!(commit(&second, [7, 5, 9]), [(offset_of(1), 3)]);
    }
}
