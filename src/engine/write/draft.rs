//! A transaction's own state of the database, and putting queued rows into it.

use std::sync::Arc;

use foldhash::{HashMap, HashMapExt};
use smallvec::SmallVec;

use super::queue::{Contents, Queue};
use crate::engine::cache::{VectorCache, Version};
use crate::engine::session::{Engine, Writer};
use crate::engine::state::entries::{self, Entry};
use crate::engine::state::{Config, Index, fingerprint, lists};
use crate::filter::Payload;
use crate::graph::{Dense, NeighborList, Probe, Source};
use crate::node::{ListId, Slot};
use crate::progress::{Meter, Task, Watcher};
use crate::store::{Change, ENTRY_BYTES, Image, State, record_bytes};
use crate::system::Mutex;
use crate::{Error, Key, Result};

/// Fewer new vectors than this are not worth ordering.
const MIN_ORDERED: usize = 512;

/// A list that is loaded with this many amendments is logged whole, which ends its chain. Under a small
/// budget the same lists are loaded again and again.
const MAX_AMENDMENTS: usize = 6;

/// Rows that add or remove this many edges for each node of the graph change most lists several times.
/// Each list is then logged once, whole.
const HOLDING_EDGES: usize = 3;

/// Many lists or vectors go to the log in frames that stay in the processor's cache.
pub(super) const FRAME_BYTES: usize = 256 << 10;

/// Looking a row up counts as one step of a commit's progress, and the graph's work as the others.
const STEPS_PER_ROW: u64 = 16;

/// Why a queue is applied.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Occasion {
    FullQueue,
    Reading,
    Commit,
}

type KeyAndPayload<'r> = (&'r Key, Option<&'r [u8]>);

/// New items that share a vector.
pub(super) struct Group<'r> {
    pub vector: &'r [u8],
    fingerprint: u32,
    items: SmallVec<[KeyAndPayload<'r>; 1]>,
}

/// A group, and the slot that has its vector.
pub(super) type Placed<'g, 'r> = (&'g Group<'r>, Slot);

pub(crate) struct Draft {
    pub(super) engine: Arc<Engine>,
    pub(super) config: Arc<Config>,
    /// The version that the transaction began from.
    pub base: Arc<Version>,
    pub image: Image,
    pub vectors: Arc<VectorCache>,
    /// Its counts of items and of dead bytes are kept current.
    pub state: State,
    pub has_changes: bool,
    pub indexes: Vec<Index>,
    /// The size of the segment when a sync was last asked for, or else at the start.
    sync_requested_at: u64,
    /// Nodes that have their items and no edges yet, in order. They are the last in the segment.
    pub(super) unlinked: Vec<Slot>,
    /// How many entries of fingerprints it has written.
    fingerprints: usize,
    /// A bit for each node that is being removed.
    leaving: Vec<u64>,
    /// Lists that were slow to load, for their many amendments.
    outgrown: Mutex<Vec<ListId>>,
}

impl Draft {
    pub fn new(engine: &Arc<Engine>, base: Arc<Version>) -> Self {
        let (image, vectors, state) = (base.image.clone(), base.vectors.clone(), *base.image.state());
        Self {
            engine: engine.clone(),
            config: engine.config.clone(),
            base,
            image,
            vectors,
            state,
            has_changes: false,
            indexes: Vec::new(),
            sync_requested_at: state.vector_bytes,
            unlinked: Vec::new(),
            fingerprints: 0,
            leaving: Vec::new(),
            outgrown: Mutex::default(),
        }
    }

    /// Removals come first, so that a replaced vector is not offered as a neighbour. Some records
    /// may be left in the store's batch.
    pub fn apply(
        &mut self,
        rows: &Queue,
        occasion: Occasion,
        writer: &mut Writer,
        watcher: &Watcher,
    ) -> Result<()> {
        let steps = (rows.len() + self.unlinked.len()) as u64 * STEPS_PER_ROW;
        let meter = &mut watcher.begin(Task::Commit, Some(steps))?;
        let (mut left, groups) = self.detach(rows, writer, meter)?;
        left.sort_unstable();
        left.dedup();
        let space = self.space_for(&groups, writer, occasion == Occasion::FullQueue);
        let online = if space.is_some() { &[] } else { &groups[..] };
        let links = occasion == Occasion::Commit || space.is_none();
        let waiting = self.unlinked.len() + groups.len() - online.len();
        meter.spread_over(left.len() + groups.len() + if links { waiting * Dense::STEPS } else { 0 });

        self.hold_if_many(left.len() + online.len(), writer);
        self.remove_empty_nodes(left, writer, meter)?;
        let placed = match space {
            Some(space) => self.set_aside(space, &groups, writer, meter)?,
            None => Vec::new(),
        };
        if links && !self.unlinked.is_empty() {
            self.link_unlinked(&placed, writer, meter, online.len())?;
            self.hold_if_many(online.len(), writer);
        } else {
            self.add_nodes(&placed, writer)?;
        }
        // Each round at most doubles the graph, which is what orders the next round.
        let mut rest = online;
        while !rest.is_empty() {
            let round;
            (round, rest) =
                rest.split_at(rest.len().min(writer.graph.levels().nodes(0).max(MIN_ORDERED - 1)));
            self.insert_round(round, writer, meter)?;
        }
        self.state.levels = writer.graph.levels();
        meter.finish()
    }

