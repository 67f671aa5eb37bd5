//! Where each slot's code lies: in the bytes of a file, or on the heap.

#![allow(unsafe_code, reason = "reads scales through pointers")]

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::quantize::Scale;
use super::shape::{SCALE_STRIDE, SCALE_WORDS, Shape};
use crate::node::Slot;
use crate::system::Pages;

/// Stored codes are verified so many at a time. They then fill whole pages, and so do their scales.
pub(crate) const UNIT: usize = 256;

const EMPTY: u32 = 0;
const BEING_WRITTEN: u32 = u32::MAX;

const SOUND: u32 = 1;
const DAMAGED: u32 = 2;

/// Bytes that never change and are aligned to a page, and that may be damaged.
pub(crate) trait Checked: Send + Sync {
    fn bytes(&self) -> &[u8];
    fn is_intact(&self, range: Range<usize>) -> bool;
}

/// An array of codes, and then one of their scales unless each lies within its code. In bytes.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    code_bytes: usize,
    first_scale: usize,
    scale_stride: usize,
    pub bytes: usize,
}

impl Layout {
    pub(super) fn new(shape: &Shape, slots: usize) -> Self {
        let (code_bytes, room) = (shape.words() * 4, slots.next_multiple_of(UNIT));
        let (first_scale, scale_stride) = match shape.scale_is_inline() {
            true => (code_bytes - SCALE_WORDS * 4, code_bytes),
            false => (code_bytes * room, SCALE_STRIDE * 4),
        };
        Self { code_bytes, first_scale, scale_stride, bytes: shape.words_with_scale() * 4 * room }
    }

    #[inline(always)]
    pub(super) fn code(&self, index: usize) -> usize {
        index * self.code_bytes
    }

    #[inline(always)]
    pub(super) fn scale(&self, index: usize) -> usize {
        self.first_scale + index * self.scale_stride
    }

    /// All that describes a run of slots. The second part is empty if the scales lie within the first.
    pub fn parts(&self, run: Range<usize>) -> [Range<usize>; 2] {
        let has_array = self.first_scale >= self.code_bytes;
        let scales = if has_array { self.scale(run.start)..self.scale(run.end) } else { 0..0 };
        [self.code(run.start)..self.code(run.end), scales]
    }
}

/// The codes of the first `slots` slots, from byte `start` of `file` on.
pub(crate) struct StoredCodes {
    pub file: Arc<dyn Checked>,
    pub start: usize,
    pub slots: usize,
}

pub(super) struct Shelves {
    stored: Option<(StoredCodes, Layout)>,
    /// What is known of each unit of the stored codes.
    verdicts: Pages,
    /// The heap has room for these slots, which follow the stored ones.
    kept: Range<usize>,
    layout: Layout,
    pages: Pages,
}

impl Shelves {
    pub fn new(shape: &Shape, stored: Option<StoredCodes>, room: usize) -> Option<Self> {
        let with_layout = |stored: StoredCodes| {
            let layout = Layout::new(shape, stored.slots);
            let fits = stored.start + layout.bytes <= stored.file.bytes().len();
            (fits && stored.start.is_multiple_of(64)).then_some((stored, layout))
        };
        let (stored, layout) = (stored.and_then(with_layout), Layout::new(shape, room));
        let first = stored.as_ref().map_or(0, |(stored, _)| stored.slots);
        let (verdicts, pages) = (Pages::new(first.div_ceil(UNIT)).ok()?, Pages::new(layout.bytes / 4).ok()?);
        Some(Self { stored, verdicts, kept: first..first + room, layout, pages })
    }

    pub fn covers(&self, slot: Slot) -> bool {
        slot.index() < self.kept.end
    }

    /// Whether the slot has a stored code, which this verifies if no one has yet.
    pub fn admit(&self, slot: Slot) -> bool {
        let Some((stored, layout)) = self.stored.as_ref().filter(|_| slot.index() < self.kept.start) else {
            return false;
        };
        let (unit, verdicts) = (slot.index() / UNIT, self.verdicts.words());
        if verdicts[unit].load(Relaxed) == EMPTY {
            let is_intact = |part: Range<usize>| {
                stored.file.is_intact(stored.start + part.start..stored.start + part.end)
            };
            let is_sound = layout.parts(unit * UNIT..(unit + 1) * UNIT).into_iter().all(is_intact);
            verdicts[unit].store(if is_sound { SOUND } else { DAMAGED }, Relaxed);
        }
        verdicts[unit].load(Relaxed) == SOUND
    }

    /// The words of a slot's code and of its scale, if the heap has room for them.
    fn on_heap(&self, slot: Slot) -> Option<(&[AtomicU32], &[AtomicU32])> {
        let index = self.kept.contains(&slot.index()).then(|| slot.index() - self.kept.start)?;
        let words = self.pages.words();
        Some((&words[self.layout.code(index) / 4..], &words[self.layout.scale(index) / 4..][..SCALE_WORDS]))
    }

