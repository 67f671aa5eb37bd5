//! The lists that the writer has in memory.
//!
//! Any thread may load a list through a shared reference. Changing lists takes an [`Editor`],
//! which owns one shard, so threads edit different shards at once. The source may lag behind these
//! lists, so they are evicted only when the writer says so, and never while changes are held back.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::radii::Radii;
use crate::Result;
use crate::graph::{Amendment, CLOSE_NEIGHBORS, CLUMP, Edges, Edit, NeighborList, Reach, Settings, Source};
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
    /// While changes to level 0 are held back, a bit for each list that has changed.
    held: Option<Vec<u64>>,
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

    /// Notes that a list has changed, if its changes are being held back.
    #[inline]
    fn hold(&mut self, id: ListId) -> bool {
        let place = self.place(id.slot);
        let Some(bits) = self.held.as_mut().filter(|_| id.level == 0) else { return false };
        bits[place / 64] |= 1 << (place % 64);
        true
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
    pub radii: Radii,
    limit: usize,
    /// Where eviction goes on.
    hand: usize,
}

impl ListCache {
    pub fn new(settings: Settings, threads: usize) -> Self {
        let shift = threads.min(MAX_SHARDS).ilog2();
        let shards = (0..1 << shift).map(|_| Shard { shift, ..Shard::default() }).collect();
        Self { settings, shards, radii: Radii::default(), limit: usize::MAX, hand: 0 }
    }

    /// Makes room for `slots` slots. Every operation begins with this.
    pub fn cover(&mut self, slots: usize) -> Result<()> {
        self.radii.cover(slots)?;
        for shard in &mut self.shards {
            let pages = ((slots >> shard.shift) + 1).div_ceil(PAGE).max(shard.pages.len());
            shard.pages.resize_with(pages, OnceLock::new);
            if let Some(bits) = &mut shard.held {
                bits.resize(pages * PAGE / 64, 0);
            }
        }
        Ok(())
    }

    pub fn hold(&mut self) {
        for shard in &mut self.shards {
            shard.held.get_or_insert_default();
        }
    }

    pub fn is_holding(&self) -> bool {
        self.shards[0].held.is_some()
    }

    /// Ends the holding. Returns the lists that it concerned and that still exist, in order.
    pub fn release(&mut self) -> impl Iterator<Item = (ListId, &NeighborList)> {
        let held: Vec<_> =
            self.shards.iter_mut().map(|shard| shard.held.take().unwrap_or_default()).collect();
        let cache = &*self;
        let slots = (0..(held[0].len() * 64 * held.len()) as u32).map(Slot);
        let changed = slots.filter(move |&slot| {
            let (shard, place) = (cache.shard_of(slot), cache.shards[0].place(slot));
            held[shard][place / 64] >> (place % 64) & 1 == 1
        });
        changed.map(|slot| ListId::new(0, slot)).filter_map(|id| Some((id, cache.peek(id)?)))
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
        match self.radii.at_most(id) {
            f32::INFINITY => self.radius_from_list(id, source),
            radius => Ok(radius),
        }
    }

    #[inline(never)]
    fn radius_from_list(&self, id: ListId, source: &impl Source) -> Result<f32> {
        let (shard, k) = (&self.shards[self.shard_of(id.slot)], self.settings.degree(id.level));
        let radius = match shard.peek(id) {
            None if id.level == 0 && self.memory() > self.limit => load(id, source)?.radius(k),
            _ => shard.get(id, source)?.radius(k),
        };
        self.radii.note(id, radius);
        Ok(radius)
    }

    /// Starts loading the first `lines` cache lines of each of the lists that are in memory.
    #[inline]
    pub fn prefetch(&self, ids: impl Iterator<Item = ListId> + Clone, lines: usize) {
        ids.clone().for_each(|id| self.shards[self.shard_of(id.slot)].prefetch_cell(id.slot));
        ids.filter_map(|id| self.peek(id)).for_each(|list| list.prefetch(lines));
    }

    pub fn edges<'a, S>(&'a self, source: &'a S, reach: Reach) -> CachedEdges<'a, S> {
        CachedEdges { cache: self, source, reach, buffer: Vec::with_capacity(128) }
    }

