//! Scoring codes against a query: an integer dot product for each instruction set, and the
//! arithmetic that turns it into a distance. Every path gives the same integer.
#![allow(unsafe_code, reason = "SIMD intrinsics")]

use super::quantize::Scale;
use super::{CodedQuery, Codes, Estimate, Geometry, Shape};
use crate::node::Slot;
use crate::vector::Simd;

/// An estimate is trusted while the distance is this many times the length of the rounding error.
const MIN_DISTANCE_IN_ERRORS: f32 = 3.0;

/// Work that is compiled once for each instruction set.
pub(super) trait Task {
    type Output;
    fn run<D: Dot>(self, dot: D) -> Self::Output;
}

/// A value of such a type proves that the processor has its instructions.
pub(super) trait Dot: Copy {
    /// The dot product of a code's unsigned components with a query's signed ones.
    ///
    /// # Safety
    /// `code` must be readable for `lines` cache lines that nothing is writing, and `query` for
    /// twice as many.
    unsafe fn dot<const NIBBLES: bool>(self, code: *const u8, query: *const i8, lines: usize) -> i32;
}

/// `simd` must be supported, which [`Codes::new`] sees to.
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
        // NEON is part of the baseline, so the compiler vectorises the portable loop with it.
        #[cfg(target_arch = "aarch64")]
        Simd::Neon => task.run(Portable),
    }
}

#[inline(always)]
fn distance(shape: &Shape, query: &CodedQuery, scale: Scale, dot: i32) -> f32 {
    let product = query.step * (scale.low * query.sum + scale.step * dot as f32);
    let error = (scale.step * scale.step + query.step * query.step) * (shape.dimensions as f32 / 12.0);

    let squared = query.squared_norm + scale.squared_norm - 2.0 * product;
    // The last term covers what the subtraction above loses in `f32`.
    if squared < error * MIN_DISTANCE_IN_ERRORS * MIN_DISTANCE_IN_ERRORS + query.squared_norm * 1e-5 {
        return Estimate::TOO_COARSE;
    }
    match shape.geometry {
        Geometry::L2 => squared.sqrt(),
        Geometry::Cosine => squared / 2.0,
        Geometry::InnerProduct => 0.0 - product,
    }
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
        let Self { codes, query, slots, distances } = self;
        let shape = codes.shape;
        assert_eq!(query.components.len(), 2 * 64 * lines, "the query was prepared for these codes");
        let mut whole = true;
        for (&slot, out) in slots.iter().zip(distances) {
            *out = Estimate::ABSENT;
            if let Some(scale) = codes.scale(slot) {
                let code = codes.code_words(slot).as_ptr().cast();
                // SAFETY: both lengths were just checked, and a code with a scale is never written again.
                let product = unsafe { dot.dot::<NIBBLES>(code, query.components.as_ptr(), lines) };
                *out = distance(&shape, query, scale, product);
            }
            whole &= out.is_finite();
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
        let product = unsafe {
            match shape.nibbles {
                true => dot.dot::<true>(code, components, shape.lines),
                false => dot.dot::<false>(code, components, shape.lines),
            }
        };
        distance(shape, query, scale, product)
    }
}

#[derive(Clone, Copy)]
struct Portable;

impl Dot for Portable {
    #[inline(always)]
    unsafe fn dot<const NIBBLES: bool>(self, code: *const u8, query: *const i8, lines: usize) -> i32 {
        let bytes = lines * 64;
        // SAFETY: the caller promises these lengths.
        let (code, query) = unsafe {
            (std::slice::from_raw_parts(code, bytes), std::slice::from_raw_parts(query, 2 * bytes))
        };
        let (low, high) = query.split_at(bytes);
        let term = |((&byte, &low), &high): ((&u8, &i8), &i8)| match NIBBLES {
            true => i16::from(byte & 15) * i16::from(low) + i16::from(byte >> 4) * i16::from(high),
            false => i16::from(byte) * i16::from(low),
        };
        code.iter().zip(low).zip(high).map(term).map(i32::from).sum()
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Dot, Task};

    #[derive(Clone, Copy)]
    struct Avx2;

    #[derive(Clone, Copy)]
    struct Avx512;

    #[target_feature(enable = "avx2,fma")]
    pub fn run_avx2<T: Task>(task: T) -> T::Output {
        task.run(Avx2)
    }

    #[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512dq,avx512vnni")]
    pub fn run_avx512<T: Task>(task: T) -> T::Output {
        task.run(Avx512)
    }

    impl Dot for Avx2 {
        #[inline(always)]
        unsafe fn dot<const NIBBLES: bool>(self, code: *const u8, query: *const i8, lines: usize) -> i32 {
            // SAFETY: `self` proves the instructions, and the caller promises the lengths.
            unsafe {
                let (nibble, ones) = (_mm256_set1_epi8(15), _mm256_set1_epi16(1));
                let mut total = _mm256_setzero_si256();
                for at in (0..lines * 2).map(|half| half * 32) {
                    let bytes = _mm256_loadu_si256(code.add(at).cast());
                    let low = _mm256_loadu_si256(query.add(at).cast());
                    let pairs = if NIBBLES {
                        let high = _mm256_loadu_si256(query.add(lines * 64 + at).cast());
                        _mm256_add_epi16(
                            _mm256_maddubs_epi16(_mm256_and_si256(bytes, nibble), low),
                            _mm256_maddubs_epi16(_mm256_and_si256(_mm256_srli_epi16(bytes, 4), nibble), high),
                        )
                    } else {
                        _mm256_maddubs_epi16(bytes, low)
                    };
                    total = _mm256_add_epi32(total, _mm256_madd_epi16(pairs, ones));
                }
                let four = _mm_add_epi32(_mm256_castsi256_si128(total), _mm256_extracti128_si256(total, 1));
                let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
                _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32(two, 1)))
            }
        }
    }

    impl Dot for Avx512 {
        #[inline(always)]
        unsafe fn dot<const NIBBLES: bool>(self, code: *const u8, query: *const i8, lines: usize) -> i32 {
            // SAFETY: `self` proves the instructions, and the caller promises the lengths.
            unsafe {
                let nibble = _mm512_set1_epi8(15);
                let (mut first, mut second) = (_mm512_setzero_si512(), _mm512_setzero_si512());
                for at in (0..lines).map(|line| line * 64) {
                    let bytes = _mm512_loadu_si512(code.add(at).cast());
                    let low = _mm512_loadu_si512(query.add(at).cast());
                    if NIBBLES {
                        let high = _mm512_loadu_si512(query.add(lines * 64 + at).cast());
                        first = _mm512_dpbusd_epi32(first, _mm512_and_si512(bytes, nibble), low);
                        second = _mm512_dpbusd_epi32(
                            second,
                            _mm512_and_si512(_mm512_srli_epi16(bytes, 4), nibble),
                            high,
                        );
                    } else {
                        first = _mm512_dpbusd_epi32(first, bytes, low);
                    }
                }
                _mm512_reduce_add_epi32(_mm512_add_epi32(first, second))
            }
        }
    }
}