    /// Does nothing if there is no room, or another thread came first.
    pub fn keep(&self, slot: Slot, code: &[u32], scale: Scale) {
        if let Some((code_words, words)) = self.on_heap(slot)
            && words[0].compare_exchange(EMPTY, BEING_WRITTEN, Acquire, Relaxed).is_ok()
        {
            code_words.iter().zip(code).for_each(|(word, &value)| word.store(value, Relaxed));
            words[1].store(scale.low.to_bits(), Relaxed);
            words[2].store(scale.squared_norm.to_bits(), Relaxed);
            words[0].store(scale.step.to_bits(), Release);
        }
    }

    /// Nothing may be reading the slot's code.
    pub fn forget(&self, slot: Slot) {
        if let Some((_, words)) = self.on_heap(slot) {
            words[0].store(EMPTY, Release);
        }
    }

    #[inline(always)]
    pub fn places(&self) -> Places<'_> {
        let heap = Region::new(self.pages.words().as_ptr().cast(), self.layout, self.kept.start);
        let stored = self
            .stored
            .as_ref()
            .map(|(stored, layout)| Region::new(stored.file.bytes()[stored.start..].as_ptr(), *layout, 0));
        Places {
            stored: stored.unwrap_or(heap),
            heap,
            first_kept: self.kept.start,
            end: self.kept.end,
            verdicts: self.verdicts.words(),
        }
    }
}

/// A way to find codes.
pub(super) trait Finder {
    /// Where a slot's code and its scale would be.
    fn addresses(&self, slot: Slot) -> (*const u8, *const u8);
    /// A code that is whole and will not change, with its scale.
    fn find(&self, slot: Slot) -> Option<(*const u8, Scale)>;
}

/// Where the code and the scale of slot 0 would be, and the steps to the next.
#[derive(Clone, Copy)]
struct Region {
    starts: (*const u8, *const u8),
    strides: (usize, usize),
}

impl Region {
    #[inline(always)]
    fn new(start: *const u8, layout: Layout, first: usize) -> Self {
        let (code, scale) = (start, start.wrapping_add(layout.first_scale));
        Self {
            starts: (
                code.wrapping_sub(first * layout.code_bytes),
                scale.wrapping_sub(first * layout.scale_stride),
            ),
            strides: (layout.code_bytes, layout.scale_stride),
        }
    }

    #[inline(always)]
    fn addresses(&self, slot: Slot) -> (*const u8, *const u8) {
        let Self { starts, strides } = self;
        (starts.0.wrapping_add(slot.index() * strides.0), starts.1.wrapping_add(slot.index() * strides.1))
    }
}

/// Finds any code.
pub(super) struct Places<'a> {
    stored: Region,
    heap: Region,
    first_kept: usize,
    end: usize,
    verdicts: &'a [AtomicU32],
}

impl Places<'_> {
    /// A quicker way, if all of `slots` have sound codes in the file.
    ///
    /// # Safety
    /// It must be asked to find no others, and must not outlive `self`.
    #[inline(always)]
    pub unsafe fn only_stored(&self, slots: &[Slot]) -> Option<impl Finder + use<>> {
        let is_stored = |slot: &Slot| slot.index() < self.first_kept && self.is_sound(*slot);
        slots.iter().all(is_stored).then_some(Vouched(self.stored))
    }

    #[inline(always)]
    fn is_sound(&self, slot: Slot) -> bool {
        self.verdicts.get(slot.index() / UNIT).is_some_and(|verdict| verdict.load(Relaxed) == SOUND)
    }
}

impl Finder for Places<'_> {
    #[inline(always)]
    fn addresses(&self, slot: Slot) -> (*const u8, *const u8) {
        let starts = if slot.index() < self.first_kept { self.stored.starts } else { self.heap.starts };
        Region { starts, ..self.heap }.addresses(slot)
    }

    #[inline(always)]
    fn find(&self, slot: Slot) -> Option<(*const u8, Scale)> {
        let (code, scale) = self.addresses(slot);
        let is_ready = if slot.index() < self.first_kept {
            self.is_sound(slot)
        } else {
            // SAFETY: the heap has an aligned, atomic word there for each slot below `end`.
            slot.index() < self.end && unsafe { &*scale.cast::<AtomicU32>() }.load(Acquire).cast_signed() > 0
        };
        // SAFETY: the scale is aligned and within the file or the heap, nothing writes it any more, and any bits are floats.
        is_ready.then(|| (code, unsafe { *scale.cast::<Scale>() }))
    }
}

struct Vouched(Region);

impl Finder for Vouched {
    #[inline(always)]
    fn addresses(&self, slot: Slot) -> (*const u8, *const u8) {
        self.0.addresses(slot)
    }

    #[inline(always)]
    fn find(&self, slot: Slot) -> Option<(*const u8, Scale)> {
        let (code, scale) = self.addresses(slot);
        // SAFETY: `only_stored` has found this slot within the file.
        Some((code, unsafe { *scale.cast::<Scale>() }))
    }
}
