//! Floats as integers that sort as they do, and much sooner.

#[inline]
pub(crate) fn ordered(value: f32) -> u32 {
    let bits = value.to_bits();
    bits ^ ((bits.cast_signed() >> 31).cast_unsigned() | 1 << 31)
}

#[inline]
pub(crate) fn from_ordered(bits: u32) -> f32 {
    f32::from_bits(bits ^ ((!bits.cast_signed() >> 31).cast_unsigned() | 1 << 31))
}
