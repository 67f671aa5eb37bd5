//! Distances to the stored vectors: estimated from codes, or exact.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::postings::Postings;
use super::stored_rows::StoredRow;
use super::twins::Twins;
use crate::Result;
use crate::engine::state::Config;
use crate::graph::{Kin, Neighbor, Probe};
use crate::node::Slot;
use crate::store::{Description, Image, SearchFile, Segment};
use crate::system::Pages;
use crate::vector::{CodedQuery, Coder, Codes, Estimate, Simd, StoredCodes, lookahead, prefetch_bytes};

/// A segment this short has no codes.
const MIN_CODED_SLOTS: usize = 256;

/// The codes are centred on this many vectors.
const SAMPLE: usize = 31;

/// After this many codes that were too coarse, a probe stops trying them.
const COARSE_PATIENCE: usize = 24;

/// An estimate is taken to be at most this many standard deviations too high.
const SLACK_IN_DEVIATIONS: f32 = 2.25;

/// In a larger segment the vectors of a first query share few page faults, so it copies them.
const MIN_COPIED_BYTES: u64 = if cfg!(test) { 1 << 16 } else { 4 << 20 };

/// Lets a cache begin to fill gradually. Its huge pages are dear to touch for the first time, and one
/// query would touch them all.
#[derive(Default)]
pub(crate) struct WarmUp(AtomicUsize);

impl WarmUp {
    /// The first few uses keep nothing: a program that asks one question gains nothing from it.
    const IDLE_USES: usize = 3;
    /// Each later use opens about one more huge page.
    const ROWS_PER_USE: usize = 8192;

    /// Counts a use of a cache of `capacity` rows. Returns how many of them, from the first, it may fill.
    pub fn count(&self, capacity: usize) -> usize {
        let rows = |uses: usize| (uses + 1).saturating_sub(Self::IDLE_USES) * Self::ROWS_PER_USE;
        match rows(self.0.load(Relaxed)) {
            all if all >= capacity => all,
            _ => rows(self.0.fetch_add(1, Relaxed)),
        }
    }
}

/// What is remembered of the vectors until their number next doubles. A new cache then takes its
/// centre from the data as it has become.
pub(crate) struct VectorCache {
    /// A power of two above the number of slots.
    capacity: usize,
    /// It has the codes of the first slots.
    file: Option<Arc<SearchFile>>,
    /// How many more slots can have codes, and the size of one.
    room: Option<(usize, usize)>,
    /// A bit for each slot whose checksum has held.
    verified: Pages,
    codes: OnceLock<Option<Codes>>,
    warm_up: WarmUp,
    postings: Postings,
    pub(super) twins: Twins,
}

pub(super) fn description(file: Option<&Arc<SearchFile>>) -> Option<Description> {
    file.map(|file| file.description)
}

fn stored_slots(file: Option<&Arc<SearchFile>>) -> usize {
    description(file).map_or(0, |description| description.slots.get() as usize)
}

impl VectorCache {
    pub fn capacity_for(slots: u32) -> usize {
        (slots as usize + 1).next_power_of_two().max(MIN_CODED_SLOTS)
    }

    pub fn new(config: &Config, image: &Image) -> Result<Self> {
        let capacity = Self::capacity_for(image.segment.slots());
        config.budget.expect(capacity);
        Ok(Self {
            capacity,
            file: Self::file_of(image).cloned(),
            room: Self::room_for_codes(config, image),
            verified: Pages::new(capacity / 32)?,
            codes: OnceLock::new(),
            warm_up: WarmUp::default(),
            postings: Postings::new(),
            twins: Twins::new(capacity),
        })
    }

    pub fn suits(&self, config: &Config, image: &Image) -> bool {
        self.capacity == Self::capacity_for(image.segment.slots())
            && self.room == Self::room_for_codes(config, image)
            && description(self.file.as_ref()) == description(Self::file_of(image))
    }

    /// Whether the file was written since the number of slots last doubled.
    pub fn has_center_of(file: &SearchFile, slots: u32) -> bool {
        Self::capacity_for(file.description.slots.get()) == Self::capacity_for(slots)
    }

    fn file_of(image: &Image) -> Option<&Arc<SearchFile>> {
        image.search.as_ref().filter(|file| Self::has_center_of(file, image.segment.slots()))
    }

    fn room_for_codes(config: &Config, image: &Image) -> Option<(usize, usize)> {
        let (schema, capacity) = (&config.schema, Self::capacity_for(image.segment.slots()));
        let each = Coder::bytes_each(schema.element, &schema.metric, schema.dimensions)?;
        let unstored = capacity - stored_slots(Self::file_of(image));
        (capacity > MIN_CODED_SLOTS).then_some((unstored.min(config.budget.codes() / each), each))
    }

