//! The dot products of four rows with sixteen columns, for each instruction set. Every path gives the same integers.

#![allow(unsafe_code, reason = "SIMD intrinsics")]

use crate::vector::Simd;

pub(super) const ROWS: usize = 4;
pub(super) const COLUMNS: usize = 16;
/// Components in one step.
pub(super) const DEPTH: usize = 8;

/// Eight components, from -63 to 63, of sixteen columns: the first four of each column, then the other four.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Step(pub [[[i8; 4]; COLUMNS]; 2]);

/// Eight components, from 0 to 127, of a row. Four products of these still fit 16 bits.
pub(super) type RowStep = [u8; DEPTH];

pub(super) type Dots = [[i32; COLUMNS]; ROWS];

/// Work that is compiled once for each instruction set.
pub(super) trait Task {
    type Output;
    fn run<K: Kernel>(self, kernel: K) -> Self::Output;
}

/// A value of such a type proves that the processor has its instructions.
pub(super) trait Kernel: Copy {
    /// No row is shorter than `steps`.
    fn dots(self, rows: [&[RowStep]; ROWS], steps: &[Step]) -> Dots;

    /// A bit for each value that is below `limit`.
    #[inline(always)]
    fn below(self, values: &[f32; COLUMNS], limit: f32) -> u32 {
        (0..COLUMNS).map(|lane| u32::from(values[lane] < limit) << lane).sum()
    }
}

/// `simd` must be supported, which [`Space::new`](super::Space::new) sees to.
#[inline]
pub(super) fn run<T: Task>(simd: Simd, task: T) -> T::Output {
    match simd {
        Simd::Portable => task.run(Portable),
        // SAFETY: the processor supports `simd`.
        #[cfg(target_arch = "x86_64")]
        Simd::Avx2 => unsafe { x86::run_avx2(task) },
        // SAFETY: the processor supports `simd`.
        #[cfg(target_arch = "x86_64")]
        Simd::Avx512 => unsafe { x86::run_avx512(task) },
        #[cfg(target_arch = "aarch64")]
        Simd::Neon => task.run(arm::Neon),
    }
}

#[derive(Clone, Copy)]
struct Portable;

impl Kernel for Portable {
    fn dots(self, rows: [&[RowStep]; ROWS], steps: &[Step]) -> Dots {
        let mut dots = [[0; COLUMNS]; ROWS];
        for (dots, row) in dots.iter_mut().zip(rows) {
            for (part, step) in row.iter().zip(steps) {
                for (four, columns) in part.as_chunks::<4>().0.iter().zip(&step.0) {
                    for (dot, column) in dots.iter_mut().zip(columns) {
                        *dot += (0..4).map(|at| i32::from(four[at]) * i32::from(column[at])).sum::<i32>();
                    }
                }
            }
        }
        dots
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use bytemuck::cast;

    use super::{COLUMNS, Dots, Kernel, ROWS, RowStep, Step, Task};

    #[derive(Clone, Copy)]
    struct Avx2;

    #[derive(Clone, Copy)]
    struct Avx512;

    #[target_feature(enable = "avx2,fma,f16c")]
    pub fn run_avx2<T: Task>(task: T) -> T::Output {
        task.run(Avx2)
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512dq,avx512vnni")]
    pub fn run_avx512<T: Task>(task: T) -> T::Output {
        task.run(Avx512)
    }

    impl Kernel for Avx2 {
        #[inline(always)]
        fn dots(self, rows: [&[RowStep]; ROWS], steps: &[Step]) -> Dots {
            assert!(rows.iter().all(|row| row.len() >= steps.len()));
            // SAFETY: `self` proves the instructions, the rows are long enough, and a step is four aligned vectors.
            unsafe {
                let (ones, mut totals) = (_mm256_set1_epi16(1), [[_mm256_setzero_si256(); 2]; ROWS]);
                for (at, step) in steps.iter().enumerate() {
                    let columns = std::ptr::from_ref(step).cast::<__m256i>();
                    for (totals, row) in totals.iter_mut().zip(rows) {
                        let fours = row.as_ptr().add(at).cast::<i32>();
                        let first = _mm256_set1_epi32(fours.read_unaligned());
                        let second = _mm256_set1_epi32(fours.add(1).read_unaligned());
                        for (half, total) in totals.iter_mut().enumerate() {
                            let pairs = _mm256_add_epi16(
                                _mm256_maddubs_epi16(first, *columns.add(half)),
                                _mm256_maddubs_epi16(second, *columns.add(2 + half)),
                            );
                            *total = _mm256_add_epi32(*total, _mm256_madd_epi16(pairs, ones));
                        }
                    }
                }
                cast(totals)
            }
        }

        #[inline(always)]
        fn below(self, values: &[f32; COLUMNS], limit: f32) -> u32 {
            let [low, high]: [__m256; 2] = cast(*values);
            // SAFETY: `self` proves the instructions.
            unsafe {
                let limit = _mm256_set1_ps(limit);
                let low = _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(low, limit));
                let high = _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_LT_OQ>(high, limit));
                (high << 8 | low).cast_unsigned()
            }
        }
    }

