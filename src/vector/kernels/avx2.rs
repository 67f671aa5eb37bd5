//! The AVX2 back end: registers of 32 bytes.

use std::arch::x86_64::*;

use super::lanes::{Distance, Lanes, Reals, Sums, register_methods};

#[target_feature(enable = "avx2,fma,f16c,popcnt")]
pub(super) fn run<D: Distance>(a: &[u8], b: &[u8]) -> f32 {
    D::measure(Avx2, a, b)
}

/// Proof that the CPU has the features of [`run`], which alone creates it.
#[derive(Clone, Copy)]
struct Avx2;

impl Sums<__m256> for Avx2 {
    type Total = f64;

    register_methods! {
        fn zero(self) -> __m256 { _mm256_setzero_ps() }
        fn add(self, a: __m256, b: __m256) -> __m256 { _mm256_add_ps(a, b) }
        fn total(self, a: __m256) -> f64 {
            let four = _mm_add_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps::<1>(a));
            let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two))).into()
        }
    }
}

impl Reals<__m256> for Avx2 {
    register_methods! {
        fn splat(self, value: f64) -> __m256 { _mm256_set1_ps(value as f32) }
        fn sub(self, a: __m256, b: __m256) -> __m256 { _mm256_sub_ps(a, b) }
        fn mul(self, a: __m256, b: __m256) -> __m256 { _mm256_mul_ps(a, b) }
        fn div(self, a: __m256, b: __m256) -> __m256 { _mm256_div_ps(a, b) }
        fn mul_add(self, a: __m256, b: __m256, sum: __m256) -> __m256 { _mm256_fmadd_ps(a, b, sum) }
        fn max(self, a: __m256, b: __m256) -> __m256 { _mm256_max_ps(a, b) }
        fn abs(self, a: __m256) -> __m256 { _mm256_andnot_ps(_mm256_set1_ps(-0.0), a) }
    }
}

impl Sums<__m256d> for Avx2 {
    type Total = f64;

    register_methods! {
        fn zero(self) -> __m256d { _mm256_setzero_pd() }
        fn add(self, a: __m256d, b: __m256d) -> __m256d { _mm256_add_pd(a, b) }
        fn total(self, a: __m256d) -> f64 {
            let two = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd::<1>(a));
            _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)))
        }
    }
}

impl Reals<__m256d> for Avx2 {
    register_methods! {
        fn splat(self, value: f64) -> __m256d { _mm256_set1_pd(value) }
        fn sub(self, a: __m256d, b: __m256d) -> __m256d { _mm256_sub_pd(a, b) }
        fn mul(self, a: __m256d, b: __m256d) -> __m256d { _mm256_mul_pd(a, b) }
        fn div(self, a: __m256d, b: __m256d) -> __m256d { _mm256_div_pd(a, b) }
        fn mul_add(self, a: __m256d, b: __m256d, sum: __m256d) -> __m256d { _mm256_fmadd_pd(a, b, sum) }
        fn max(self, a: __m256d, b: __m256d) -> __m256d { _mm256_max_pd(a, b) }
        fn abs(self, a: __m256d) -> __m256d { _mm256_andnot_pd(_mm256_set1_pd(-0.0), a) }
    }
}

impl Sums<__m256i> for Avx2 {
    type Total = i32;

    register_methods! {
        fn zero(self) -> __m256i { _mm256_setzero_si256() }
        fn add(self, a: __m256i, b: __m256i) -> __m256i { _mm256_add_epi32(a, b) }
        fn total(self, a: __m256i) -> i32 {
            let four = _mm_add_epi32(_mm256_castsi256_si128(a), _mm256_extracti128_si256::<1>(a));
            let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
            _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_srli_epi64::<32>(two)))
        }
    }
}

impl Lanes for Avx2 {
    const WIDTH: usize = 32;

    type Bytes = __m256i;
    type Singles = __m256;
    type Doubles = __m256d;
    type Integers = __m256i;