    /// For a segment of so many slots, if that has codes.
    pub fn coder(config: &Config, segment: &Segment, slots: u32) -> Option<Coder> {
        let (schema, capacity) = (&config.schema, Self::capacity_for(slots));
        // The sample lies in the half that is always there, so any open draws the same one.
        let sampled = (0..SAMPLE).map(|index| Slot(((2 * index + 1) * capacity / (4 * SAMPLE)) as u32));
        let sample: Vec<_> = sampled.filter_map(|slot| segment.get(slot).ok()).collect();
        let kind = (schema.element, &schema.metric, schema.dimensions);
        Coder::new(kind, &sample, Simd::detect()).filter(|_| capacity > MIN_CODED_SLOTS)
    }

    fn codes(&self, config: &Config, segment: &Segment) -> Option<&Codes> {
        let make = || {
            let ((room, _), coder) = (self.room?, Self::coder(config, segment, self.capacity as u32 - 1)?);
            let file = self.file.clone().filter(|file| file.description.center.get() == coder.center_sum());
            let stored = file.map(|file| {
                let slots = file.description.slots.get();
                StoredCodes { file, start: StoredRow::bytes_for(slots), slots: slots as usize }
            });
            Codes::new(coder, stored, room)
        };
        self.codes.get_or_init(make).as_ref()
    }

    /// A vector that has passed its checksum, now or earlier.
    #[inline]
    pub fn get<'s>(&self, segment: &'s Segment, slot: Slot) -> Result<&'s [u8]> {
        let (word, bit) = (&self.verified.words()[slot.index() / 32], 1 << (slot.0 % 32));
        if word.load(Relaxed) & bit != 0
            && let Some(vector) = segment.unverified(slot)
        {
            return Ok(vector);
        }
        let vector = segment.get(slot)?;
        word.fetch_or(bit, Relaxed);
        Ok(vector)
    }

    /// Makes the codes of a run of slots.
    pub fn preload(&self, config: &Config, segment: &Segment, slots: Range<u32>) -> Result<()> {
        let Some(codes) = self.codes(config, segment) else { return Ok(()) };
        let mut room = CodedQuery::default();
        for slot in slots.map(Slot).take_while(|&slot| codes.covers(slot)) {
            codes.fill(&mut room, slot, self.get(segment, slot)?);
        }
        Ok(())
    }

    /// Forgets slots that a transaction gave back.
    pub fn forget(&self, slots: Range<u32>) {
        self.postings.forget(slots.start);
        if let Some(Some(codes)) = self.codes.get() {
            codes.forget(slots);
        }
    }

    /// What a new cache for `image` would take when full.
    pub fn full_memory(config: &Config, image: &Image) -> usize {
        let capacity = Self::capacity_for(image.segment.slots());
        capacity + capacity / 8 + Self::room_for_codes(config, image).map_or(0, |(codes, each)| codes * each)
    }

    /// What this one may take for so many slots.
    pub fn memory(&self, slots: usize) -> usize {
        slots
            + slots / 8
            + self.postings.memory()
            + self.room.map_or(0, |(codes, each)| {
                codes.min(slots.saturating_sub(stored_slots(self.file.as_ref()))) * each
            })
    }

    /// `vector` must be in its stored form. With `exact`, the probe's estimates are exact.
    pub fn probe<'a>(
        &'a self,
        config: &'a Config,
        segment: &'a Segment,
        vector: &'a [u8],
        exact: bool,
    ) -> VectorProbe<'a> {
        let codes = if exact { None } else { self.codes(config, segment) };
        let mut coded = CodedQuery::default();
        if let Some(codes) = codes {
            codes.prepare(vector, &mut coded);
        }
        let opened = if codes.is_some() { self.warm_up.count(self.capacity) } else { 0 };
        let keep = if opened > 0 { stored_slots(self.file.as_ref()) + opened } else { 0 };
        let tally = Tally { total: &config.distance_computations, count: 0 };
        let is_cold = codes.is_some() && keep == 0 && segment.bytes() > MIN_COPIED_BYTES;
        let stored = Stored { segment, cache: self, buffer: is_cold.then(Vec::new) };
        VectorProbe { config, stored, vector, codes, coded, keep, coarse: 0, tally }
    }
}

/// Counts distances, and adds them to the database's total at the end.
struct Tally<'a> {
    total: &'a AtomicU64,
    count: usize,
}

impl Drop for Tally<'_> {
    fn drop(&mut self) {
        self.total.fetch_add(self.count as u64, Relaxed);
    }
}

/// A probe's way to the stored vectors.
struct Stored<'a> {
    segment: &'a Segment,
    cache: &'a VectorCache,
    /// If there is one, vectors are copied into it and the mapping is left alone.
    buffer: Option<Vec<u8>>,
}

impl Stored<'_> {
    #[inline]
    fn get(&mut self, slot: Slot) -> Result<&[u8]> {
        match &mut self.buffer {
            Some(buffer) => self.segment.copy(slot, buffer),
            None => self.cache.get(self.segment, slot),
        }
    }
}

