//! Distances between packed bit vectors.

use super::lanes::{Distance, Lanes, fold};
use super::sets::jaccard;

pub(super) struct Hamming;

impl Distance for Hamming {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [differing] = fold::<L, L::Integers, 1>(
            lanes,
            a,
            b,
            #[inline(always)]
            |[differing], a, b| [lanes.add_ones(differing, lanes.xor(a, b))],
        );
        differing as f32
    }
}

pub(super) struct Jaccard;

impl Distance for Jaccard {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let [shared, differing] = fold::<L, L::Integers, 2>(
            lanes,
            a,
            b,
            #[inline(always)]
            |[shared, differing], a, b| {
                [lanes.add_ones(shared, lanes.and(a, b)), lanes.add_ones(differing, lanes.xor(a, b))]
            },
        );
        jaccard(shared as f32, differing as f32)
    }
}
