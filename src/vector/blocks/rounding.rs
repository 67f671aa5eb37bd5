//! Sums over rows of floats, and rounding a row into 7 bits. These are plain loops over 16 lanes, which the compiler
//! vectorises for whichever instruction set [`run`](super::kernels::run) picks.

use super::kernels::{RowStep, Step};

/// A row is padded with zeros to a multiple of this.
pub(super) const LANES: usize = 16;

/// What a code stands for is its difference from this, times the step.
pub(super) const ZERO: u8 = 64;

/// The product of two steps must not underflow.
const MIN_STEP: f32 = 1e-18;

/// Adding this rounds a small float to a whole number, and leaves that plus [`ZERO`] in the low bits.
const ROUNDER: f32 = 12_582_912.0 + ZERO as f32;

#[inline(always)]
fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

#[inline(always)]
fn reduce(lanes: [f32; LANES], join: impl Fn(f32, f32) -> f32) -> f32 {
    // Left to itself, the compiler would shape the whole loop after these last few steps.
    let lanes = std::hint::black_box(lanes);
    let quarter: [f32; 4] =
        std::array::from_fn(|i| join(join(lanes[i], lanes[i + 8]), join(lanes[i + 4], lanes[i + 12])));
    join(join(quarter[0], quarter[2]), join(quarter[1], quarter[3]))
}

#[inline(always)]
pub(super) fn sum(a: &[f32], b: &[f32], term: impl Fn(f32, f32) -> f32) -> f32 {
    let mut lanes = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    reduce(lanes, |a, b| a + b)
}

#[derive(Clone, Copy, Default)]
pub(super) struct Rounded {
    pub step: f32,
    /// The squared length before rounding.
    pub square: f32,
}

impl Rounded {
    /// This side's part of about two standard deviations of a dot product, in steps of both sides.
    #[inline(always)]
    pub fn likely_error(self) -> f32 {
        // Rounding leaves an error of variance 1/12 along any one direction.
        self.square.sqrt() / self.step * 0.45
    }
}

/// Eight components of a code as signed numbers.
#[inline(always)]
fn less_zero(eight: [u8; 8]) -> [[i8; 4]; 2] {
    // No byte of this sum carries into the next.
    let raised = u64::from_ne_bytes(eight) + u64::from_ne_bytes([128 - ZERO; 8]);
    bytemuck::cast(raised ^ u64::from_ne_bytes([128; 8]))
}

/// Makes `code` one of the sixteen columns of `steps`.
#[inline(always)]
pub(super) fn put_column(steps: &mut [Step], lane: usize, code: &[RowStep]) {
    for (step, &eight) in steps.iter_mut().zip(code) {
        [step.0[0][lane], step.0[1][lane]] = less_zero(eight);
    }
}

/// The sum of what a code's components stand for, in steps.
#[inline(always)]
pub(super) fn total(code: &[u8]) -> i32 {
    code.iter().map(|&byte| i32::from(byte) - i32::from(ZERO)).sum()
}

/// Rounds `row - origin` into `code`.
#[inline(always)]
pub(super) fn round(row: &[f32], origin: &[f32], code: &mut [u8]) -> Rounded {
    let (mut most, mut squares) = ([0.0; LANES], [0.0; LANES]);
    for (row, origin) in row.as_chunks::<LANES>().0.iter().zip(origin.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            let value = row[lane] - origin[lane];
            most[lane] = larger(most[lane], value.abs());
            squares[lane] += value * value;
        }
    }
    let step = larger(reduce(most, larger) * (1.0 / 63.0), MIN_STEP);
    let inverse = step.recip();
    for ((code, row), origin) in code.iter_mut().zip(row).zip(origin) {
        *code = ((row - origin) * inverse + ROUNDER).to_bits() as u8;
    }
    Rounded { step, square: reduce(squares, |a, b| a + b) }
}