    impl Kernel for Avx512 {
        #[inline(always)]
        fn dots(self, rows: [&[RowStep]; ROWS], steps: &[Step]) -> Dots {
            assert!(rows.iter().all(|row| row.len() >= steps.len()));
            // SAFETY: `self` proves the instructions, the rows are long enough, and a step is two aligned vectors.
            unsafe {
                let mut totals = [[_mm512_setzero_si512(); 2]; ROWS];
                for (at, step) in steps.iter().enumerate() {
                    let columns = std::ptr::from_ref(step).cast::<__m512i>();
                    for (totals, row) in totals.iter_mut().zip(rows) {
                        let fours = row.as_ptr().add(at).cast::<i32>();
                        for (half, total) in totals.iter_mut().enumerate() {
                            let four = _mm512_set1_epi32(fours.add(half).read_unaligned());
                            *total = _mm512_dpbusd_epi32(*total, four, *columns.add(half));
                        }
                    }
                }
                let mut dots = [[0; COLUMNS]; ROWS];
                for (dots, [first, second]) in dots.iter_mut().zip(totals) {
                    _mm512_storeu_si512(dots.as_mut_ptr().cast(), _mm512_add_epi32(first, second));
                }
                dots
            }
        }

        #[inline(always)]
        fn below(self, values: &[f32; COLUMNS], limit: f32) -> u32 {
            // SAFETY: `self` proves the instructions, and the values are one vector.
            unsafe {
                _mm512_cmp_ps_mask::<_CMP_LT_OQ>(_mm512_loadu_ps(values.as_ptr()), _mm512_set1_ps(limit))
                    .into()
            }
        }
    }
}

#[cfg(target_arch = "aarch64")]
mod arm {
    use std::arch::aarch64::*;

    use super::{COLUMNS, Dots, Kernel, ROWS, RowStep, Step};

    #[derive(Clone, Copy)]
    pub struct Neon;

    impl Kernel for Neon {
        #[inline(always)]
        fn dots(self, rows: [&[RowStep]; ROWS], steps: &[Step]) -> Dots {
            let mut dots = [[0; COLUMNS]; ROWS];
            for (dots, row) in dots.iter_mut().zip(rows) {
                // SAFETY: NEON is part of the baseline, and each load and store is of four whole columns.
                unsafe {
                    // Each holds two partial sums of two columns.
                    let mut totals = [vdupq_n_s32(0); COLUMNS / 2];
                    for (part, step) in row.iter().zip(steps) {
                        let [first, second]: [i32; 2] = bytemuck::cast(*part);
                        let first = vreinterpretq_s8_s32(vdupq_n_s32(first));
                        let second = vreinterpretq_s8_s32(vdupq_n_s32(second));
                        for (quarter, [low, high]) in totals.as_chunks_mut().0.iter_mut().enumerate() {
                            let a = vld1q_s8(step.0[0][4 * quarter..].as_ptr().cast());
                            let b = vld1q_s8(step.0[1][4 * quarter..].as_ptr().cast());
                            let lows = vmull_s8(vget_low_s8(a), vget_low_s8(first));
                            *low = vpadalq_s16(*low, vmlal_s8(lows, vget_low_s8(b), vget_low_s8(second)));
                            *high = vpadalq_s16(*high, vmlal_high_s8(vmull_high_s8(a, first), b, second));
                        }
                    }
                    for (four, &[low, high]) in dots.chunks_exact_mut(4).zip(totals.as_chunks().0) {
                        vst1q_s32(four.as_mut_ptr(), vpaddq_s32(low, high));
                    }
                }
            }
            dots
        }
    }
}
