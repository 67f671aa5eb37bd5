//! Picking some elements of a run, where a branch on each could not be predicted.

pub(crate) const MASK_BITS: usize = 64;

/// The places of the bits that are set, from the lowest on.
#[inline(always)]
pub(crate) fn ones(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        place
    })
}

/// A bit for each of at most [`MASK_BITS`] values that passes `test`.
#[inline(always)]
pub(crate) fn mask_of<T: Copy>(values: &[T], test: impl Fn(T) -> bool) -> u64 {
    // Eight tests at once vectorise, and the product gathers their bytes' lowest bits in its highest byte.
    let gather = |passed: [u8; 8]| u64::from_le_bytes(passed).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    let (eights, rest) = values.as_chunks::<8>();
    let last = rest.iter().rev().fold(0, |mask, &value| mask << 1 | u64::from(test(value)));
    eights
        .iter()
        .rev()
        .fold(last, |mask, eight| mask << 8 | gather(std::array::from_fn(|lane| test(eight[lane]).into())))
}

/// `Vec::retain`, without a branch on the test.
#[inline(always)]
pub(crate) fn keep_if<T: Copy>(values: &mut Vec<T>, mut test: impl FnMut(T) -> bool) {
    let (all, mut kept) = (&mut values[..], 0);
    for place in 0..all.len() {
        let value = all[place];
        all[kept] = value;
        kept += usize::from(test(value));
    }
    values.truncate(kept);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mask_names_exactly_the_values_that_pass() {
        let mut rng = fastrand::Rng::with_seed(1);
        for length in 0..=MASK_BITS {
            let values: Vec<u8> = (0..length).map(|_| rng.u8(..)).collect();
            let expected: Vec<usize> = (0..length).filter(|&place| values[place] > 99).collect();
            assert_eq!(ones(mask_of(&values, |value| value > 99)).collect::<Vec<_>>(), expected);
        }
    }
}
