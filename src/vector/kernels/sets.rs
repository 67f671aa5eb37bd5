//! The Jaccard distance between sets, stored as sorted distinct little-endian `u32`s.

use super::lanes::{Distance, Lanes};

type Member = [u8; 4];

/// From this ratio of sizes, looking up each member of the smaller set reads less than a merge does.
const LOPSIDED: usize = 64;

pub(super) struct Jaccard;

impl Distance for Jaccard {
    #[inline(always)]
    fn measure<L: Lanes>(_: L, a: &[u8], b: &[u8]) -> f32 {
        let (a, b) = (a.as_chunks().0, b.as_chunks().0);
        let (mut small, mut large) = if a.len() <= b.len() { (a, b) } else { (b, a) };
        let shared = if large.len() / LOPSIDED >= small.len() {
            look_up(small, large)
        } else {
            let in_blocks = if L::WIDTH >= 32 {
                merge::<8>(&mut small, &mut large)
            } else {
                merge::<4>(&mut small, &mut large)
            };
            in_blocks + merge::<1>(&mut small, &mut large)
        };
        jaccard(shared as f32, (a.len() + b.len()).saturating_sub(2 * shared) as f32)
    }
}

/// 1 - shared / combined from the two counts, rounded once. Two empty sets are at distance 0.
#[inline(always)]
pub(super) fn jaccard(shared: f32, differing: f32) -> f32 {
    differing / (shared + differing).max(1.0)
}

/// Counts shared members until either set has under `BLOCK` left, and leaves the rest in `a` and `b`.
///
/// Each round compares all pairs of the two leading blocks, which compiles to vector comparisons, then
/// drops the block that ends lower (both on a tie), since nothing later can match it. Nothing branches on
/// the members, whose order no predictor could learn.
#[inline(always)]
fn merge<const BLOCK: usize>(a: &mut &[Member], b: &mut &[Member]) -> usize {
    let mut matches = [0u32; BLOCK];
    let (mut i, mut j) = (0, 0);
    while let (Some(x), Some(y)) = (a[i..].first_chunk::<BLOCK>(), b[j..].first_chunk::<BLOCK>()) {
        for &x in x {
            for (count, &y) in matches.iter_mut().zip(y) {
                *count = count.wrapping_add(u32::from(u32::from_le_bytes(x) == u32::from_le_bytes(y)));
            }
        }
        let (x, y) = (u32::from_le_bytes(x[BLOCK - 1]), u32::from_le_bytes(y[BLOCK - 1]));
        i += BLOCK * usize::from(x <= y);
        j += BLOCK * usize::from(y <= x);
    }
    (*a, *b) = (&a[i..], &b[j..]);
    matches.iter().map(|&count| count as usize).sum()
}

/// Counts shared members by binary search.
fn look_up(small: &[Member], large: &[Member]) -> usize {
    let value = |member: &Member| u32::from_le_bytes(*member);
    small.iter().filter(|member| large.binary_search_by_key(&value(member), value).is_ok()).count()
}
