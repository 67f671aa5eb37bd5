//! The back end for any CPU: arrays of 16 bytes, which the compiler vectorises where the target allows.

use std::array::from_fn;

use half::f16;

use super::lanes::{Distance, Lanes, Reals, Sums};

pub(super) fn run<D: Distance>(a: &[u8], b: &[u8]) -> f32 {
    D::measure(Portable, a, b)
}

#[derive(Clone, Copy)]
struct Portable;

macro_rules! reals {
    ($register:ty) => {
        impl Sums<$register> for Portable {
            type Total = f64;

            #[inline(always)]
            fn zero(self) -> $register {
                Default::default()
            }

            #[inline(always)]
            fn add(self, a: $register, b: $register) -> $register {
                from_fn(|i| a[i] + b[i])
            }

            #[inline(always)]
            fn total(self, a: $register) -> f64 {
                a.into_iter().map(f64::from).sum()
            }
        }

        impl Reals<$register> for Portable {
            #[inline(always)]
            fn splat(self, value: f64) -> $register {
                from_fn(|_| value as _)
            }

            #[inline(always)]
            fn sub(self, a: $register, b: $register) -> $register {
                from_fn(|i| a[i] - b[i])
            }

            #[inline(always)]
            fn mul(self, a: $register, b: $register) -> $register {
                from_fn(|i| a[i] * b[i])
            }

            #[inline(always)]
            fn div(self, a: $register, b: $register) -> $register {
                from_fn(|i| a[i] / b[i])
            }

            // Not fused: without the instruction, that is a library call for each lane.
            #[inline(always)]
            fn mul_add(self, a: $register, b: $register, sum: $register) -> $register {
                from_fn(|i| a[i] * b[i] + sum[i])
            }

            #[inline(always)]
            fn max(self, a: $register, b: $register) -> $register {
                from_fn(|i| if a[i] > b[i] { a[i] } else { b[i] })
            }

            #[inline(always)]
            fn abs(self, a: $register) -> $register {
                from_fn(|i| a[i].abs())
            }
        }
    };
}

reals!([f32; 4]);
reals!([f64; 2]);

impl Sums<[i32; 4]> for Portable {
    type Total = i32;

    #[inline(always)]
    fn zero(self) -> [i32; 4] {
        [0; 4]
    }

    #[inline(always)]
    fn add(self, a: [i32; 4], b: [i32; 4]) -> [i32; 4] {
        from_fn(|i| a[i].wrapping_add(b[i]))
    }

    #[inline(always)]
    fn total(self, a: [i32; 4]) -> i32 {
        a.into_iter().fold(0, i32::wrapping_add)
    }
}

/// Adds a term for each of the 16 bytes of a register.
#[inline(always)]
fn add_terms(sum: [i32; 4], term: impl Fn(usize) -> i32) -> [i32; 4] {
    from_fn(|i| sum[i].wrapping_add(term(i) + term(i + 4) + term(i + 8) + term(i + 12)))
}

impl Lanes for Portable {
    const WIDTH: usize = 16;

    type Bytes = [u8; 16];
    type Singles = [f32; 4];
    type Doubles = [f64; 2];
    type Integers = [i32; 4];

    #[inline(always)]
    unsafe fn load(self, pointer: *const u8) -> [u8; 16] {
        // SAFETY: the caller promises 16 readable bytes, and a byte array needs no alignment.
        unsafe { pointer.cast::<[u8; 16]>().read() }
    }

    #[inline(always)]
    fn splat_byte(self, byte: u8) -> [u8; 16] {
        [byte; 16]
    }

    #[inline(always)]
    fn and(self, a: [u8; 16], b: [u8; 16]) -> [u8; 16] {
        from_fn(|i| a[i] & b[i])
    }

    #[inline(always)]
    fn xor(self, a: [u8; 16], b: [u8; 16]) -> [u8; 16] {
        from_fn(|i| a[i] ^ b[i])
    }

    #[inline(always)]
    fn abs_diff(self, a: [u8; 16], b: [u8; 16]) -> [u8; 16] {
        from_fn(|i| a[i].abs_diff(b[i]))
    }

    #[inline(always)]
    fn decode_f32(self, a: [u8; 16]) -> [f32; 4] {
        from_fn(|i| f32::from_le_bytes(a.as_chunks().0[i]))
    }

    #[inline(always)]
    fn decode_f16(self, a: [u8; 16]) -> [[f32; 4]; 2] {
        from_fn(|part| from_fn(|i| f16::from_le_bytes(a.as_chunks().0[4 * part + i]).to_f32_const()))
    }

    #[inline(always)]
    fn decode_u8(self, a: [u8; 16]) -> [[f32; 4]; 4] {
        from_fn(|part| from_fn(|i| a[4 * part + i].into()))
    }

    #[inline(always)]
    fn widen(self, a: [f32; 4]) -> [[f64; 2]; 2] {
        from_fn(|part| from_fn(|i| a[2 * part + i].into()))
    }

    #[inline(always)]
    fn add_bytes(self, sum: [i32; 4], a: [u8; 16]) -> [i32; 4] {
        add_terms(sum, |i| a[i].into())
    }

    #[inline(always)]
    fn add_ones(self, sum: [i32; 4], a: [u8; 16]) -> [i32; 4] {
        self.add(sum, from_fn(|i| u32::from_le_bytes(a.as_chunks().0[i]).count_ones().cast_signed()))
    }

    #[inline(always)]
    fn add_matches(self, sum: [i32; 4], a: [u8; 16], value: u32) -> [i32; 4] {
        self.add(sum, from_fn(|i| (u32::from_le_bytes(a.as_chunks().0[i]) == value).into()))
    }

    #[inline(always)]
    fn add_u8_products(self, sum: [i32; 4], a: [u8; 16], b: [u8; 16]) -> [i32; 4] {
        add_terms(sum, |i| i32::from(a[i]) * i32::from(b[i]))
    }

    #[inline(always)]
    fn add_i8_products(self, sum: [i32; 4], a: [u8; 16], b: [u8; 16]) -> [i32; 4] {
        add_terms(sum, |i| i32::from(a[i].cast_signed()) * i32::from(b[i].cast_signed()))
    }
}
