//! Sets, and vectors that are nearly all zeros, as their members.

use super::{Element, Vector, decode};

/// A set's members, or the places of the components that are not zero if at most one in `rarity` is not.
pub(crate) fn sparse_members(vector: &[u8], element: Element, rarity: usize) -> Option<Vec<u32>> {
    fn places<T>(values: &[T], rarity: usize, is_set: impl Fn(&T) -> bool) -> Option<Vec<u32>> {
        let is_sparse = values.iter().filter(|value| is_set(value)).count() * rarity <= values.len();
        is_sparse
            .then(|| (0..).zip(values).filter(|(_, value)| is_set(value)).map(|(place, _)| place).collect())
    }
    match (element, decode(vector, element)) {
        (_, Vector::Set(members)) => Some(members.into_owned()),
        (_, Vector::F32(values)) => places(&values, rarity, |&value| value != 0.0),
        (_, Vector::F16(values)) => places(&values, rarity, |&bits| bits << 1 != 0),
        (Element::U8 | Element::I8, _) => places(vector, rarity, |&byte| byte != 0),
        (Element::Bits, _) => {
            let count: u32 = vector.iter().map(|byte| byte.count_ones()).sum();
            let is_set = |place: &u32| vector[*place as usize / 8] >> (place % 8) & 1 == 1;
            let bits = vector.len() * 8;
            (count as usize * rarity <= bits).then(|| (0..bits as u32).filter(is_set).collect())
        }
        _ => None,
    }
}
