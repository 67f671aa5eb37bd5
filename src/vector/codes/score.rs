//! Scoring codes against a query: the arithmetic that turns integer dot products into distances.

#![allow(unsafe_code, reason = "reads codes through pointers")]

use std::array::from_fn;

use super::dots::{Dot, GROUP, Task};
use super::place::Finder;
use super::quantize::Scale;
use super::{CodedQuery, Codes, Geometry, Shape, dots};
use crate::node::Slot;
use crate::vector::prefetch;

/// The two values that an estimate takes when it is none.
pub(crate) struct Estimate;

impl Estimate {
    /// The slot has no code yet.
    pub const ABSENT: f32 = f32::INFINITY;
    /// The code is too coarse for this distance.
    pub const TOO_COARSE: f32 = f32::NEG_INFINITY;
}

impl Codes {
    /// Fills `distances` with estimates for the first of `slots`, while it loads the codes that come
    /// [later](Self::lookahead). Returns false if any result is an [`Estimate`] marker.
    #[inline]
    pub fn estimate(&self, query: &CodedQuery, slots: &[Slot], distances: &mut [f32]) -> bool {
        dots::run(self.coder.simd, Batch { codes: self, query, slots, distances })
    }

    /// Makes the code of a covered slot and estimates from it. The code is kept if `keep`; the
    /// estimate is the same either way, so a search's answer does not depend on earlier searches.
    pub fn estimate_fresh(&self, query: &mut CodedQuery, slot: Slot, vector: &[u8], keep: bool) -> f32 {
        let scale = self.encode(query, slot, vector, keep);
        dots::run(self.coder.simd, Single { shape: &self.coder.shape, query, scale })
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

/// The group that begins at `first`. A short one is filled up with the last of `slots`.
#[inline(always)]
fn group(slots: &[Slot], first: usize) -> [Slot; GROUP] {
    match slots.get(first..).and_then(<[Slot]>::first_chunk) {
        Some(full) => *full,
        None => from_fn(|lane| slots[(first + lane).min(slots.len() - 1)]),
    }
}

impl Batch<'_> {
    #[inline(always)]
    fn score<D: Dot, const NIBBLES: bool>(self, dot: D, lines: usize, finder: impl Finder) -> bool {
        let Self { codes, query, slots, distances: out } = self;
        let (shape, components) = (codes.coder.shape, query.components.as_ptr());
        assert_eq!(query.components.len(), 2 * 64 * lines, "the query was prepared for these codes");
        let (scored, mut largest) = (&slots[..out.len()], [0; GROUP]);
        for (first, out) in (0..).step_by(GROUP).zip(out.chunks_mut(GROUP)) {
            let (coming, now) = (group(slots, first + shape.lookahead), group(scored, first));
            // A slot without a code is scored against the query's own bytes.
            let mut starts = [components.cast(); GROUP];
            let (mut later, mut scales) = (starts, [Scale::ABSENT; GROUP]);
            for lane in 0..GROUP {
                let (code, scale) = finder.addresses(coming[lane]);
                later[lane] = code;
                prefetch(scale);
                if let Some(found) = finder.find(now[lane]) {
                    (starts[lane], scales[lane]) = found;
                }
            }
            // SAFETY: a slot with a scale has a code of that length, which is never written again.
            // The query's length was just checked.
            let dots = unsafe { dot.dots::<NIBBLES>(starts, later, components, lines) };
            let found = distances(&shape, query, scales, dots);
            let found: [f32; GROUP] =
                from_fn(|i| if scales[i].step > 0.0 { found[i] } else { Estimate::ABSENT });
            largest = from_fn(|i| largest[i].max(found[i].abs().to_bits()));
            match out.first_chunk_mut() {
                Some(full) => *full = found,
                None => (0..GROUP - 1).for_each(|lane| out[lane.min(out.len() - 1)] = found[lane]),
            }
        }
        largest.into_iter().all(|bits| bits < f32::INFINITY.to_bits())
    }

    #[inline(always)]
    fn score_with<D: Dot>(self, dot: D, finder: impl Finder) -> bool {
        // With one line the query stays in registers.
        match (self.codes.coder.shape.nibbles, self.codes.coder.shape.lines) {
            (true, 1) => self.score::<D, true>(dot, 1, finder),
            (true, lines) => self.score::<D, true>(dot, lines, finder),
            (false, lines) => self.score::<D, false>(dot, lines, finder),
        }
    }
}

impl Task for Batch<'_> {
    type Output = bool;

    #[inline(always)]
    fn run<D: Dot>(self, dot: D) -> bool {
        let places = self.codes.shelves.places();
        // SAFETY: only those slots are scored, and within this call.
        match unsafe { places.only_stored(&self.slots[..self.distances.len()]) } {
            Some(stored) => self.score_with(dot, stored),
            None => self.score_with(dot, places),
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
                true => dot.dots::<true>([code; GROUP], [code; GROUP], components, shape.lines),
                false => dot.dots::<false>([code; GROUP], [code; GROUP], components, shape.lines),
            }
        };
        distances(shape, query, [scale; GROUP], dots)[0]
    }
}
