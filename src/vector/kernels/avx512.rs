//! The AVX-512 back end: registers of 64 bytes, and tails read with one masked load.

use std::arch::x86_64::*;

use super::lanes::{Distance, Lanes, Reals, Sums, register_methods};

#[target_feature(enable = "avx2,fma,f16c,popcnt,avx512f,avx512bw,avx512vl,avx512dq,avx512vnni")]
pub(super) fn run<D: Distance>(a: &[u8], b: &[u8]) -> f32 {
    D::measure(Avx512::<false>, a, b)
}

#[target_feature(
    enable = "avx2,fma,f16c,popcnt,avx512f,avx512bw,avx512vl,avx512dq,avx512vnni,avx512vpopcntdq"
)]
pub(super) fn run_with_popcount<D: Distance>(a: &[u8], b: &[u8]) -> f32 {
    D::measure(Avx512::<true>, a, b)
}

/// Proof that the CPU has the features of [`run`] or, if `POPCOUNT`, of [`run_with_popcount`].
#[derive(Clone, Copy)]
struct Avx512<const POPCOUNT: bool>;

impl<const POPCOUNT: bool> Sums<__m512> for Avx512<POPCOUNT> {
    type Total = f64;

    register_methods! {
        fn zero(self) -> __m512 { _mm512_setzero_ps() }
        fn add(self, a: __m512, b: __m512) -> __m512 { _mm512_add_ps(a, b) }
        fn total(self, a: __m512) -> f64 { _mm512_reduce_add_ps(a).into() }
    }
}

impl<const POPCOUNT: bool> Reals<__m512> for Avx512<POPCOUNT> {
    register_methods! {
        fn splat(self, value: f64) -> __m512 { _mm512_set1_ps(value as f32) }
        fn sub(self, a: __m512, b: __m512) -> __m512 { _mm512_sub_ps(a, b) }
        fn mul(self, a: __m512, b: __m512) -> __m512 { _mm512_mul_ps(a, b) }
        fn div(self, a: __m512, b: __m512) -> __m512 { _mm512_div_ps(a, b) }
        fn mul_add(self, a: __m512, b: __m512, sum: __m512) -> __m512 { _mm512_fmadd_ps(a, b, sum) }
        fn max(self, a: __m512, b: __m512) -> __m512 { _mm512_max_ps(a, b) }
        fn abs(self, a: __m512) -> __m512 { _mm512_abs_ps(a) }
    }
}

impl<const POPCOUNT: bool> Sums<__m512d> for Avx512<POPCOUNT> {
    type Total = f64;

    register_methods! {
        fn zero(self) -> __m512d { _mm512_setzero_pd() }
        fn add(self, a: __m512d, b: __m512d) -> __m512d { _mm512_add_pd(a, b) }
        fn total(self, a: __m512d) -> f64 { _mm512_reduce_add_pd(a) }
    }
}

impl<const POPCOUNT: bool> Reals<__m512d> for Avx512<POPCOUNT> {
    register_methods! {
        fn splat(self, value: f64) -> __m512d { _mm512_set1_pd(value) }
        fn sub(self, a: __m512d, b: __m512d) -> __m512d { _mm512_sub_pd(a, b) }
        fn mul(self, a: __m512d, b: __m512d) -> __m512d { _mm512_mul_pd(a, b) }
        fn div(self, a: __m512d, b: __m512d) -> __m512d { _mm512_div_pd(a, b) }
        fn mul_add(self, a: __m512d, b: __m512d, sum: __m512d) -> __m512d { _mm512_fmadd_pd(a, b, sum) }
        fn max(self, a: __m512d, b: __m512d) -> __m512d { _mm512_max_pd(a, b) }
        fn abs(self, a: __m512d) -> __m512d { _mm512_abs_pd(a) }
    }
}

impl<const POPCOUNT: bool> Sums<__m512i> for Avx512<POPCOUNT> {
    type Total = i32;

    register_methods! {
        fn zero(self) -> __m512i { _mm512_setzero_si512() }
        fn add(self, a: __m512i, b: __m512i) -> __m512i { _mm512_add_epi32(a, b) }
        fn total(self, a: __m512i) -> i32 { _mm512_reduce_add_epi32(a) }
    }
}

impl<const POPCOUNT: bool> Lanes for Avx512<POPCOUNT> {
    const WIDTH: usize = 64;

    type Bytes = __m512i;
    type Singles = __m512;
    type Doubles = __m512d;
    type Integers = __m512i;