    #[inline(always)]
    unsafe fn load(self, pointer: *const u8) -> __m256i {
        // SAFETY: the token proves AVX2, and the caller promises 32 readable bytes.
        unsafe { _mm256_loadu_si256(pointer.cast()) }
    }

    register_methods! {
        fn splat_byte(self, byte: u8) -> __m256i { _mm256_set1_epi8(byte.cast_signed()) }
        fn and(self, a: __m256i, b: __m256i) -> __m256i { _mm256_and_si256(a, b) }
        fn xor(self, a: __m256i, b: __m256i) -> __m256i { _mm256_xor_si256(a, b) }
        fn decode_f32(self, a: __m256i) -> __m256 { _mm256_castsi256_ps(a) }

        fn abs_diff(self, a: __m256i, b: __m256i) -> __m256i {
            _mm256_sub_epi8(_mm256_max_epu8(a, b), _mm256_min_epu8(a, b))
        }

        fn decode_f16(self, a: __m256i) -> [__m256; 2] {
            [_mm256_cvtph_ps(_mm256_castsi256_si128(a)), _mm256_cvtph_ps(_mm256_extracti128_si256::<1>(a))]
        }

        fn decode_u8(self, a: __m256i) -> [__m256; 4] {
            let low = _mm256_set1_epi32(0xff);
            [
                _mm256_cvtepi32_ps(self.and(a, low)),
                _mm256_cvtepi32_ps(self.and(_mm256_srli_epi32::<8>(a), low)),
                _mm256_cvtepi32_ps(self.and(_mm256_srli_epi32::<16>(a), low)),
                _mm256_cvtepi32_ps(_mm256_srli_epi32::<24>(a)),
            ]
        }

        fn widen(self, a: __m256) -> [__m256d; 2] {
            [_mm256_cvtps_pd(_mm256_castps256_ps128(a)), _mm256_cvtps_pd(_mm256_extractf128_ps::<1>(a))]
        }

        fn add_bytes(self, sum: __m256i, a: __m256i) -> __m256i {
            _mm256_add_epi32(sum, _mm256_sad_epu8(a, _mm256_setzero_si256()))
        }

        // Looks up each half of each byte in a table of bit counts.
        fn add_ones(self, sum: __m256i, a: __m256i) -> __m256i {
            let table = _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4);
            let (table, nibble) = (_mm256_broadcastsi128_si256(table), self.splat_byte(0x0f));
            let low = _mm256_shuffle_epi8(table, self.and(a, nibble));
            let high = _mm256_shuffle_epi8(table, self.and(_mm256_srli_epi16::<4>(a), nibble));
            self.add_bytes(sum, _mm256_add_epi8(low, high))
        }

        fn add_matches(self, sum: __m256i, a: __m256i, value: u32) -> __m256i {
            _mm256_sub_epi32(sum, _mm256_cmpeq_epi32(a, _mm256_set1_epi32(value.cast_signed())))
        }

        // The byte multiply saturates, so even and odd bytes are widened to 16 bits where they lie.
        fn add_u8_products(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
            let low = _mm256_set1_epi16(0xff);
            let even = _mm256_madd_epi16(self.and(a, low), self.and(b, low));
            let odd = _mm256_madd_epi16(_mm256_srli_epi16::<8>(a), _mm256_srli_epi16::<8>(b));
            _mm256_add_epi32(sum, _mm256_add_epi32(even, odd))
        }

        fn add_i8_products(self, sum: __m256i, a: __m256i, b: __m256i) -> __m256i {
            let (x, y) = (_mm256_slli_epi16::<8>(a), _mm256_slli_epi16::<8>(b));
            let even = _mm256_madd_epi16(_mm256_srai_epi16::<8>(x), _mm256_srai_epi16::<8>(y));
            let odd = _mm256_madd_epi16(_mm256_srai_epi16::<8>(a), _mm256_srai_epi16::<8>(b));
            _mm256_add_epi32(sum, _mm256_add_epi32(even, odd))
        }
    }
}
