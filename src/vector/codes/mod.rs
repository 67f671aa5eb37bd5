//! Compressed copies of dense vectors, from which a search estimates distances.
//!
//! A vector, less a centre, is rounded to 4 or 7 bits between its own lowest and highest
//! component. Each code so has its own scale and a known error, and nothing is trained. The centre
//! only makes the error smaller: where the error is too large for the distance at hand, the
//! estimate says so and the caller measures the stored vectors.
//!
//! Codes live in memory only. Each is written once, by the first thread to need it.

mod dots;
mod quantize;
mod score;
mod shape;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicU32, Ordering};

use super::{Element, Metric, Simd, Vector, decode, prefetch};
use crate::node::Slot;
use crate::system::Pages;
use quantize::Scale;
pub(crate) use score::Estimate;
pub(crate) use shape::CodedQuery;
use shape::{Geometry, LINE_WORDS, SCALE_STRIDE, SCALE_WORDS, Shape};

const EMPTY: u32 = 0;
const BEING_WRITTEN: u32 = u32::MAX;

/// The codes of the slots below some capacity.
pub(crate) struct Codes {
    shape: Shape,
    simd: Simd,
    center: Vec<f32>,
    capacity: usize,
    pages: Pages,
    /// The scale of slot `s` starts at word `scales + s * scale_stride`.
    scales: usize,
    scale_stride: usize,
}

impl Codes {
    /// The memory that one code takes, if such vectors have codes.
    pub fn bytes_each(element: Element, metric: &Metric, dimensions: usize) -> Option<usize> {
        Shape::new(element, metric, dimensions).map(|shape| shape.words_with_scale() * 4)
    }

    /// Room for `capacity` codes, centred on the median of `sample`. `None` if such vectors have no codes,
    /// or the system refuses the memory.
    pub fn new(
        (element, metric, dimensions): (Element, &Metric, usize),
        sample: &[&[u8]],
        capacity: usize,
        simd: Simd,
    ) -> Option<Self> {
        let shape = Shape::new(element, metric, dimensions)?;
        let (scales, scale_stride) = match shape.scale_is_inline() {
            true => (shape.words() - SCALE_WORDS, shape.words()),
            false => (shape.words() * capacity, SCALE_STRIDE),
        };
        let pages = Pages::new(shape.words_with_scale() * capacity).ok()?;
        let simd = if simd.is_supported() { simd } else { Simd::Portable };
        let mut codes =
            Self { shape, simd, center: vec![0.0; dimensions], capacity, pages, scales, scale_stride };
        if shape.geometry != Geometry::InnerProduct && !sample.is_empty() {
            codes.center = codes.median(sample);
        }
        Some(codes)
    }

    /// Unlike the mean, the median is not dragged away by an outlier.
    fn median(&self, sample: &[&[u8]]) -> Vec<f32> {
        let mut columns = vec![0.0; sample.len() * self.shape.dimensions];
        let mut floats = Vec::new();
        for (row, vector) in sample.iter().enumerate() {
            self.residual(vector, &mut floats);
            columns[row..]
                .iter_mut()
                .step_by(sample.len())
                .zip(&floats)
                .for_each(|(cell, &value)| *cell = value);
        }
        let middle = |column: &mut [f32]| *column.select_nth_unstable_by(column.len() / 2, f32::total_cmp).1;
        columns.chunks_exact_mut(sample.len()).map(middle).collect()
    }

    fn residual(&self, vector: &[u8], floats: &mut Vec<f32>) {
        match decode(vector, self.shape.element) {
            Vector::F32(values) => values.as_ref().clone_into(floats),
            other => *floats = other.to_f32().unwrap_or_default(),
        }
        dots::run(
            self.simd,
            quantize::Center { floats, center: &self.center, unit: self.shape.geometry == Geometry::Cosine },
        );
    }

    pub fn covers(&self, slot: Slot) -> bool {
        slot.index() < self.capacity
    }

    pub fn prepare(&self, vector: &[u8], query: &mut CodedQuery) {
        self.residual(vector, &mut query.floats);
        dots::run(self.simd, quantize::Query { shape: &self.shape, query });
    }

    #[inline]
    fn scale_words(&self, slot: Slot) -> &[AtomicU32] {
        &self.pages.words()[self.scales + slot.index() * self.scale_stride..][..SCALE_WORDS]
    }

