//! The lists that the writer has in memory.
//!
//! Any thread may load a list through a shared reference. Changing lists takes an [`Editor`],
//! which owns one shard, so threads edit different shards at once. Between operations the source
//! has every list, and any may be evicted.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use super::{Amendment, CLOSE_NEIGHBORS, CLUMP, Edges, Edit, NeighborList, Reach, Settings, Source};
use crate::Result;
use crate::node::{LEVELS, ListId, Slot};
use crate::vector::prefetch;

const PAGE: usize = 128;
const MAX_SHARDS: usize = 16;

type Cell = OnceLock<NeighborList>;
type Tower = [Cell; LEVELS - 1];

/// The lists of [`PAGE`] slots of a shard, and the unit of eviction.
struct Page {
    base: [Cell; PAGE],
    above: [OnceLock<Box<Tower>>; PAGE],
}

impl Page {
    fn memory(&self) -> usize {
        let towers = self.above.iter().filter_map(OnceLock::get);
        let cells = self.base.iter().chain(towers.clone().flat_map(|tower| tower.iter()));
        let lists: usize = cells.filter_map(OnceLock::get).map(NeighborList::memory).sum();
        size_of::<Self>() + towers.count() * size_of::<Tower>() + lists
    }
}

/// The slots that leave one remainder when divided by the number of shards.
#[derive(Default)]
#[repr(align(128))]
struct Shard {
    pages: Vec<OnceLock<Box<Page>>>,
    /// The radius of each list of level 0, bits inverted, or 0 if not known. An insertion asks for
    /// thousands, so these outlive their lists.
    radii: Vec<AtomicU32>,
    shift: u32,
    bytes: AtomicUsize,
}

impl Shard {
    #[inline]
    fn place(&self, slot: Slot) -> usize {
        slot.index() >> self.shift
    }

    #[inline]
    fn peek(&self, id: ListId) -> Option<&NeighborList> {
        let place = self.place(id.slot);
        let page = self.pages.get(place / PAGE)?.get()?;
        match usize::from(id.level).checked_sub(1) {
            None => page.base[place % PAGE].get(),
            Some(upper) => page.above[place % PAGE].get()?[upper].get(),
        }
    }

    /// Stores a list unless another thread just has.
    fn admit(&self, id: ListId, list: NeighborList) -> &NeighborList {
        let counted = |bytes| self.bytes.fetch_add(bytes, Relaxed);
        let place = self.place(id.slot);
        let page = self.pages[place / PAGE].get_or_init(|| {
            counted(size_of::<Page>());
            Box::new(Page {
                base: [const { OnceLock::new() }; PAGE],
                above: [const { OnceLock::new() }; PAGE],
            })
        });
        let cell = match usize::from(id.level).checked_sub(1) {
            None => &page.base[place % PAGE],
            Some(upper) => &page.above[place % PAGE].get_or_init(|| {
                counted(size_of::<Tower>());
                Box::default()
            })[upper],
        };
        cell.get_or_init(|| {
            counted(list.memory());
            list
        })
    }

    #[inline]
    fn get(&self, id: ListId, source: &impl Source) -> Result<&NeighborList> {
        match self.peek(id) {
            Some(list) => Ok(list),
            None => Ok(self.admit(id, load(id, source)?)),
        }
    }

    #[inline]
    fn cell_mut(&mut self, id: ListId) -> Option<&mut Cell> {
        let place = self.place(id.slot);
        let page = self.pages.get_mut(place / PAGE)?.get_mut()?;
        match usize::from(id.level).checked_sub(1) {
            None => Some(&mut page.base[place % PAGE]),
            Some(upper) => Some(&mut page.above[place % PAGE].get_mut()?[upper]),
        }
    }

    #[inline]
    fn note_radius(&self, id: ListId, radius: f32) {
        if id.level == 0 {
            self.radii[self.place(id.slot)].store(!radius.to_bits(), Relaxed);
        }
    }

    /// Starts loading the pointer to a list.
    #[inline]
    fn prefetch_cell(&self, slot: Slot) {
        let place = self.place(slot);
        if let Some(page) = self.pages.get(place / PAGE).and_then(OnceLock::get) {
            prefetch(&raw const page.base[place % PAGE]);
        }
    }
}

#[cold]
fn load(id: ListId, source: &impl Source) -> Result<NeighborList> {
    source.load(id)?.ok_or_else(|| source.broken(id))
}

