//! The NEON back end: registers of 16 bytes, using only what every AArch64 CPU with NEON has.

use std::arch::aarch64::*;
use std::arch::asm;

use super::lanes::{Distance, Lanes, Reals, Sums, register_methods};

#[target_feature(enable = "neon")]
pub(super) fn run<D: Distance>(a: &[u8], b: &[u8]) -> f32 {
    D::measure(Neon, a, b)
}

/// Proof that the CPU has the features of [`run`], which alone creates it.
#[derive(Clone, Copy)]
struct Neon;

impl Sums<float32x4_t> for Neon {
    type Total = f64;

    register_methods! {
        fn zero(self) -> float32x4_t { vdupq_n_f32(0.0) }
        fn add(self, a: float32x4_t, b: float32x4_t) -> float32x4_t { vaddq_f32(a, b) }
        fn total(self, a: float32x4_t) -> f64 { vaddvq_f32(a).into() }
    }
}

impl Reals<float32x4_t> for Neon {
    register_methods! {
        fn splat(self, value: f64) -> float32x4_t { vdupq_n_f32(value as f32) }
        fn sub(self, a: float32x4_t, b: float32x4_t) -> float32x4_t { vsubq_f32(a, b) }
        fn mul(self, a: float32x4_t, b: float32x4_t) -> float32x4_t { vmulq_f32(a, b) }
        fn div(self, a: float32x4_t, b: float32x4_t) -> float32x4_t { vdivq_f32(a, b) }
        fn mul_add(self, a: float32x4_t, b: float32x4_t, sum: float32x4_t) -> float32x4_t {
            vfmaq_f32(sum, a, b)
        }
        fn max(self, a: float32x4_t, b: float32x4_t) -> float32x4_t { vmaxq_f32(a, b) }
        fn abs(self, a: float32x4_t) -> float32x4_t { vabsq_f32(a) }
    }
}

impl Sums<float64x2_t> for Neon {
    type Total = f64;

    register_methods! {
        fn zero(self) -> float64x2_t { vdupq_n_f64(0.0) }
        fn add(self, a: float64x2_t, b: float64x2_t) -> float64x2_t { vaddq_f64(a, b) }
        fn total(self, a: float64x2_t) -> f64 { vaddvq_f64(a) }
    }
}

impl Reals<float64x2_t> for Neon {
    register_methods! {
        fn splat(self, value: f64) -> float64x2_t { vdupq_n_f64(value) }
        fn sub(self, a: float64x2_t, b: float64x2_t) -> float64x2_t { vsubq_f64(a, b) }
        fn mul(self, a: float64x2_t, b: float64x2_t) -> float64x2_t { vmulq_f64(a, b) }
        fn div(self, a: float64x2_t, b: float64x2_t) -> float64x2_t { vdivq_f64(a, b) }
        fn mul_add(self, a: float64x2_t, b: float64x2_t, sum: float64x2_t) -> float64x2_t {
            vfmaq_f64(sum, a, b)
        }
        fn max(self, a: float64x2_t, b: float64x2_t) -> float64x2_t { vmaxq_f64(a, b) }
        fn abs(self, a: float64x2_t) -> float64x2_t { vabsq_f64(a) }
    }
}

impl Sums<uint32x4_t> for Neon {
    type Total = i32;

    register_methods! {
        fn zero(self) -> uint32x4_t { vdupq_n_u32(0) }
        fn add(self, a: uint32x4_t, b: uint32x4_t) -> uint32x4_t { vaddq_u32(a, b) }
        fn total(self, a: uint32x4_t) -> i32 { vaddvq_u32(a).cast_signed() }
    }
}

impl Lanes for Neon {
    const WIDTH: usize = 16;

    type Bytes = uint8x16_t;
    type Singles = float32x4_t;
    type Doubles = float64x2_t;
    type Integers = uint32x4_t;

    #[inline(always)]
    unsafe fn load(self, pointer: *const u8) -> uint8x16_t {
        // SAFETY: the token proves NEON, and the caller promises 16 readable bytes.
        unsafe { vld1q_u8(pointer) }
    }

    register_methods! {
        fn splat_byte(self, byte: u8) -> uint8x16_t { vdupq_n_u8(byte) }
        fn and(self, a: uint8x16_t, b: uint8x16_t) -> uint8x16_t { vandq_u8(a, b) }
        fn xor(self, a: uint8x16_t, b: uint8x16_t) -> uint8x16_t { veorq_u8(a, b) }
        fn abs_diff(self, a: uint8x16_t, b: uint8x16_t) -> uint8x16_t { vabdq_u8(a, b) }
        fn decode_f32(self, a: uint8x16_t) -> float32x4_t { vreinterpretq_f32_u8(a) }

        // The intrinsics for these two instructions are unstable in the oldest supported Rust.
        fn decode_f16(self, a: uint8x16_t) -> [float32x4_t; 2] {
            let (low, high): (float32x4_t, float32x4_t);
            asm!(
                "fcvtl {low:v}.4s, {a:v}.4h",
                "fcvtl2 {high:v}.4s, {a:v}.8h",
                a = in(vreg) a,
                low = out(vreg) low,
                high = lateout(vreg) high,
                options(pure, nomem, nostack),
            );
            [low, high]
        }

        fn decode_u8(self, a: uint8x16_t) -> [float32x4_t; 4] {
            let (low, high) = (vmovl_u8(vget_low_u8(a)), vmovl_high_u8(a));
            [
                vcvtq_f32_u32(vmovl_u16(vget_low_u16(low))),
                vcvtq_f32_u32(vmovl_high_u16(low)),
                vcvtq_f32_u32(vmovl_u16(vget_low_u16(high))),
                vcvtq_f32_u32(vmovl_high_u16(high)),
            ]
        }

        fn widen(self, a: float32x4_t) -> [float64x2_t; 2] {
            [vcvt_f64_f32(vget_low_f32(a)), vcvt_high_f64_f32(a)]
        }

        fn add_bytes(self, sum: uint32x4_t, a: uint8x16_t) -> uint32x4_t { vpadalq_u16(sum, vpaddlq_u8(a)) }
        fn add_ones(self, sum: uint32x4_t, a: uint8x16_t) -> uint32x4_t { self.add_bytes(sum, vcntq_u8(a)) }

        fn add_matches(self, sum: uint32x4_t, a: uint8x16_t, value: u32) -> uint32x4_t {
            vsubq_u32(sum, vceqq_u32(vreinterpretq_u32_u8(a), vdupq_n_u32(value)))
        }

        fn add_u8_products(self, sum: uint32x4_t, a: uint8x16_t, b: uint8x16_t) -> uint32x4_t {
            let sum = vpadalq_u16(sum, vmull_u8(vget_low_u8(a), vget_low_u8(b)));
            vpadalq_u16(sum, vmull_high_u8(a, b))
        }

        fn add_i8_products(self, sum: uint32x4_t, a: uint8x16_t, b: uint8x16_t) -> uint32x4_t {
            let (a, b) = (vreinterpretq_s8_u8(a), vreinterpretq_s8_u8(b));
            let sum = vpadalq_s16(vreinterpretq_s32_u32(sum), vmull_s8(vget_low_s8(a), vget_low_s8(b)));
            vreinterpretq_u32_s32(vpadalq_s16(sum, vmull_high_s8(a, b)))
        }
    }
}