    pub(super) fn hold_if_many(&self, changes: usize, writer: &mut Writer) {
        if changes * self.config.schema.graph_settings().degree
            > writer.graph.levels().nodes(0) * HOLDING_EDGES
        {
            writer.graph.hold();
        }
    }

    /// Takes replaced and removed items from their nodes, changes payloads, and gives copies to the nodes that have
    /// their vectors. Returns the nodes that lost an item, and the items that need one.
    fn detach<'r>(
        &mut self,
        rows: &'r Queue,
        writer: &mut Writer,
        meter: &mut Meter,
    ) -> Result<(Vec<Slot>, Vec<Group<'r>>)> {
        let (mut left, mut groups) = (Vec::new(), Vec::<Group<'_>>::new());
        let mut by_vector = HashMap::with_capacity(rows.len());
        for (key, contents) in (0..rows.len()).map(|place| rows.row(place)) {
            meter.advance(1)?;
            let table = self.config.entries(&self.image);
            match (table.slot_of(key)?, contents) {
                (Some(slot), Some(Contents { vector, payload }))
                    if self.image.segment.get(slot)? == vector =>
                {
                    let old = table.payload(slot, key)?;
                    if old.as_deref() != payload {
                        self.state.dropped_bytes += old.as_ref().map_or(0, |old| old.len() as u64);
                        self.reindex(writer, (key, slot), Some(old.as_deref()), Some(payload));
                        entries::put_payload(&mut writer.store.batch, key, slot, payload);
                        self.note_change(writer)?;
                    }
                    continue;
                }
                (Some(slot), _) => {
                    self.state.dropped_bytes += table.payload_bytes(slot, key)? as u64;
                    if !self.indexes.is_empty() {
                        self.reindex(writer, (key, slot), Some(table.payload(slot, key)?.as_deref()), None);
                    }
                    entries::delete_item(&mut writer.store.batch, key, slot);
                    self.state.items = self.state.items.saturating_sub(1);
                    left.push(slot);
                    self.note_change(writer)?;
                }
                (None, _) => {}
            }
            if let Some(Contents { vector, payload }) = contents {
                let fingerprint = fingerprint(vector);
                if let Some(twin) = self.config.entries(&self.image).twin(fingerprint, vector)? {
                    entries::put_key(&mut writer.store.batch, key, twin);
                    self.add_member((key, payload), twin, writer)?;
                    continue;
                }
                let group = *by_vector.entry(vector).or_insert(groups.len());
                if group == groups.len() {
                    groups.push(Group { vector, fingerprint, items: SmallVec::new() });
                }
                groups[group].items.push((key, payload));
            }
        }
        Ok((left, groups))
    }

    fn remove_empty_nodes(
        &mut self,
        candidates: Vec<Slot>,
        writer: &mut Writer,
        meter: &mut Meter,
    ) -> Result<()> {
        let mut empty = Vec::with_capacity(candidates.len());
        for slot in candidates {
            writer.store.write_batch(&mut self.image)?;
            if self.config.entries(&self.image).keys_of(slot, 1)?.is_empty() {
                empty.push(slot);
            }
        }
        for &slot in &empty {
            let vector = self.image.segment.get(slot)?;
            self.state.dead_bytes += record_bytes(vector.len()) as u64;
            Entry::Fingerprint { print: fingerprint(vector), slot, is_set: false }
                .write(&mut writer.store.batch);
            self.fingerprints += 1;
            self.note_change(writer)?;
        }
        if let Some(&first) = self.unlinked.first() {
            let never_linked = empty.split_off(empty.partition_point(|&slot| slot < first));
            if !never_linked.is_empty() {
                self.unlinked.retain(|slot| never_linked.binary_search(slot).is_err());
            }
        }
        // A few removals seldom meet, so they are not worth an array over all slots.
        if empty.len() * 1000 > self.slots() {
            self.leaving = vec![0; self.slots().div_ceil(64)];
            empty.iter().for_each(|slot| self.leaving[slot.index() / 64] |= 1 << (slot.0 % 64));
        }
        for slot in empty {
            meter.advance(1)?;
            self.catch_up(writer)?;
            writer.graph.remove(slot, self)?;
            log_edits(writer);
        }
        self.leaving = Vec::new();
        Ok(())
    }

    fn insert_round(&mut self, round: &[Group<'_>], writer: &mut Writer, meter: &mut Meter) -> Result<()> {
        self.catch_up(writer)?;
        let mut groups: Vec<_> = round.iter().collect();
        if round.len() >= MIN_ORDERED {
            let probe = |index: usize| {
                self.vectors.probe(&self.config, &self.image.segment, round[index].vector, false)
            };
            let order = writer.graph.order_by_locality(round.len(), probe, self)?;
            groups = order.into_iter().map(|index| &round[index]).collect();
        }
        let longest = round.iter().map(|group| group.vector.len()).max().unwrap_or(0);
        let fitting = self.config.budget.step() / longest.max(1);
        let mut waves = groups.chunks(fitting.clamp(1, writer.graph.wave_size()));
        let mut wave = waves.next().unwrap_or_default();
        self.has_changes = true;
        writer.store.append_vectors(&mut self.image, wave.iter().map(|group| group.vector))?;
        while !wave.is_empty() {
            let next = waves.next().unwrap_or_default();
            self.insert_wave(wave, next, writer)?;
            meter.advance(wave.len() as u64)?;
            wave = next;
        }
        Ok(())
    }

    /// The vectors of `wave` are the last in the segment. While its nodes are planned, one thread writes
    /// those of `next`, if there are any, with the edits of the wave before. The lists that those concern
    /// stay in memory meanwhile, because [`catch_up`](Self::catch_up) writes all edits before it evicts.
    fn insert_wave(&mut self, wave: &[&Group<'_>], next: &[&Group<'_>], writer: &mut Writer) -> Result<()> {
        self.log_outgrown_lists(writer);
        if writer.graph.memory() > self.config.budget.lists(&self.image) {
            self.catch_up(writer)?;
        }
        self.keep_up_with_segment()?;
        let end = self.image.segment.slots();
        let slots: Vec<Slot> = (end - wave.len() as u32..end).map(Slot).collect();
        let (Writer { store, graph }, mut ahead) = (&mut *writer, self.image.clone());
        let twins = graph.insert(&slots, self, || {
            if next.is_empty() {
                return Ok(());
            }
            store.append_vectors(&mut ahead, next.iter().map(|group| group.vector))?;
            store.write_batch(&mut ahead)
        })?;
        self.image = ahead;
        log_edits(writer);
        let mut nodes = Vec::with_capacity(wave.len());
        for ((&group, slot), twin) in wave.iter().zip(slots).zip(twins) {
            self.state.dead_bytes += twin.map_or(0, |_| record_bytes(group.vector.len()) as u64);
            nodes.push((group, twin.unwrap_or(slot)));
        }
        self.add_nodes(&nodes, writer)
    }

    /// Has the segment synced now and then as it grows, and keeps the cache of its vectors large enough.
    pub(super) fn keep_up_with_segment(&mut self) -> Result<()> {
        let segment = &self.image.segment;
        if segment.bytes() >= self.sync_requested_at + self.config.budget.unsynced_vectors() {
            self.sync_requested_at = segment.bytes();
            self.engine.request_sync();
        }
        if !self.vectors.suits(&self.config, &self.image) {
            self.vectors = Arc::new(VectorCache::new(&self.config, &self.image)?);
        }
        Ok(())
    }

    /// Writes the entries of these groups. Each kind goes in its own order, so that the log's index and then the
    /// checkpoint do not jump about in memory.
    pub(super) fn add_nodes(&mut self, nodes: &[Placed<'_, '_>], writer: &mut Writer) -> Result<()> {
        let mut prints: Vec<_> = nodes.iter().map(|&(group, slot)| (group.fingerprint, slot)).collect();
        prints.sort_unstable();
        for (print, slot) in prints {
            Entry::Fingerprint { print, slot, is_set: true }.write(&mut writer.store.batch);
            self.fingerprints += 1;
            self.note_change(writer)?;
        }
        let mut keys = Vec::with_capacity(nodes.len());
        for &(group, slot) in nodes {
            for &item in &group.items {
                self.add_member(item, slot, writer)?;
                keys.push((item.0, slot));
            }
        }
        keys.sort_unstable();
        for (key, slot) in keys {
            entries::put_key(&mut writer.store.batch, key, slot);
            self.note_change(writer)?;
        }
        Ok(())
    }

    /// All of a new item but the entry of its key.
    fn add_member(
        &mut self,
        (key, payload): KeyAndPayload<'_>,
        slot: Slot,
        writer: &mut Writer,
    ) -> Result<()> {
        entries::put_payload(&mut writer.store.batch, key, slot, payload);
        self.reindex(writer, (key, slot), None, Some(payload));
        self.state.items += 1;
        self.note_change(writer)
    }

    /// Brings the indexes from an item's old payload to its new. The outer `None` is no item.
    fn reindex(
        &self,
        writer: &mut Writer,
        item: (&Key, Slot),
        old: Option<Option<&[u8]>>,
        new: Option<Option<&[u8]>>,
    ) {
        if self.indexes.is_empty() {
            return;
        }
        let (old, new) = (old.map(Payload::read), new.map(Payload::read));
        for index in &self.indexes {
            index.change(&mut writer.store.batch, item, old.as_ref(), new.as_ref());
        }
    }

    fn note_change(&mut self, writer: &mut Writer) -> Result<()> {
        self.has_changes = true;
        if writer.store.batch.len() > self.config.budget.step() { self.catch_up(writer) } else { Ok(()) }
    }

    /// Makes the image show all changes so far, and brings memory within the budget.
    pub fn catch_up(&mut self, writer: &mut Writer) -> Result<()> {
        self.log_outgrown_lists(writer);
        writer.store.write_batch(&mut self.image)?;
        let budget = &self.config.clone().budget;
        // The limit on a transaction's size is for its keys.
        let uncounted = self.slots() * 4 + self.fingerprints * ENTRY_BYTES;
        if self.image.active_log().memory() > budget.log_index() + uncounted {
            let limit = format!("its keys do not fit a memory budget of {} MiB", budget.whole() >> 20);
            return Err(Error::TransactionTooLarge { limit });
        }
        if writer.graph.is_holding() && writer.graph.memory() > budget.lists(&self.image) {
            self.log_held_lists(writer)?;
            writer.store.write_batch(&mut self.image)?;
        }
        self.limit_memory(writer);
        Ok(())
    }

    fn log_outgrown_lists(&mut self, Writer { store, graph }: &mut Writer) {
        for id in self.outgrown.get_mut().drain(..) {
            if let Some(list) = graph.cached(id) {
                store.batch.list(id, Change::Put, |out| list.encode(out));
            }
        }
    }

    /// Some records may be left in the store's batch.
    pub fn log_held_lists(&mut self, Writer { store, graph }: &mut Writer) -> Result<()> {
        for (id, list) in graph.release() {
            store.batch.list(id, Change::Put, |out| list.encode(out));
            if store.batch.len() > FRAME_BYTES {
                store.write_batch(&mut self.image)?;
            }
        }
        Ok(())
    }

    pub fn limit_memory(&self, writer: &mut Writer) {
        writer.graph.limit_memory(self.config.budget.lists(&self.image));
    }
}

pub(super) fn log_edits(writer: &mut Writer) {
    writer.graph.take_edits().for_each(|(id, edit)| lists::write_edit(&mut writer.store.batch, id, &edit));
}

impl Source for Draft {
    fn probe(&self, slot: Slot) -> Result<impl Probe> {
        let segment = &self.image.segment;
        Ok(self.vectors.probe(&self.config, segment, self.vectors.get(segment, slot)?, false))
    }

    fn identical(&self, a: Slot, b: Slot) -> Result<bool> {
        Ok(self.vectors.get(&self.image.segment, a)? == self.vectors.get(&self.image.segment, b)?)
    }

    fn load(&self, id: ListId) -> Result<Option<NeighborList>> {
        self.image.list(id, |history| {
            let list = lists::fold(&self.image, id, &history)?;
            if list
                .as_ref()
                .is_some_and(|list| history.amendments.len() >= MAX_AMENDMENTS.max(list.len() / 16))
            {
                self.outgrown.lock().push(id);
            }
            Ok(list)
        })
    }

    fn broken(&self, id: ListId) -> Error {
        lists::broken(&self.image, id)
    }

    #[inline]
    fn is_leaving(&self, slot: Slot) -> bool {
        self.leaving.get(slot.index() / 64).is_some_and(|bits| bits >> (slot.0 % 64) & 1 == 1)
    }

    #[inline]
    fn slots(&self) -> usize {
        self.image.segment.slots() as usize
    }
}