pub(super) struct ListCache {
    settings: Settings,
    /// A power of two of them.
    shards: Vec<Shard>,
    limit: usize,
    /// Where eviction goes on.
    hand: usize,
}

impl ListCache {
    pub fn new(settings: Settings, threads: usize) -> Self {
        let shift = threads.min(MAX_SHARDS).ilog2();
        let shards = (0..1 << shift).map(|_| Shard { shift, ..Shard::default() }).collect();
        Self { settings, shards, limit: usize::MAX, hand: 0 }
    }

    /// Makes room for `slots` slots. Every operation begins with this.
    pub fn cover(&mut self, slots: usize) {
        for shard in &mut self.shards {
            let places = (slots >> shard.shift) + 1;
            if shard.radii.len() < places {
                let places = (places + places / 8).next_multiple_of(PAGE);
                shard.radii.reserve_exact(places - shard.radii.len());
                shard.radii.resize_with(places, AtomicU32::default);
                shard.pages.resize_with(places / PAGE, OnceLock::new);
            }
        }
    }

    #[inline]
    fn shard_of(&self, slot: Slot) -> usize {
        slot.index() & (self.shards.len() - 1)
    }

    #[inline]
    pub fn peek(&self, id: ListId) -> Option<&NeighborList> {
        self.shards[self.shard_of(id.slot)].peek(id)
    }

    #[inline]
    pub fn get(&self, id: ListId, source: &impl Source) -> Result<&NeighborList> {
        self.shards[self.shard_of(id.slot)].get(id, source)
    }

    /// See [`NeighborList::radius`].
    #[inline]
    pub fn radius(&self, id: ListId, source: &impl Source) -> Result<f32> {
        let shard = &self.shards[self.shard_of(id.slot)];
        match shard.radii[shard.place(id.slot)].load(Relaxed) {
            inverted if inverted != 0 && id.level == 0 => Ok(f32::from_bits(!inverted)),
            _ => self.radius_from_list(shard, id, source),
        }
    }

    #[inline(never)]
    fn radius_from_list(&self, shard: &Shard, id: ListId, source: &impl Source) -> Result<f32> {
        let k = self.settings.degree(id.level);
        let radius = match shard.peek(id) {
            None if id.level == 0 && self.memory() > self.limit => load(id, source)?.radius(k),
            _ => shard.get(id, source)?.radius(k),
        };
        shard.note_radius(id, radius);
        Ok(radius)
    }

    /// Starts loading the first `lines` cache lines of each of the lists that are in memory.
    #[inline]
    pub fn prefetch(&self, ids: impl Iterator<Item = ListId> + Clone, lines: usize) {
        ids.clone().for_each(|id| self.shards[self.shard_of(id.slot)].prefetch_cell(id.slot));
        ids.filter_map(|id| self.peek(id)).for_each(|list| list.prefetch(lines));
    }

    pub fn edges<'a, S>(&'a self, source: &'a S, reach: Reach) -> CachedEdges<'a, S> {
        CachedEdges { cache: self, source, reach, buffer: Vec::new() }
    }

    pub fn editor_of<'a, S>(
        &'a mut self,
        slot: Slot,
        source: &'a S,
        edits: &'a mut Vec<(ListId, Edit)>,
    ) -> Editor<'a, S> {
        let number = self.shard_of(slot);
        Editor { shard: &mut self.shards[number], number, settings: self.settings, source, edits }
    }

    /// An editor for each shard. There must be as many `edits` as threads.
    pub fn editors<'a, S, T>(
        &'a mut self,
        source: &'a S,
        edits: impl Iterator<Item = (&'a mut Vec<(ListId, Edit)>, T)>,
    ) -> impl Iterator<Item = (Editor<'a, S>, T)> {
        let settings = self.settings;
        let shards = self.shards.iter_mut().enumerate().zip(edits);
        shards.map(move |((number, shard), (edits, extra))| {
            (Editor { shard, number, settings, source, edits }, extra)
        })
    }

    pub fn memory(&self) -> usize {
        let tables = |shard: &Shard| shard.radii.capacity() * 4 + size_of_val(&*shard.pages);
        self.shards.iter().map(|shard| shard.bytes.load(Relaxed) + tables(shard)).sum()
    }

    /// Evicts pages in turn, which under scattered access does as well as evicting the oldest.
    pub fn limit(&mut self, bytes: usize) {
        self.limit = bytes;
        let (shards, pages) = (self.shards.len(), self.shards[0].pages.len());
        for _ in 0..shards * pages {
            if self.memory() <= bytes {
                break;
            }
            self.hand = (self.hand + 1) % (shards * pages);
            let shard = &mut self.shards[self.hand % shards];
            if let Some(page) = shard.pages[self.hand / shards].take() {
                *shard.bytes.get_mut() -= page.memory();
            }
        }
    }
}

