//! Distances summed in floating point.
//!
//! Each is summed in `f32` first. When that result shows that underflow or cancellation may have lost the
//! answer, the one distance is summed again in `f64`, where the product of two components is exact.
//!
//! Swapping the vectors only commutes an operation or negates a difference, and rounding treats both
//! alike, so results and the decision to redo them are exactly symmetric.

use std::marker::PhantomData;

use super::lanes::{Distance, Lanes, Reals, fold};

/// Underflow costs a term at most 1.2e-38, so 65,536 terms cannot move an `f32` sum that is above this.
const UNDERFLOW: f64 = 1e-24;

/// A cosine summed in `f32` is off by a few times 1e-7, which leaves a smaller distance under four digits.
const NEARLY_PARALLEL: f64 = 1e-3;

/// A dot product this small a share of its partial sums may have under three digits left.
const CANCELLED: f64 = 1e-4;

pub(super) struct L2<F>(PhantomData<F>);

impl<F: Format> Distance for L2<F> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [sum] = F::sum_in_f32(lanes, a, b, SquaredDifference);
        if sum >= UNDERFLOW || a == b {
            return (sum as f32).sqrt();
        }
        // This sum can be too small for `f32` when its root is not.
        let [sum] = F::sum_in_f64(lanes, a, b, SquaredDifference);
        sum.sqrt() as f32
    }
}

pub(super) struct L1<F>(PhantomData<F>);

impl<F: Format> Distance for L1<F> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [sum] = F::sum_in_f32(lanes, a, b, AbsoluteDifference);
        sum as f32
    }
}

pub(super) struct Chi2<F>(PhantomData<F>);

impl<F: Format> Distance for Chi2<F> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [mut sum] = F::sum_in_f32(lanes, a, b, Chi2Term { floor: f32::MIN_POSITIVE.into() });
        if sum < UNDERFLOW && a != b {
            [sum] = F::sum_in_f64(lanes, a, b, Chi2Term { floor: f64::MIN_POSITIVE });
        }
        sum as f32
    }
}

pub(super) struct InnerProduct<F>(PhantomData<F>);

impl<F: Format> Distance for InnerProduct<F> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [mut dot, partial_sums] = F::sum_in_f32(lanes, a, b, Product);
        if dot.abs() < CANCELLED * partial_sums {
            [dot, _] = F::sum_in_f64(lanes, a, b, Product);
        }
        // Negation would turn 0.0 into -0.0.
        0.0 - dot as f32
    }
}

pub(super) struct Cosine<F>(PhantomData<F>);

impl<F: Format> Distance for Cosine<F> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [ab, aa, bb] = F::sum_in_f32(lanes, a, b, ProductAndSquares);
        let distance = 1.0 - ab / (aa * bb).sqrt();
        if aa >= UNDERFLOW && bb >= UNDERFLOW && distance >= NEARLY_PARALLEL {
            return distance.min(2.0) as f32;
        }
        if a == b {
            return 0.0;
        }
        // 1 - cos is half the squared distance between the unit vectors, and that sum cannot cancel.
        let [_, aa, bb] = F::sum_in_f64(lanes, a, b, ProductAndSquares);
        let scales = [1.0 / aa.sqrt(), 1.0 / bb.sqrt()];
        let [chord] = F::sum_in_f64(lanes, a, b, ScaledSquaredDifference(scales));
        (chord / 2.0).min(2.0) as f32
    }
}

/// What a pair of components adds to each of `N` sums, at either precision.
pub(super) trait Term<const N: usize>: Copy {
    fn add<L: Reals<R>, R: Copy>(self, lanes: L, sums: [R; N], a: R, b: R) -> [R; N];
}

#[derive(Clone, Copy)]
struct AbsoluteDifference;

impl Term<1> for AbsoluteDifference {
    #[inline(always)]
    fn add<L: Reals<R>, R: Copy>(self, lanes: L, [sum]: [R; 1], a: R, b: R) -> [R; 1] {
        [lanes.add(sum, lanes.abs(lanes.sub(a, b)))]
    }
}

#[derive(Clone, Copy)]
struct SquaredDifference;

impl Term<1> for SquaredDifference {
    #[inline(always)]
    fn add<L: Reals<R>, R: Copy>(self, lanes: L, [sum]: [R; 1], a: R, b: R) -> [R; 1] {
        let difference = lanes.sub(a, b);
        [lanes.mul_add(difference, difference, sum)]
    }
}

#[derive(Clone, Copy)]
struct ScaledSquaredDifference([f64; 2]);