pub(crate) struct VectorProbe<'a> {
    config: &'a Config,
    stored: Stored<'a>,
    vector: &'a [u8],
    codes: Option<&'a Codes>,
    coded: CodedQuery,
    /// New codes are kept for the slots below this.
    keep: usize,
    /// How many codes were too coarse.
    coarse: usize,
    tally: Tally<'a>,
}

impl<'a> VectorProbe<'a> {
    #[inline]
    pub fn exact(&mut self, slot: Slot) -> Result<f32> {
        self.tally.count += 1;
        self.config.measure.distance(self.vector, self.stored.get(slot)?)
    }

    pub fn has_codes(&self) -> bool {
        self.codes.is_some()
    }

    /// The codes, while they are worth trying.
    #[inline]
    fn useful_codes(&self) -> Option<&'a Codes> {
        self.codes.filter(|_| self.coarse < COARSE_PATIENCE)
    }

    /// The processor follows on by itself from the start of a long vector.
    #[inline]
    fn prefetch_vector(&self, slot: Slot) {
        if let Some(vector) = self.stored.segment.unverified(slot) {
            prefetch_bytes(&vector[..vector.len().min(512)]);
        }
    }

    /// Replaces the markers among `distances`.
    #[cold]
    fn complete(&mut self, codes: &Codes, slots: &[Slot], distances: &mut [f32]) -> Result<()> {
        let absent = slots.iter().zip(&*distances).filter(|(_, distance)| **distance == Estimate::ABSENT);
        let admitted = absent.filter(|(slot, _)| codes.admit(**slot)).count();
        if admitted > 0 && codes.estimate(&self.coded, slots, distances) {
            return Ok(());
        }
        for (&slot, distance) in slots.iter().zip(&*distances) {
            if !distance.is_finite() {
                self.prefetch_vector(slot);
            }
        }
        for (&slot, distance) in slots.iter().zip(distances) {
            if *distance == Estimate::ABSENT && codes.covers(slot) {
                *distance = codes.estimate_fresh(
                    &mut self.coded,
                    slot,
                    self.stored.get(slot)?,
                    slot.index() < self.keep,
                );
            }
            if !distance.is_finite() {
                self.coarse += usize::from(*distance == Estimate::TOO_COARSE);
                self.tally.count -= usize::from(!codes.covers(slot));
                *distance = self.exact(slot)?;
            }
        }
        Ok(())
    }
}

impl Probe for VectorProbe<'_> {
    #[inline]
    fn prefetch(&self, slots: &[Slot]) {
        match self.useful_codes() {
            Some(codes) => codes.prefetch(slots),
            None => slots.iter().for_each(|&slot| self.prefetch_vector(slot)),
        }
    }

    #[inline]
    fn lookahead(&self) -> usize {
        match self.useful_codes() {
            Some(codes) => codes.lookahead(),
            None => lookahead(self.vector.len().div_ceil(64)),
        }
    }

    #[inline]
    fn estimate(&mut self, slots: &[Slot], distances: &mut [f32]) -> Result<()> {
        let Some(codes) = self.useful_codes() else {
            let mut later = slots.iter().skip(self.lookahead());
            for (&slot, distance) in slots.iter().zip(distances) {
                if let Some(&later) = later.next() {
                    self.prefetch_vector(later);
                }
                *distance = self.exact(slot)?;
            }
            return Ok(());
        };
        self.tally.count += distances.len();
        if codes.estimate(&self.coded, slots, distances) {
            Ok(())
        } else {
            self.complete(codes, slots, distances)
        }
    }

    #[inline]
    fn slack(&mut self, Neighbor { slot, distance }: Neighbor) -> Result<f32> {
        let Some(codes) = self.useful_codes().filter(|codes| codes.covers(slot)) else { return Ok(0.0) };
        let deviation = codes.deviation(&mut self.coded, (slot, distance), || self.stored.get(slot))?;
        Ok(deviation * SLACK_IN_DEVIATIONS)
    }

    fn sharpen(&mut self) -> bool {
        let was_coded = self.useful_codes().is_some();
        self.coarse = COARSE_PATIENCE;
        was_coded
    }

    fn kin(&mut self, limit: usize) -> Result<Option<Kin>> {
        self.stored.cache.postings.kin(self.config, self.stored.segment, self.vector, limit)
    }

    fn refine(&mut self, neighbors: &mut [Neighbor]) -> Result<()> {
        const AHEAD: usize = 3;
        if self.codes.is_none() {
            return Ok(());
        }
        neighbors.iter().take(AHEAD).for_each(|neighbor| self.prefetch_vector(neighbor.slot));
        for index in 0..neighbors.len() {
            if let Some(later) = neighbors.get(index + AHEAD) {
                self.prefetch_vector(later.slot);
            }
            neighbors[index].distance = self.exact(neighbors[index].slot)?;
        }
        Ok(())
    }
}
