//! Scoring codes against a query: the arithmetic that turns integer dot products into distances.

#![allow(unsafe_code, reason = "reads codes through pointers")]

use std::array::from_fn;

use super::dots::{Dot, GROUP, Task};
use super::quantize::Scale;
use super::{CodedQuery, Codes, Geometry, Shape, dots};
use crate::node::Slot;

/// The two values that an estimate takes when it is none.
pub(crate) struct Estimate;

impl Estimate {
    /// The slot has no code yet.
    pub const ABSENT: f32 = f32::INFINITY;
    /// The code is too coarse for this distance.
    pub const TOO_COARSE: f32 = f32::NEG_INFINITY;
}

impl Codes {
    /// Estimates the distance to each slot. Returns false if any result is an [`Estimate`] marker.
    #[inline]
    pub fn estimate(&self, query: &CodedQuery, slots: &[Slot], distances: &mut [f32]) -> bool {
        dots::run(self.simd, Batch { codes: self, query, slots, distances })
    }

    /// Makes the code of a covered slot and estimates from it. The code is kept if `keep`; the
    /// estimate is the same either way, so a search's answer does not depend on earlier searches.
    pub fn estimate_fresh(&self, query: &mut CodedQuery, slot: Slot, vector: &[u8], keep: bool) -> f32 {
        let scale = self.encode(query, vector);
        if keep {
            self.store(slot, &query.code, scale);
        }
        dots::run(self.simd, Single { shape: &self.shape, query, scale })
    }
}

/// An estimate is trusted while the distance is this many times the length of the rounding error.
const MIN_DISTANCE_IN_ERRORS: f32 = 3.0;

/// Has no branch on a lane, so that it vectorises.
#[inline(always)]
fn distances(shape: &Shape, query: &CodedQuery, scales: [Scale; GROUP], dots: [i32; GROUP]) -> [f32; GROUP] {
    let products: [f32; GROUP] =
        from_fn(|i| query.step * (scales[i].low * query.sum + scales[i].step * dots[i] as f32));
    let squares: [f32; GROUP] = from_fn(|i| query.squared_norm + scales[i].squared_norm - 2.0 * products[i]);
    let found = match shape.geometry {
        Geometry::L2 => squares.map(f32::sqrt),
        Geometry::Cosine => squares.map(|square| square / 2.0),
        Geometry::InnerProduct => products.map(|product| 0.0 - product),
    };
    // Rounding to a step leaves an error of variance step² / 12 in each dimension. The last term
    // covers what the subtraction above loses in `f32`.
    let weight = shape.dimensions as f32 * (MIN_DISTANCE_IN_ERRORS * MIN_DISTANCE_IN_ERRORS / 12.0);
    let least = query.step * query.step * weight + query.squared_norm * 1e-5;
    from_fn(|i| match squares[i] < scales[i].step * scales[i].step * weight + least {
        true => Estimate::TOO_COARSE,
        false => found[i],
    })
}

pub(super) struct Batch<'a> {
    pub codes: &'a Codes,
    pub query: &'a CodedQuery,
    pub slots: &'a [Slot],
    pub distances: &'a mut [f32],
}

impl Batch<'_> {
    #[inline(always)]
    fn score<D: Dot, const NIBBLES: bool>(self, dot: D, lines: usize) -> bool {
        let Self { codes, query, slots, distances: out } = self;
        let shape = codes.shape;
        assert_eq!(query.components.len(), 2 * 64 * lines, "the query was prepared for these codes");
        let mut whole = true;
        for (slots, out) in slots.chunks(GROUP).zip(out.chunks_mut(GROUP)) {
            // A short group is filled up with its last slot, and a slot without a code is scored
            // against the query's own bytes.
            let mut starts = [query.components.as_ptr().cast(); GROUP];
            let mut scales = [Scale::ABSENT; GROUP];
            for lane in 0..GROUP {
                let slot = slots[lane.min(slots.len() - 1)];
                if let Some(scale) = codes.scale(slot) {
                    (starts[lane], scales[lane]) = (codes.code_start(slot).cast(), scale);
                }
            }
            // SAFETY: a slot with a scale has a code of that length, which is never written again.
            // The query's length was just checked.
            let dots = unsafe { dot.dots::<NIBBLES>(starts, query.components.as_ptr(), lines) };
            let found = distances(&shape, query, scales, dots);
            let found: [f32; GROUP] =
                from_fn(|i| if scales[i].step > 0.0 { found[i] } else { Estimate::ABSENT });
            whole &= found.iter().fold(true, |all, distance| all & distance.is_finite());
            match out.first_chunk_mut() {
                Some(full) => *full = found,
                None => (0..GROUP - 1).for_each(|lane| out[lane.min(out.len() - 1)] = found[lane]),
            }
        }
        whole
    }
}

impl Task for Batch<'_> {
    type Output = bool;

    #[inline(always)]
    fn run<D: Dot>(self, dot: D) -> bool {
        // With one line the query stays in registers.
        match (self.codes.shape.nibbles, self.codes.shape.lines) {
            (true, 1) => self.score::<D, true>(dot, 1),
            (true, lines) => self.score::<D, true>(dot, lines),
            (false, lines) => self.score::<D, false>(dot, lines),
        }
    }
}

/// Scores the code in `query.code`.
pub(super) struct Single<'a> {
    pub shape: &'a Shape,
    pub query: &'a CodedQuery,
    pub scale: Scale,
}

impl Task for Single<'_> {
    type Output = f32;

    #[inline(always)]
    fn run<D: Dot>(self, dot: D) -> f32 {
        let Self { shape, query, scale } = self;
        let (code, components) =
            (query.code[..shape.words()].as_ptr().cast(), query.components[..shape.words() * 8].as_ptr());
        // SAFETY: slicing checked both lengths, and both are borrowed.
        let dots = unsafe {
            match shape.nibbles {
                true => dot.dots::<true>([code; GROUP], components, shape.lines),
                false => dot.dots::<false>([code; GROUP], components, shape.lines),
            }
        };
        distances(shape, query, [scale; GROUP], dots)[0]
    }
}
