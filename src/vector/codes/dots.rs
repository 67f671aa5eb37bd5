//! The integer dot product of codes with a query, for each instruction set. Every path gives the
//! same integers.

#![allow(unsafe_code, reason = "SIMD intrinsics")]

use crate::vector::{Simd, prefetch};

/// Codes that are scored together, and share the loads of the query and the sums across lanes.
pub(super) const GROUP: usize = 4;

/// Work that is compiled once for each instruction set.
pub(super) trait Task {
    type Output;
    fn run<D: Dot>(self, dot: D) -> Self::Output;
}

/// A value of such a type proves that the processor has its instructions.
pub(super) trait Dot: Copy {
    /// The dot products of some codes' unsigned components with a query's signed ones. The `later` codes
    /// are requested from memory meanwhile, a line for each line that is read.
    ///
    /// # Safety
    /// Each code must be readable for `lines` cache lines that nothing is writing, and `query` for
    /// twice as many.
    unsafe fn dots<const NIBBLES: bool>(
        self,
        codes: [*const u8; GROUP],
        later: [*const u8; GROUP],
        query: *const i8,
        lines: usize,
    ) -> [i32; GROUP];
}

/// `simd` must be supported, which [`Coder::new`](super::Coder::new) sees to.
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
fn request(codes: [*const u8; GROUP], at: usize) {
    codes.into_iter().for_each(|code| prefetch(code.wrapping_add(at)));
}

#[derive(Clone, Copy)]
struct Portable;

impl Dot for Portable {
    #[inline(always)]
    unsafe fn dots<const NIBBLES: bool>(
        self,
        codes: [*const u8; GROUP],
        later: [*const u8; GROUP],
        query: *const i8,
        lines: usize,
    ) -> [i32; GROUP] {
        let bytes = lines * 64;
        (0..bytes).step_by(64).for_each(|at| request(later, at));
        // SAFETY: the caller promises this length.
        let (low, high) = unsafe { std::slice::from_raw_parts(query, 2 * bytes) }.split_at(bytes);
        let term = |((&byte, &low), &high): ((&u8, &i8), &i8)| match NIBBLES {
            true => i16::from(byte & 15) * i16::from(low) + i16::from(byte >> 4) * i16::from(high),
            false => i16::from(byte) * i16::from(low),
        };
        codes.map(|code| {
            // SAFETY: the caller promises this length.
            let code = unsafe { std::slice::from_raw_parts(code, bytes) };
            code.iter().zip(low).zip(high).map(term).map(i32::from).sum()
        })
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Dot, GROUP, Task, request};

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
        unsafe fn dots<const NIBBLES: bool>(
            self,
            codes: [*const u8; GROUP],
            later: [*const u8; GROUP],
            query: *const i8,
            lines: usize,
        ) -> [i32; GROUP] {
            // SAFETY: `self` proves the instructions, and the caller promises the lengths.
            unsafe {
                let (nibble, ones) = (_mm256_set1_epi8(15), _mm256_set1_epi16(1));
                let mut totals = [_mm256_setzero_si256(); GROUP];
                for at in (0..lines).map(|line| line * 64) {
                    request(later, at);
                    let [low, high] =
                        [at, lines * 64 + at].map(|at| query.add(at).cast::<[__m256i; 2]>().read_unaligned());
                    for (total, code) in totals.iter_mut().zip(codes) {
                        let mut pairs = [_mm256_setzero_si256(); 2];
                        for half in 0..2 {
                            let bytes = _mm256_loadu_si256(code.add(at + 32 * half).cast());
                            pairs[half] = if NIBBLES {
                                let upper = _mm256_and_si256(_mm256_srli_epi16(bytes, 4), nibble);
                                _mm256_add_epi16(
                                    _mm256_maddubs_epi16(_mm256_and_si256(bytes, nibble), low[half]),
                                    _mm256_maddubs_epi16(upper, high[half]),
                                )
                            } else {
                                _mm256_maddubs_epi16(bytes, low[half])
                            };
                        }
                        // Eight products of nibbles still fit 16 bits.
                        let sums = if NIBBLES {
                            _mm256_madd_epi16(_mm256_add_epi16(pairs[0], pairs[1]), ones)
                        } else {
                            _mm256_add_epi32(
                                _mm256_madd_epi16(pairs[0], ones),
                                _mm256_madd_epi16(pairs[1], ones),
                            )
                        };
                        *total = _mm256_add_epi32(*total, sums);
                    }
                }
                let [a, b, c, d] = totals;
                let ab = _mm256_add_epi32(_mm256_unpacklo_epi32(a, b), _mm256_unpackhi_epi32(a, b));
                let cd = _mm256_add_epi32(_mm256_unpacklo_epi32(c, d), _mm256_unpackhi_epi32(c, d));
                let two = _mm256_add_epi32(_mm256_unpacklo_epi64(ab, cd), _mm256_unpackhi_epi64(ab, cd));
                bytemuck::cast(_mm_add_epi32(_mm256_castsi256_si128(two), _mm256_extracti128_si256(two, 1)))
            }
        }
    }

    impl Dot for Avx512 {
        #[inline(always)]
        unsafe fn dots<const NIBBLES: bool>(
            self,
            codes: [*const u8; GROUP],
            later: [*const u8; GROUP],
            query: *const i8,
            lines: usize,
        ) -> [i32; GROUP] {
            // SAFETY: `self` proves the instructions, and the caller promises the lengths.
            unsafe {
                let nibble = _mm512_set1_epi8(15);
                let mut totals = [_mm512_setzero_si512(); GROUP];
                for at in (0..lines).map(|line| line * 64) {
                    request(later, at);
                    let low = _mm512_loadu_si512(query.add(at).cast());
                    let high = _mm512_loadu_si512(query.add(lines * 64 + at).cast());
                    for (total, code) in totals.iter_mut().zip(codes) {
                        let bytes = _mm512_loadu_si512(code.add(at).cast());
                        *total = if NIBBLES {
                            let half = _mm512_dpbusd_epi32(*total, _mm512_and_si512(bytes, nibble), low);
                            _mm512_dpbusd_epi32(
                                half,
                                _mm512_and_si512(_mm512_srli_epi16(bytes, 4), nibble),
                                high,
                            )
                        } else {
                            _mm512_dpbusd_epi32(*total, bytes, low)
                        };
                    }
                }
                let [a, b, c, d] = totals;
                let ab = _mm512_add_epi32(_mm512_unpacklo_epi32(a, b), _mm512_unpackhi_epi32(a, b));
                let cd = _mm512_add_epi32(_mm512_unpacklo_epi32(c, d), _mm512_unpackhi_epi32(c, d));
                let four = _mm512_add_epi32(_mm512_unpacklo_epi64(ab, cd), _mm512_unpackhi_epi64(ab, cd));
                let two = _mm256_add_epi32(_mm512_castsi512_si256(four), _mm512_extracti64x4_epi64(four, 1));
                bytemuck::cast(_mm_add_epi32(_mm256_castsi256_si128(two), _mm256_extracti128_si256(two, 1)))
            }
        }
    }
}