/// Changes the lists of one shard, and records each change.
pub(super) struct Editor<'a, S> {
    shard: &'a mut Shard,
    number: usize,
    pub settings: Settings,
    source: &'a S,
    edits: &'a mut Vec<(ListId, Edit)>,
}

impl<S: Source> Editor<'_, S> {
    #[inline]
    pub fn owns(&self, slot: Slot) -> bool {
        slot.index() & ((1 << self.shard.shift) - 1) == self.number
    }

    #[inline]
    pub fn get(&self, id: ListId) -> Result<&NeighborList> {
        self.shard.get(id, self.source)
    }

    /// Works through `jobs`, loading the lists of the next few meanwhile.
    #[inline]
    pub fn for_each<T>(
        &mut self,
        jobs: &[(ListId, T)],
        mut work: impl FnMut(&mut Self, ListId, &T) -> Result<()>,
    ) -> Result<()> {
        const AHEAD: usize = 4;
        for step in 0..jobs.len() + 2 * AHEAD {
            let job = |behind| jobs.get(step.wrapping_sub(behind));
            job(0).inspect(|(id, _)| self.shard.prefetch_cell(id.slot));
            job(AHEAD).and_then(|(id, _)| self.shard.peek(*id)).inspect(|list| list.prefetch(12));
            if let Some((id, job)) = job(2 * AHEAD) {
                work(self, *id, job)?;
            }
        }
        Ok(())
    }

    #[inline]
    pub fn amend(&mut self, id: ListId, amendment: Amendment) -> Result<()> {
        self.get(id)?;
        let list =
            self.shard.cell_mut(id).and_then(OnceLock::get_mut).ok_or_else(|| self.source.broken(id))?;
        let before = list.memory();
        amendment.apply(list).ok_or_else(|| self.source.broken(id))?;
        let (after, radius) = (list.memory(), list.radius(self.settings.degree(id.level)));
        *self.shard.bytes.get_mut() += after;
        *self.shard.bytes.get_mut() -= before;
        self.shard.note_radius(id, radius);
        self.edits.push((id, Edit::Amend(amendment)));
        Ok(())
    }

    pub fn create(&mut self, id: ListId, list: NeighborList) {
        self.shard.note_radius(id, list.radius(self.settings.degree(id.level)));
        self.edits.push((id, Edit::Create(list.clone())));
        self.shard.admit(id, list);
    }

    pub fn delete(&mut self, id: ListId) -> Result<NeighborList> {
        self.get(id)?;
        let list = self.shard.cell_mut(id).and_then(OnceLock::take).ok_or_else(|| self.source.broken(id))?;
        *self.shard.bytes.get_mut() -= list.memory();
        self.edits.push((id, Edit::Delete));
        Ok(list)
    }
}

/// The writer's lists, for a search.
pub(super) struct CachedEdges<'a, S> {
    cache: &'a ListCache,
    source: &'a S,
    reach: Reach,
    buffer: Vec<Slot>,
}

impl<S: Source> Edges for CachedEdges<'_, S> {
    #[inline]
    fn visible(&mut self, id: ListId) -> Result<&[Slot]> {
        Ok(self.reach.select(self.cache.get(id, self.source)?, &mut self.buffer))
    }

    #[inline]
    fn prefetch(&self, id: ListId) {
        self.cache.peek(id).inspect(|list| list.prefetch(6));
    }

    fn spacing(&mut self, id: ListId) -> Result<f32> {
        // A clump of a few counts too, if it is tight enough not to be chance.
        self.cache
            .get(id, self.source)
            .map(|list| list.spacing(CLOSE_NEIGHBORS).min(2.0 * list.spacing(CLUMP)))
    }

    fn slots(&self) -> usize {
        self.source.slots()
    }
}
