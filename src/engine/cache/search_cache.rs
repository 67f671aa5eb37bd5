//! What searches read in place of the tables: each node's visible edges, and its key.
//!
//! Rows that still hold are read from the search file. Readers fill in the others on demand. The writer
//! renews those that a commit changes before it publishes the commit, and a reader of an earlier commit passes those by.

use std::cell::RefCell;
use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, fence};

use smallvec::SmallVec;

use super::directory::RowDirectory;
use super::rows::{Address, HEAD_WORDS, Rows};
use super::stored_rows::{EdgeRow, RowsView, StoredRow, StoredRows};
use super::vectors::{VectorCache, WarmUp, description};
use crate::engine::state::entries::{Entries, Entry, decode_key, encode_key};
use crate::engine::state::{Config, lists};
use crate::graph::{Edges, Graph, NeighborList, Reach, Visible};
use crate::node::{ListId, Slot};
use crate::store::{Description, Image, Record};
use crate::vector::prefetch_bytes;
use crate::{Key, KeyKind, Result};

/// An [`EdgeRow`] in words: those of its counts, and all.
const COUNT_WORDS: usize = Visible::TIERS / 4;
const EDGE_WORDS: usize = size_of::<EdgeRow>() / 4;

const EDGE_LINES: usize = (HEAD_WORDS + EDGE_WORDS).div_ceil(16);
/// The key's length, then the key. Only nodes with one item and a key that fits have such a row.
/// Both sizes divide a cache line.
const KEY_WORDS: usize = 13;
const INTEGER_KEY_WORDS: usize = 5;

pub(crate) struct SearchCache {
    /// Commits are counted from this one, in 32 bits.
    first_commit: u64,
    latest: AtomicU32,
    layout: Layout,
    stored: Option<StoredRows>,
    base: Rows,
    above: Rows,
    directory: RowDirectory,
    keys: Rows,
    warm_up: WarmUp,
    /// The rows that batches of queries have been expected to read.
    demand: AtomicU64,
}

fn edge_words(list: &NeighborList) -> [u32; EDGE_WORDS] {
    bytemuck::cast(EdgeRow::of(list))
}

/// How many rows of each kind the budget allows.
#[derive(Clone, Copy, PartialEq)]
struct Layout {
    capacity: usize,
    base_rows: usize,
    directory_size: usize,
    key_rows: usize,
    key_width: usize,
    file: Option<Description>,
}

const EDGE_WIDTH: usize = HEAD_WORDS + EDGE_WORDS;

impl Layout {
    fn new(config: &Config, image: &Image) -> Self {
        let capacity = VectorCache::capacity_for(image.segment.slots());
        let key_width = HEAD_WORDS
            + if config.schema.key_kind == KeyKind::Integer { INTEGER_KEY_WORDS } else { KEY_WORDS };
        // Every search passes through the entry levels, and a key is cheap, so those come first.
        let words = config.budget.caches().saturating_sub(VectorCache::full_memory(config, image)) / 4;
        let directory_size = (capacity / 6).min(words / 3 / EDGE_WIDTH);
        let key_rows = capacity.min(words / 6 / key_width);
        let rest = words.saturating_sub(directory_size * (EDGE_WIDTH + 2) + key_rows * key_width);
        let (base_rows, file) = (capacity.min(rest / EDGE_WIDTH), description(image.search.as_ref()));
        Self { capacity, base_rows, directory_size, key_rows, key_width, file }
    }
}

impl SearchCache {
    pub fn new(config: &Config, image: &Image) -> Self {
        let layout = Layout::new(config, image);
        Self {
            first_commit: image.state().commits,
            latest: AtomicU32::new(0),
            layout,
            stored: image.search.as_ref().and_then(StoredRows::new),
            base: Rows::new(EDGE_WIDTH, layout.base_rows),
            above: Rows::new(EDGE_WIDTH, layout.directory_size),
            directory: RowDirectory::new(layout.directory_size),
            keys: Rows::new(layout.key_width, layout.key_rows),
            warm_up: WarmUp::default(),
            demand: AtomicU64::new(0),
        }
    }

    pub fn suits(&self, config: &Config, image: &Image) -> bool {
        self.layout == Layout::new(config, image)
            && image.state().commits - self.first_commit < u64::from(u32::MAX)
    }

    /// Notes that a batch will read about `rows` rows. Returns true once: when filling every row in one
    /// pass has become cheaper than going on missing them.
    pub fn is_worth_preloading(&self, rows: usize, slots: u32) -> bool {
        let (rows, enough) = (rows.min(slots as usize) as u64, u64::from(slots) / 5 + 1);
        let before = self.demand.fetch_add(rows, Relaxed);
        before < enough && before + rows >= enough && self.base.holds(slots as usize) && self.stored.is_none()
    }

    fn age(&self, image: &Image) -> u32 {
        (image.state().commits - self.first_commit) as u32
    }

