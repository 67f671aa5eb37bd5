//! Rounding vectors into codes and queries into signed bytes.
//!
//! Plain loops over 16 lanes, which the compiler vectorises for whichever instruction set
//! [`run`](super::dots::run) picks.

use super::dots::{Dot, Task};
use super::shape::{CodedQuery, LINE_WORDS, Shape};

const LANES: usize = 16;

/// No step is smaller, so that dividing by one is safe. Data finer than this is measured exactly.
const MIN_STEP: f32 = 1e-15;

/// Component `i` of the vector that a code stands for is `low + step * code[i]`.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Scale {
    pub step: f32,
    pub low: f32,
    /// See [`corrected_square`].
    pub squared_norm: f32,
}

impl Scale {
    /// Stands in for the scale of a slot that has no code.
    pub const ABSENT: Self = Self { step: 0.0, low: 0.0, squared_norm: 0.0 };
}

#[inline(always)]
fn fold(values: &[f32], start: f32, map: impl Fn(f32) -> f32, join: impl Fn(f32, f32) -> f32) -> f32 {
    let (chunks, rest) = values.as_chunks::<LANES>();
    let mut lanes = [start; LANES];
    for chunk in chunks {
        lanes = std::array::from_fn(|lane| join(lanes[lane], map(chunk[lane])));
    }
    let rest = rest.iter().fold(start, |total, &value| join(total, map(value)));
    let quarter: [f32; 4] =
        std::array::from_fn(|i| join(join(lanes[i], lanes[i + 8]), join(lanes[i + 4], lanes[i + 12])));
    join(rest, join(join(quarter[0], quarter[2]), join(quarter[1], quarter[3])))
}

#[inline(always)]
fn sum(values: &[f32], map: impl Fn(f32) -> f32) -> f32 {
    fold(values, 0.0, map, |a, b| a + b)
}

#[inline(always)]
fn highest(values: &[f32], map: impl Fn(f32) -> f32) -> f32 {
    fold(values, f32::MIN, map, |a, b| if a > b { a } else { b })
}

/// Adding this rounds a small float to a whole number, and leaves that in the low bits.
const ROUNDER: f32 = 12_582_912.0;

#[inline(always)]
fn round(value: f32) -> f32 {
    (value + ROUNDER) - ROUNDER
}

#[inline(always)]
fn low_byte(whole: f32) -> u8 {
    (whole + ROUNDER).to_bits() as u8
}

/// Rounding lengthens a difference, on average by the error's own length. A norm that is summed from
/// these takes that out of every estimate.
#[inline(always)]
fn corrected_square(value: f32, rounded: f32) -> f32 {
    value * (2.0 * rounded - value)
}

/// Subtracts the centre, from the unit vector if `unit`.
pub(super) struct Center<'a> {
    pub floats: &'a mut [f32],
    pub center: &'a [f32],
    pub unit: bool,
}

impl Task for Center<'_> {
    type Output = ();

    #[inline(always)]
    fn run<D: Dot>(self, _: D) {
        let mut factor = 1.0;
        if self.unit {
            let mut squared = sum(self.floats, |value| value * value);
            // Squares of tiny components underflow; scaling by 2^50 is exact.
            for _ in 0..3 {
                if squared < 1e-20 {
                    self.floats.iter_mut().for_each(|value| *value *= (1u64 << 50) as f32);
                    squared = sum(self.floats, |value| value * value);
                }
            }
            factor = squared.sqrt().recip();
        }
        self.floats.iter_mut().zip(self.center).for_each(|(value, center)| *value = *value * factor - center);
    }
}

/// Turns `query.floats` into the rest of `query`.
pub(super) struct Query<'a> {
    pub shape: &'a Shape,
    pub query: &'a mut CodedQuery,
}

impl Task for Query<'_> {
    type Output = ();

    #[inline(always)]
    fn run<D: Dot>(self, _: D) {
        let Self { shape, query } = self;
        let step = (highest(&query.floats, f32::abs) / 127.0).max(MIN_STEP);
        let inverse = step.recip();
        query.squared_norm =
            sum(&query.floats, |value| corrected_square(value, round(value * inverse) * step));
        query.floats.iter_mut().for_each(|value| *value = round(*value * inverse));
        query.step = step;
        query.sum = sum(&query.floats, |value| value);

        let plane = shape.lines * LINE_WORDS * 4;
        query.components.clear();
        query.components.resize(2 * plane, 0);
        for (bytes, floats) in query.components.chunks_exact_mut(plane).zip(query.floats.chunks(shape.bytes))
        {
            bytes.iter_mut().zip(floats).for_each(|(byte, &value)| *byte = low_byte(value).cast_signed());
        }
    }
}

/// Rounds `floats`, which it overwrites, into `code`.
pub(super) struct Code<'a> {
    pub shape: &'a Shape,
    pub floats: &'a mut Vec<f32>,
    pub code: &'a mut Vec<u32>,
}

impl Task for Code<'_> {
    type Output = Scale;

    #[inline(always)]
    fn run<D: Dot>(self, _: D) -> Scale {
        let Self { shape, floats, code } = self;
        // Seven bits rather than eight keep AVX2's pairwise products from saturating.
        let steps = if shape.nibbles { 15.0 } else { 127.0 };
        let low = -highest(floats, |value| -value);
        let step = ((highest(floats, |value| value) - low) / steps).max(MIN_STEP);
        let inverse = step.recip();
        // Sparse data has many components right at the centre. They would all err alike, and the errors
        // would not cancel, so the grid is shifted to pass through it.
        let low = if (low * inverse).abs() < steps { round(low * inverse) * step } else { low };
        let whole = |value: f32| round((value - low) * inverse).clamp(0.0, steps);
        let squared_norm = sum(floats, |value| corrected_square(value, low + step * whole(value)));
        floats.iter_mut().for_each(|value| *value = whole(*value));

        code.clear();
        code.resize(shape.words(), 0);
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(code);
        floats.resize(2 * shape.bytes, 0.0);
        let (first, second) = floats.split_at(shape.bytes);
        for ((byte, &first), &second) in bytes.iter_mut().zip(first).zip(second) {
            *byte = low_byte(first + 16.0 * second);
        }
        Scale { step, low, squared_norm }
    }
}