    /// Meaningful for a covered slot.
    #[inline]
    fn code_start(&self, slot: Slot) -> *const AtomicU32 {
        self.pages.words().as_ptr().wrapping_add(slot.index() * self.shape.words())
    }

    fn code_words(&self, slot: Slot) -> &[AtomicU32] {
        &self.pages.words()[slot.index() * self.shape.words()..][..self.shape.words()]
    }

    /// The slot's scale, once its code is whole.
    #[inline]
    fn scale(&self, slot: Slot) -> Option<Scale> {
        if !self.covers(slot) {
            return None;
        }
        let words = self.scale_words(slot);
        let step = words[0].load(Ordering::Acquire);
        let float = |index: usize| f32::from_bits(words[index].load(Ordering::Relaxed));
        (step.cast_signed() > 0).then(|| Scale {
            step: f32::from_bits(step),
            low: float(1),
            squared_norm: float(2),
        })
    }

    /// Starts loading what estimating `slots` will read.
    #[inline]
    pub fn prefetch(&self, slots: &[Slot]) {
        let start = self.pages.words().as_ptr();
        let inline = self.shape.scale_is_inline();
        for slot in slots {
            let code = self.code_start(*slot);
            (0..self.shape.lines.min(8)).for_each(|line| prefetch(code.wrapping_add(line * LINE_WORDS)));
            if !inline {
                prefetch(start.wrapping_add(self.scales + slot.index() * SCALE_STRIDE));
            }
        }
    }

    /// Makes and keeps the code of a covered slot. `room` is only working memory.
    pub fn fill(&self, room: &mut CodedQuery, slot: Slot, vector: &[u8]) {
        if self.scale(slot).is_none() {
            let scale = self.encode(room, vector);
            self.store(slot, &room.code, scale);
        }
    }

    /// Does nothing if another thread came first.
    fn store(&self, slot: Slot, code: &[u32], scale: Scale) {
        let words = self.scale_words(slot);
        if words[0].compare_exchange(EMPTY, BEING_WRITTEN, Ordering::Acquire, Ordering::Relaxed).is_ok() {
            let pairs = self.code_words(slot).iter().zip(&code[..self.shape.bytes.div_ceil(4)]);
            pairs.for_each(|(word, &value)| word.store(value, Ordering::Relaxed));
            words[1].store(scale.low.to_bits(), Ordering::Relaxed);
            words[2].store(scale.squared_norm.to_bits(), Ordering::Relaxed);
            words[0].store(scale.step.to_bits(), Ordering::Release);
        }
    }

    /// Leaves the code in `query.code`.
    fn encode(&self, query: &mut CodedQuery, vector: &[u8]) -> Scale {
        self.residual(vector, &mut query.floats);
        dots::run(
            self.simd,
            quantize::Code { shape: &self.shape, floats: &mut query.floats, code: &mut query.code },
        )
    }

    /// The standard deviation of an estimate of about `distance` to a covered slot. `vector`
    /// is called only if the slot's code was not kept.
    pub fn deviation<'v, E>(
        &self,
        query: &mut CodedQuery,
        (slot, distance): (Slot, f32),
        vector: impl FnOnce() -> Result<&'v [u8], E>,
    ) -> Result<f32, E> {
        let scale = match self.scale(slot) {
            Some(scale) => scale,
            None => self.encode(query, vector()?),
        };
        // Rounding to a step leaves an error of variance step² / 12 along any one direction.
        let variance = |step: f32| step * step / 12.0;
        let both = variance(scale.step) + variance(query.step);
        Ok(match self.shape.geometry {
            Geometry::L2 => both.sqrt(),
            Geometry::Cosine => (both * 2.0 * distance.max(0.0)).sqrt(),
            Geometry::InnerProduct => {
                query.squared_norm.abs().sqrt() * variance(scale.step).sqrt()
                    + scale.squared_norm.abs().sqrt() * variance(query.step).sqrt()
            }
        })
    }

    /// Drops the codes of slots that a rolled-back transaction gave back. No reader knows of those
    /// slots, and the writer is the caller, so nothing is reading them.
    pub fn forget(&self, slots: std::ops::Range<u32>) {
        for slot in slots.map(Slot).take_while(|&slot| self.covers(slot)) {
            self.scale_words(slot)[0].store(EMPTY, Ordering::Release);
        }
    }
}