impl Term<1> for ScaledSquaredDifference {
    #[inline(always)]
    fn add<L: Reals<R>, R: Copy>(self, lanes: L, sums: [R; 1], a: R, b: R) -> [R; 1] {
        // Fusing one product into the subtraction would round the two sides differently.
        let (a, b) = (lanes.mul(a, lanes.splat(self.0[0])), lanes.mul(b, lanes.splat(self.0[1])));
        SquaredDifference.add(lanes, sums, a, b)
    }
}

#[derive(Clone, Copy)]
struct Chi2Term {
    /// The least divisor, which makes 0/0 count 0 without a branch.
    floor: f64,
}

impl Term<1> for Chi2Term {
    #[inline(always)]
    fn add<L: Reals<R>, R: Copy>(self, lanes: L, [sum]: [R; 1], a: R, b: R) -> [R; 1] {
        // Dividing before squaring keeps small components from underflowing.
        let difference = lanes.sub(a, b);
        let ratio = lanes.div(difference, lanes.max(lanes.add(a, b), lanes.splat(self.floor)));
        [lanes.mul_add(difference, ratio, sum)]
    }
}

/// The dot product, and the summed magnitudes of its partial sums. Each addition rounds in proportion to
/// the partial sum it makes, so the second bounds the error of the first.
#[derive(Clone, Copy)]
struct Product;

impl Term<2> for Product {
    #[inline(always)]
    fn add<L: Reals<R>, R: Copy>(self, lanes: L, [dot, partial_sums]: [R; 2], a: R, b: R) -> [R; 2] {
        let dot = lanes.mul_add(a, b, dot);
        [dot, lanes.add(partial_sums, lanes.abs(dot))]
    }
}

#[derive(Clone, Copy)]
struct ProductAndSquares;

impl Term<3> for ProductAndSquares {
    #[inline(always)]
    fn add<L: Reals<R>, R: Copy>(self, lanes: L, [ab, aa, bb]: [R; 3], a: R, b: R) -> [R; 3] {
        [lanes.mul_add(a, b, ab), lanes.mul_add(a, a, aa), lanes.mul_add(b, b, bb)]
    }
}

/// A way of storing components, each of which is exactly an `f32`.
pub(super) trait Format {
    /// The registers of `f32` that one register of stored bytes holds.
    fn decode<L: Lanes>(lanes: L, bytes: L::Bytes) -> impl AsRef<[L::Singles]>;

    #[inline(always)]
    fn sum_in_f32<L: Lanes, const N: usize>(lanes: L, a: &[u8], b: &[u8], term: impl Term<N>) -> [f64; N] {
        fold::<L, L::Singles, N>(
            lanes,
            a,
            b,
            #[inline(always)]
            |mut sums, a, b| {
                let (a, b) = (Self::decode(lanes, a), Self::decode(lanes, b));
                for (&a, &b) in a.as_ref().iter().zip(b.as_ref()) {
                    sums = term.add(lanes, sums, a, b);
                }
                sums
            },
        )
    }

    #[inline(always)]
    fn sum_in_f64<L: Lanes, const N: usize>(lanes: L, a: &[u8], b: &[u8], term: impl Term<N>) -> [f64; N] {
        fold::<L, L::Doubles, N>(
            lanes,
            a,
            b,
            #[inline(always)]
            |mut sums, a, b| {
                let (a, b) = (Self::decode(lanes, a), Self::decode(lanes, b));
                for (&a, &b) in a.as_ref().iter().zip(b.as_ref()) {
                    let (a, b) = (lanes.widen(a), lanes.widen(b));
                    sums = term.add(lanes, sums, a[0], b[0]);
                    sums = term.add(lanes, sums, a[1], b[1]);
                }
                sums
            },
        )
    }
}

pub(super) struct F32;

impl Format for F32 {
    #[inline(always)]
    fn decode<L: Lanes>(lanes: L, bytes: L::Bytes) -> impl AsRef<[L::Singles]> {
        [lanes.decode_f32(bytes)]
    }
}

pub(super) struct F16;

impl Format for F16 {
    #[inline(always)]
    fn decode<L: Lanes>(lanes: L, bytes: L::Bytes) -> impl AsRef<[L::Singles]> {
        lanes.decode_f16(bytes)
    }
}

/// For chi2 alone, whose division has no integer form.
pub(super) struct U8;

impl Format for U8 {
    #[inline(always)]
    fn decode<L: Lanes>(lanes: L, bytes: L::Bytes) -> impl AsRef<[L::Singles]> {
        lanes.decode_u8(bytes)
    }
}