    /// With `claim`, a list of an entry level gets a row if it has none and there is room.
    #[inline]
    fn locate(&self, id: ListId, claim: bool) -> Option<(&Rows, Address)> {
        if id.level == 0 {
            return Some((&self.base, self.base.address(id.slot.index())));
        }
        let row = if claim { self.directory.claim(id) } else { self.directory.find(id) }?;
        Some((&self.above, self.above.address(row)))
    }

    #[inline]
    fn prefetch(&self, id: ListId) {
        if let Some((rows, address)) = self.locate(id, false) {
            rows.prefetch(address, EDGE_LINES);
        }
    }

    /// Readies the cache for `image`, which is one commit after `before` and not yet published.
    pub fn advance(&self, before: &Image, image: &Image, graph: &Graph) {
        let Some(age) = self.move_on_to(image) else { return };
        let mut ahead = image.records_since(before).skip(8);
        for record in image.records_since(before) {
            if let Some(Record::List { id, .. }) = ahead.next() {
                self.prefetch(id);
            }
            self.renew(record, age, |id| graph.cached(id));
        }
    }

    /// Keeps the readers of earlier commits from filling rows. Returns the age of `image`, if there is any row to renew.
    pub(super) fn move_on_to(&self, image: &Image) -> Option<u32> {
        let age = self.age(image);
        self.latest.store(age, SeqCst);
        fence(SeqCst);
        let is_filled = [&self.base, &self.above, &self.keys].iter().any(|rows| rows.is_in_use());
        (is_filled || self.stored.is_some()).then_some(age)
    }

    #[inline]
    pub(super) fn renew<'l>(
        &self,
        record: Record<'_>,
        age: u32,
        list: impl FnOnce(ListId) -> Option<&'l NeighborList>,
    ) {
        match record {
            Record::List { id, .. } => {
                if let Some(stored) = self.stored.as_ref().filter(|_| id.level == 0) {
                    stored.note_change(id.slot);
                }
                if let Some((rows, address)) = self.locate(id, false) {
                    rows.update(address, age, || list(id).map(edge_words));
                }
            }
            Record::Entry { key, value } => {
                if let Some(Entry::Member { slot, .. }) = Entry::parse(key, value) {
                    if let Some(stored) = &self.stored {
                        stored.note_change(slot);
                    }
                    self.keys.update(self.keys.address(slot.index()), age, || None::<[u32; 0]>);
                }
            }
            Record::Vector(_) | Record::Commit(_) => {}
        }
    }

    /// Readers may fill the cache at any time, so this is what it takes when full.
    pub fn memory(&self, slots: u32) -> usize {
        let directory = self.layout.directory_size * RowDirectory::BYTES_PER_ROW;
        self.base.memory(slots as usize)
            + self.keys.memory(slots as usize)
            + self.above.memory(usize::MAX)
            + directory
            + self.stored.as_ref().map_or(0, StoredRows::memory)
    }
}

/// One reader's way to the cache, and to the tables behind it.
pub(crate) struct CacheReader<'a> {
    cache: &'a SearchCache,
    entries: Entries<'a>,
    stored: Option<RowsView<'a>>,
    age: u32,
    /// The rows below this may be filled.
    keep: usize,
    pub reach: Reach,
    edges: RefCell<[Slot; Visible::EDGES]>,
}

impl<'a> CacheReader<'a> {
    pub(super) fn new(cache: &'a SearchCache, entries: Entries<'a>) -> Self {
        let (age, keep) = (cache.age(entries.image), cache.warm_up.count(cache.layout.capacity));
        Self {
            cache,
            entries,
            stored: cache.stored.as_ref().and_then(|stored| stored.view(entries)),
            age,
            keep,
            reach: Reach::EVERYTHING,
            edges: RefCell::new([Slot(0); Visible::EDGES]),
        }
    }

    #[cold]
    fn load(&self, id: ListId) -> Result<[AtomicU32; EDGE_WORDS]> {
        let words = edge_words(&lists::require(self.entries.image, id)?);
        if let Some((rows, address)) = self.cache.locate(id, self.keep > 0)
            && address.row < self.keep
        {
            rows.fill(address, self.age, &self.cache.latest, &words);
        }
        Ok(words.map(AtomicU32::new))
    }

