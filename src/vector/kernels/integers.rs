//! Distances between vectors of `u8` or `i8`, summed exactly.
//!
//! Sums wrap at 32 bits and still lose nothing: over 65,536 components, squares and unsigned products reach
//! 65,536 * 255^2, which fits a `u32`, and signed products reach 65,536 * 128^2, which fits an `i32`.

use std::marker::PhantomData;

use super::lanes::{Distance, Lanes, fold};

pub(super) struct L2<S>(PhantomData<S>);

impl<S: Sign> Distance for L2<S> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [sum] = fold::<L, L::Integers, 1>(
            lanes,
            a,
            b,
            #[inline(always)]
            |[sum], a, b| {
                let difference = S::abs_diff(lanes, a, b);
                [lanes.add_u8_products(sum, difference, difference)]
            },
        );
        f64::from(sum.cast_unsigned()).sqrt() as f32
    }
}

pub(super) struct L1<S>(PhantomData<S>);

impl<S: Sign> Distance for L1<S> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [sum] = fold::<L, L::Integers, 1>(
            lanes,
            a,
            b,
            #[inline(always)]
            |[sum], a, b| [lanes.add_bytes(sum, S::abs_diff(lanes, a, b))],
        );
        sum as f32
    }
}

pub(super) struct InnerProduct<S>(PhantomData<S>);

impl<S: Sign> Distance for InnerProduct<S> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [dot] = fold::<L, L::Integers, 1>(
            lanes,
            a,
            b,
            #[inline(always)]
            |[dot], a, b| [S::add_products(lanes, dot, a, b)],
        );
        -S::extend(dot) as f32
    }
}

pub(super) struct Cosine<S>(PhantomData<S>);

impl<S: Sign> Distance for Cosine<S> {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [ab, aa, bb] = fold::<L, L::Integers, 3>(
            lanes,
            a,
            b,
            #[inline(always)]
            |[ab, aa, bb], a, b| {
                [
                    S::add_products(lanes, ab, a, b),
                    S::add_products(lanes, aa, a, a),
                    S::add_products(lanes, bb, b, b),
                ]
            },
        );
        let dot = S::extend(ab);
        let squares = u64::from(aa.cast_unsigned()) * u64::from(bb.cast_unsigned());
        let norms = (squares as f64).sqrt();
        if dot <= 0 {
            return (1.0 - dot as f64 / norms).min(2.0) as f32;
        }
        // 1 - d/n = (n^2 - d^2) / (n (n + d)), which moves the cancellation into exact integers.
        let excess = squares.saturating_sub(dot.unsigned_abs().pow(2));
        (excess as f64 / (norms * (norms + dot as f64))) as f32
    }
}

/// How a stored byte is read.
pub(super) trait Sign {
    /// `|a - b|`, as unsigned bytes.
    fn abs_diff<L: Lanes>(lanes: L, a: L::Bytes, b: L::Bytes) -> L::Bytes;
    fn add_products<L: Lanes>(lanes: L, sum: L::Integers, a: L::Bytes, b: L::Bytes) -> L::Integers;
    /// The true value of a wrapped sum of products.
    fn extend(sum: i32) -> i64;
}

pub(super) struct Unsigned;

impl Sign for Unsigned {
    #[inline(always)]
    fn abs_diff<L: Lanes>(lanes: L, a: L::Bytes, b: L::Bytes) -> L::Bytes {
        lanes.abs_diff(a, b)
    }

    #[inline(always)]
    fn add_products<L: Lanes>(lanes: L, sum: L::Integers, a: L::Bytes, b: L::Bytes) -> L::Integers {
        lanes.add_u8_products(sum, a, b)
    }

    #[inline(always)]
    fn extend(sum: i32) -> i64 {
        sum.cast_unsigned().into()
    }
}

pub(super) struct Signed;

impl Sign for Signed {
    #[inline(always)]
    fn abs_diff<L: Lanes>(lanes: L, a: L::Bytes, b: L::Bytes) -> L::Bytes {
        // Flipping the top bit adds 128, which makes both unsigned and keeps their difference.
        let top = lanes.splat_byte(0x80);
        lanes.abs_diff(lanes.xor(a, top), lanes.xor(b, top))
    }

    #[inline(always)]
    fn add_products<L: Lanes>(lanes: L, sum: L::Integers, a: L::Bytes, b: L::Bytes) -> L::Integers {
        lanes.add_i8_products(sum, a, b)
    }

    #[inline(always)]
    fn extend(sum: i32) -> i64 {
        sum.into()
    }
}
