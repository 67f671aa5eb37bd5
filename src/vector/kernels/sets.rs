//! The Jaccard distance between sets, stored as sorted distinct little-endian `u32`s.

use std::hint::select_unpredictable;

use super::lanes::{Distance, Lanes, Sums};

type Member = [u8; 4];

/// From this ratio of sizes, looking up each member of the smaller set reads less than a merge does.
const LOPSIDED: usize = 64;

pub(super) struct Jaccard;

impl Distance for Jaccard {
    #[inline(always)]
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32 {
        let (a, b) = (a.as_chunks().0, b.as_chunks().0);
        let (small, large) = if a.len() <= b.len() { (a, b) } else { (b, a) };
        let lopsided = large.len() / LOPSIDED >= small.len();
        let shared = if lopsided { look_up(small, large) } else { merge_blocks(lanes, small, large) };
        jaccard(shared as f32, (a.len() + b.len()).saturating_sub(2 * shared) as f32)
    }
}

/// 1 - shared / combined from the two counts, rounded once. Two empty sets are at distance 0.
#[inline(always)]
pub(super) fn jaccard(shared: f32, differing: f32) -> f32 {
    differing / (shared + differing).max(1.0)
}

/// Counts shared members a register at a time.
///
/// Each round compares all pairs of the two leading blocks, then drops the block that ends lower (both on
/// a tie), since nothing later can match it.
#[inline(always)]
fn merge_blocks<L: Lanes>(lanes: L, mut a: &[Member], mut b: &[Member]) -> usize {
    let block = L::WIDTH / size_of::<Member>();
    let mut matches = Sums::<L::Integers>::zero(lanes);
    while a.len() >= block && b.len() >= block {
        // SAFETY: `block` members fill a register, and `a` has that many.
        let leading = unsafe { lanes.load(a.as_ptr().cast()) };
        let mut found = Sums::<L::Integers>::zero(lanes);
        for member in &b[..block] {
            found = lanes.add_matches(found, leading, value(member));
        }
        matches = lanes.add(matches, found);
        let (x, y) = (value(&a[block - 1]), value(&b[block - 1]));
        a = select_unpredictable(x <= y, &a[block..], a);
        b = select_unpredictable(y <= x, &b[block..], b);
    }
    lanes.total(matches).cast_unsigned() as usize + merge(a, b)
}

/// Counts shared members one at a time, without branching on an order that no predictor could learn.
#[inline(always)]
fn merge(a: &[Member], b: &[Member]) -> usize {
    let (mut i, mut j, mut shared) = (0, 0, 0);
    while i < a.len() && j < b.len() {
        let (x, y) = (value(&a[i]), value(&b[j]));
        shared += usize::from(x == y);
        i += usize::from(x <= y);
        j += usize::from(y <= x);
    }
    shared
}

/// Counts shared members by binary search.
fn look_up(small: &[Member], large: &[Member]) -> usize {
    small.iter().filter(|member| large.binary_search_by_key(&value(member), value).is_ok()).count()
}

#[inline(always)]
fn value(member: &Member) -> u32 {
    u32::from_le_bytes(*member)
}