    #[inline]
    fn stored_row(&self, id: ListId) -> Option<&'a StoredRow> {
        self.stored.filter(|_| id.level == 0)?.get(id.slot)
    }

    /// Starts loading the first `bytes` of the node's row in the file. Returns false if that does not hold.
    #[inline]
    fn prefetch_stored(&self, slot: Slot, bytes: usize) -> bool {
        let row = self.stored.and_then(|stored| stored.unverified(slot));
        row.map(|(row, _)| prefetch_bytes(&bytemuck::bytes_of(row)[..bytes])).is_some()
    }

    /// Gives `read` the words of a list's row.
    #[inline]
    fn with_row<R>(&self, id: ListId, mut read: impl FnMut(&[AtomicU32]) -> R) -> Result<R> {
        match self.cache.locate(id, false).and_then(|(rows, address)| rows.read(address, self.age, &mut read))
        {
            Some(found) => Ok(found),
            None => Ok(read(&self.load(id)?)),
        }
    }

    /// The unoccluded edges of a node that has more of them than a row holds.
    pub fn overflow(&self, slot: Slot) -> Result<Vec<Slot>> {
        let id = ListId::new(0, slot);
        let counts =
            self.stored_row(id).map_or_else(|| self.with_row(id, counts), |row| Ok(row.edges.counts))?;
        if usize::from(counts[0]) < Visible::EDGES {
            return Ok(Vec::new());
        }
        let unoccluded = Reach { max_occlusion: 0, max_edges: usize::MAX };
        Ok(unoccluded.select(&lists::require(self.entries.image, id)?, &mut Vec::new()).to_vec())
    }

    pub fn prefetch_key(&self, slot: Slot) {
        if !self.prefetch_stored(slot, 1) || self.entries.kind == KeyKind::Text {
            self.cache.keys.prefetch(self.cache.keys.address(slot.index()), 1);
        }
    }

    /// The first `limit` keys of a node, where `limit` is at least 1. A removed node has none.
    pub fn keys(&self, slot: Slot, limit: usize) -> Result<SmallVec<[Key; 1]>> {
        if let Some(bytes) = self.stored_row(ListId::new(0, slot)).and_then(StoredRow::key)
            && let Some(key) = decode_key(bytes, self.entries.kind)
        {
            return Ok([key].into());
        }
        let (rows, address) = (&self.cache.keys, self.cache.keys.address(slot.index()));
        let mut words = [0; KEY_WORDS];
        if rows
            .read(address, self.age, |row| {
                words.iter_mut().zip(row).for_each(|(word, from)| *word = from.load(Relaxed))
            })
            .is_some()
            && let Some(key) =
                decode_key(&bytemuck::cast_slice(&words[1..])[..words[0] as usize], self.entries.kind)
        {
            return Ok([key].into());
        }
        let mut keys = self.entries.keys_of(slot, limit.max(2))?;
        if let ([key], true) = (&keys[..], address.row < self.keep) {
            self.fill_key(slot, key);
        }
        keys.truncate(limit);
        Ok(keys)
    }

    fn fill_key(&self, slot: Slot, key: &Key) {
        let (bytes, mut words) = (encode_key(key), [0; KEY_WORDS]);
        if let Some(room) = bytemuck::cast_slice_mut(&mut words[1..]).get_mut(..bytes.len()) {
            room.copy_from_slice(&bytes);
            words[0] = bytes.len() as u32;
            self.cache.keys.fill(self.cache.keys.address(slot.index()), self.age, &self.cache.latest, &words);
        }
    }

    /// Fills the rows of a run of slots, which is several times quicker than one by one.
    pub fn preload(&self, slots: Range<u32>) -> Result<()> {
        let rows = &self.cache.base;
        lists::visit_run(self.entries.image, slots.clone(), |slot, list| {
            rows.fill(rows.address(slot.index()), self.age, &self.cache.latest, &edge_words(list));
        })?;
        self.entries.lone_keys(slots, |slot, key| self.fill_key(slot, key))
    }
}

#[inline]
fn counts(row: &[AtomicU32]) -> [u8; Visible::TIERS] {
    bytemuck::cast(std::array::from_fn::<_, COUNT_WORDS, _>(|index| row[index].load(Relaxed)))
}

impl Edges for CacheReader<'_> {
    #[inline]
    fn visible(&mut self, id: ListId) -> Result<&[Slot]> {
        if let Some(StoredRow { edges, .. }) = self.stored_row(id) {
            return Ok(&edges.slots[..Visible::within(edges.counts, self.reach)]);
        }
        let count = self.with_row(id, |row| {
            let (count, edges) =
                (Visible::within(counts(row), self.reach.on(id.level)), &mut self.edges.borrow_mut());
            let pairs = edges.iter_mut().zip(&row[COUNT_WORDS + 1..]).take(count);
            pairs.for_each(|(edge, word)| edge.0 = word.load(Relaxed));
            count
        })?;
        Ok(&self.edges.get_mut()[..count])
    }

    #[inline]
    fn prefetch(&self, id: ListId) {
        let unread = Visible::EDGES.saturating_sub(self.reach.max_edges) * size_of::<Slot>();
        if id.level > 0 || !self.prefetch_stored(id.slot, size_of::<StoredRow>() - unread) {
            self.cache.prefetch(id);
        }
    }

    fn widen(&mut self, effort: usize) {
        self.reach = Reach::for_effort(effort);
    }

    fn is_node(&mut self, slot: Slot) -> Result<bool> {
        Ok(self.entries.image.state().dead_bytes == 0 || !self.keys(slot, 1)?.is_empty())
    }

    fn spacing(&mut self, id: ListId) -> Result<f32> {
        match self.stored_row(id) {
            Some(row) => Ok(row.edges.spacing),
            None => self.with_row(id, |row| f32::from_bits(row[COUNT_WORDS].load(Relaxed))),
        }
    }

    fn slots(&self) -> usize {
        self.entries.image.segment.slots() as usize
    }
}