    pub fn editor_of<'a, S>(
        &'a mut self,
        slot: Slot,
        source: &'a S,
        edits: &'a mut Vec<(ListId, Edit)>,
    ) -> Editor<'a, S> {
        let number = self.shard_of(slot);
        Editor {
            shard: &mut self.shards[number],
            number,
            radii: &self.radii,
            settings: self.settings,
            source,
            edits,
        }
    }

    /// An editor for each shard. There must be as many `edits` as threads.
    pub fn editors<'a, S, T>(
        &'a mut self,
        source: &'a S,
        edits: impl Iterator<Item = (&'a mut Vec<(ListId, Edit)>, T)>,
    ) -> impl Iterator<Item = (Editor<'a, S>, T)> {
        let (settings, radii) = (self.settings, &self.radii);
        let shards = self.shards.iter_mut().enumerate().zip(edits);
        shards.map(move |((number, shard), (edits, extra))| {
            (Editor { shard, number, radii, settings, source, edits }, extra)
        })
    }

    pub fn memory(&self) -> usize {
        let shards = self.shards.iter().map(|shard| shard.bytes.load(Relaxed) + size_of_val(&*shard.pages));
        shards.sum::<usize>() + self.radii.memory()
    }

    /// Evicts pages in turn, which under scattered access does as well as evicting the oldest.
    pub fn limit(&mut self, bytes: usize) {
        self.limit = bytes;
        let (shards, pages) = (self.shards.len(), self.shards[0].pages.len());
        for _ in 0..shards * pages {
            if self.memory() <= bytes || self.is_holding() {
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
    radii: &'a Radii,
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
            if let Some((id, _)) = job(0) {
                self.shard.prefetch_cell(id.slot);
            }
            if let Some(list) = job(AHEAD).and_then(|(id, _)| self.shard.peek(*id)) {
                list.prefetch(12);
            }
            if let Some((id, job)) = job(2 * AHEAD) {
                work(self, *id, job)?;
            }
        }
        Ok(())
    }

    #[inline]
    pub fn amend(&mut self, id: ListId, amendment: Amendment) -> Result<()> {
        let position = amendment.position(self.get(id)?).ok_or_else(|| self.source.broken(id))?;
        self.amend_at(id, position, amendment)
    }

    /// For a caller that has just read the list, and knows the [position](Amendment::position).
    #[inline]
    pub fn amend_at(&mut self, id: ListId, position: usize, amendment: Amendment) -> Result<()> {
        let list =
            self.shard.cell_mut(id).and_then(OnceLock::get_mut).ok_or_else(|| self.source.broken(id))?;
        let before = list.memory();
        amendment.apply_at(position, list);
        let (after, radius) = (list.memory(), list.radius(self.settings.degree(id.level)));
        *self.shard.bytes.get_mut() += after;
        *self.shard.bytes.get_mut() -= before;
        self.radii.note(id, radius);
        if !self.shard.hold(id) {
            self.edits.push((id, Edit::Amend(amendment)));
        }
        Ok(())
    }

    pub fn create(&mut self, id: ListId, list: NeighborList) {
        self.radii.note(id, list.radius(self.settings.degree(id.level)));
        if !self.shard.hold(id) {
            self.edits.push((id, Edit::Create(list.clone())));
        }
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
        Ok(self.reach.on(id.level).select(self.cache.get(id, self.source)?, &mut self.buffer))
    }

    #[inline]
    fn expect(&self, id: ListId) {
        self.cache.shards[self.cache.shard_of(id.slot)].prefetch_cell(id.slot);
    }

    #[inline]
    fn prefetch(&self, id: ListId) {
        if let Some(list) = self.cache.peek(id) {
            list.prefetch(6);
        }
    }

    fn widen(&mut self, effort: usize) {
        self.reach.max_occlusion = self.reach.max_occlusion.max(Reach::for_effort(effort).max_occlusion);
    }

    fn is_node(&mut self, slot: Slot) -> Result<bool> {
        let id = ListId::new(0, slot);
        Ok(self.cache.peek(id).is_some() || self.source.load(id)?.is_some())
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
