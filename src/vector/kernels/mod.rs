//! Exact distances between stored vectors.
//!
//! Each distance (`floats`, `integers`, `bits`, `sets`) is written once over the traits in `lanes`. Each
//! back end (`portable`, `avx2`, `avx512`, `neon`) implements those traits and has an entry point that
//! compiles a distance with its CPU features on. Everything between an entry point and the intrinsics is
//! `#[inline(always)]`: a function left out of line would lack those features and call each one.
//!
//! Callers promise at most 65,536 components, finite and of magnitude at most 1e15 (so that no `f32` sum
//! of squares overflows), no zero vector under cosine and no negative component under chi2. Breaking that
//! gives a meaningless number, never undefined behaviour. In return a distance is:
//!
//! - the same to the bit with its arguments swapped, though the last bits differ between levels;
//! - never NaN or -0.0, and at most 2 under cosine;
//! - never negative, and 0 between identical vectors, except under the inner product.

#![allow(unsafe_code, reason = "vector instructions are chosen at run time")]

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod bits;
mod floats;
mod integers;
mod lanes;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod sets;
#[cfg(test)]
mod tests;

use self::floats::{F16, F32, U8};
use self::integers::{Signed, Unsigned};
use self::lanes::Distance;
use crate::vector::simd::Simd;
use crate::vector::{Element, Metric};

/// An entry point. Its only requirement is a CPU with the features it was compiled for.
type Entry = unsafe fn(&[u8], &[u8]) -> f32;

/// One metric on one element type, compiled for this CPU.
#[derive(Clone, Copy)]
pub(crate) struct Kernel {
    entry: Entry,
}

impl Kernel {
    /// `None` for a custom metric, a pairing that has no meaning, or a level this CPU lacks.
    pub(crate) fn new(element: Element, metric: &Metric, simd: Simd) -> Option<Kernel> {
        if !simd.is_supported() {
            return None;
        }
        let entry = match (element, metric) {
            (Element::F32, Metric::L2) => entry::<floats::L2<F32>>(simd),
            (Element::F32, Metric::Cosine) => entry::<floats::Cosine<F32>>(simd),
            (Element::F32, Metric::InnerProduct) => entry::<floats::InnerProduct<F32>>(simd),
            (Element::F32, Metric::L1) => entry::<floats::L1<F32>>(simd),
            (Element::F32, Metric::Chi2) => entry::<floats::Chi2<F32>>(simd),
            (Element::F16, Metric::L2) => entry::<floats::L2<F16>>(simd),
            (Element::F16, Metric::Cosine) => entry::<floats::Cosine<F16>>(simd),
            (Element::F16, Metric::InnerProduct) => entry::<floats::InnerProduct<F16>>(simd),
            (Element::F16, Metric::L1) => entry::<floats::L1<F16>>(simd),
            (Element::F16, Metric::Chi2) => entry::<floats::Chi2<F16>>(simd),
            (Element::U8, Metric::L2) => entry::<integers::L2<Unsigned>>(simd),
            (Element::U8, Metric::Cosine) => entry::<integers::Cosine<Unsigned>>(simd),
            (Element::U8, Metric::InnerProduct) => entry::<integers::InnerProduct<Unsigned>>(simd),
            (Element::U8, Metric::L1) => entry::<integers::L1<Unsigned>>(simd),
            (Element::U8, Metric::Chi2) => entry::<floats::Chi2<U8>>(simd),
            (Element::I8, Metric::L2) => entry::<integers::L2<Signed>>(simd),
            (Element::I8, Metric::Cosine) => entry::<integers::Cosine<Signed>>(simd),
            (Element::I8, Metric::InnerProduct) => entry::<integers::InnerProduct<Signed>>(simd),
            (Element::I8, Metric::L1) => entry::<integers::L1<Signed>>(simd),
            (Element::Bits, Metric::Hamming) => counting_entry::<bits::Hamming>(simd),
            (Element::Bits, Metric::Jaccard) => counting_entry::<bits::Jaccard>(simd),
            (Element::Set, Metric::Jaccard) => entry::<sets::Jaccard>(simd),
            _ => return None,
        };
        Some(Kernel { entry })
    }

    /// The distance between two vectors, given as little-endian bytes at any alignment.
    ///
    /// Sets are sorted distinct `u32`s, of any length. Other vectors have equal lengths; if they do not,
    /// the excess of the longer is not read.
    #[inline]
    pub(crate) fn distance(&self, a: &[u8], b: &[u8]) -> f32 {
        // SAFETY: `new` picks only entry points whose features it has detected.
        unsafe { (self.entry)(a, b) }
    }
}

fn entry<D: Distance>(simd: Simd) -> Entry {
    match simd {
        Simd::Portable => portable::run::<D>,
        #[cfg(target_arch = "x86_64")]
        Simd::Avx2 => avx2::run::<D>,
        #[cfg(target_arch = "x86_64")]
        Simd::Avx512 => avx512::run::<D>,
        #[cfg(target_arch = "aarch64")]
        Simd::Neon => neon::run::<D>,
    }
}

/// As [`entry`], for distances that count bits. Cascade Lake has VNNI but no vector population count, so
/// that instruction is not part of the AVX-512 level.
fn counting_entry<D: Distance>(simd: Simd) -> Entry {
    #[cfg(target_arch = "x86_64")]
    if simd == Simd::Avx512 && is_x86_feature_detected!("avx512vpopcntdq") {
        return avx512::run_with_popcount::<D>;
    }
    entry::<D>(simd)
}