    #[inline(always)]
    unsafe fn load(self, pointer: *const u8) -> __m512i {
        // SAFETY: the token proves AVX-512, and the caller promises 64 readable bytes.
        unsafe { _mm512_loadu_si512(pointer.cast()) }
    }

    #[inline(always)]
    fn load_tail(self, bytes: &[u8]) -> __m512i {
        let tail = bytes.as_chunks::<64>().1;
        // SAFETY: the token proves AVX-512 BW. The mask selects the bytes of `tail`; no other is accessed.
        unsafe { _mm512_maskz_loadu_epi8((1 << tail.len()) - 1, tail.as_ptr().cast()) }
    }

    register_methods! {
        fn splat_byte(self, byte: u8) -> __m512i { _mm512_set1_epi8(byte.cast_signed()) }
        fn and(self, a: __m512i, b: __m512i) -> __m512i { _mm512_and_si512(a, b) }
        fn xor(self, a: __m512i, b: __m512i) -> __m512i { _mm512_xor_si512(a, b) }
        fn decode_f32(self, a: __m512i) -> __m512 { _mm512_castsi512_ps(a) }

        fn abs_diff(self, a: __m512i, b: __m512i) -> __m512i {
            _mm512_sub_epi8(_mm512_max_epu8(a, b), _mm512_min_epu8(a, b))
        }

        fn decode_f16(self, a: __m512i) -> [__m512; 2] {
            [_mm512_cvtph_ps(_mm512_castsi512_si256(a)), _mm512_cvtph_ps(_mm512_extracti64x4_epi64::<1>(a))]
        }

        fn decode_u8(self, a: __m512i) -> [__m512; 4] {
            let low = _mm512_set1_epi32(0xff);
            [
                _mm512_cvtepi32_ps(self.and(a, low)),
                _mm512_cvtepi32_ps(self.and(_mm512_srli_epi32::<8>(a), low)),
                _mm512_cvtepi32_ps(self.and(_mm512_srli_epi32::<16>(a), low)),
                _mm512_cvtepi32_ps(_mm512_srli_epi32::<24>(a)),
            ]
        }

        fn widen(self, a: __m512) -> [__m512d; 2] {
            [_mm512_cvtps_pd(_mm512_castps512_ps256(a)), _mm512_cvtps_pd(_mm512_extractf32x8_ps::<1>(a))]
        }

        fn add_bytes(self, sum: __m512i, a: __m512i) -> __m512i {
            _mm512_add_epi32(sum, _mm512_sad_epu8(a, _mm512_setzero_si512()))
        }

        // Without the instruction, looks up each half of each byte in a table of bit counts.
        fn add_ones(self, sum: __m512i, a: __m512i) -> __m512i {
            if POPCOUNT {
                return _mm512_add_epi32(sum, _mm512_popcnt_epi32(a));
            }
            let table = _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
            let (table, nibble) = (_mm512_broadcast_i32x4(table), self.splat_byte(0x0f));
            let low = _mm512_shuffle_epi8(table, self.and(a, nibble));
            let high = _mm512_shuffle_epi8(table, self.and(_mm512_srli_epi16::<4>(a), nibble));
            self.add_bytes(sum, _mm512_add_epi8(low, high))
        }

        fn add_matches(self, sum: __m512i, a: __m512i, value: u32) -> __m512i {
            let equal = _mm512_cmpeq_epi32_mask(a, _mm512_set1_epi32(value.cast_signed()));
            _mm512_mask_add_epi32(sum, equal, sum, _mm512_set1_epi32(1))
        }

        // VNNI multiplies unsigned bytes by signed ones. With b' = b - 128, a b = a b' - a (-128).
        fn add_u8_products(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
            let top = self.splat_byte(0x80);
            let correction = _mm512_dpbusd_epi32(_mm512_setzero_si512(), a, top);
            _mm512_sub_epi32(_mm512_dpbusd_epi32(sum, a, self.xor(b, top)), correction)
        }

        // With a' = a + 128, a b = a' b - 128 b.
        fn add_i8_products(self, sum: __m512i, a: __m512i, b: __m512i) -> __m512i {
            let top = self.splat_byte(0x80);
            let correction = _mm512_dpbusd_epi32(_mm512_setzero_si512(), top, b);
            _mm512_sub_epi32(_mm512_dpbusd_epi32(sum, self.xor(a, top), b), correction)
        }
    }
}
