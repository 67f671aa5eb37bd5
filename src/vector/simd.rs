//! Which vector instructions this CPU has, and cache prefetching.
//!
//! A [`Simd`] value is only a name: anyone can write `Simd::Avx512`. Code that runs a level's instructions
//! must first see [`Simd::is_supported`] hold.

#![allow(unsafe_code, reason = "prefetch instructions have no safe form")]

use std::sync::OnceLock;

/// A family of vector instructions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Simd {
    /// Plain Rust, for any CPU.
    Portable,
    /// AVX2 with FMA, F16C and POPCNT.
    #[cfg(target_arch = "x86_64")]
    Avx2,
    /// All of [`Simd::Avx2`], and AVX-512 F, BW, VL, DQ and VNNI.
    #[cfg(target_arch = "x86_64")]
    Avx512,
    /// Arm's Advanced SIMD.
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Simd {
    /// The supported level that `KNNDB_SIMD` names, or else the fastest. Decided once per process.
    pub(crate) fn detect() -> Simd {
        static LEVEL: OnceLock<Simd> = OnceLock::new();
        *LEVEL.get_or_init(|| Simd::choose(std::env::var("KNNDB_SIMD").ok().as_deref()))
    }

    fn choose(wanted: Option<&str>) -> Simd {
        let levels = Simd::supported();
        let named = levels.iter().find(|level| Some(level.name()) == wanted);
        named.or(levels.last()).copied().unwrap_or(Simd::Portable)
    }

    /// Every level this CPU can run, slowest first.
    pub(crate) fn supported() -> Vec<Simd> {
        let levels = [
            Simd::Portable,
            #[cfg(target_arch = "x86_64")]
            Simd::Avx2,
            #[cfg(target_arch = "x86_64")]
            Simd::Avx512,
            #[cfg(target_arch = "aarch64")]
            Simd::Neon,
        ];
        levels.into_iter().filter(|level| level.is_supported()).collect()
    }

    /// Whether this CPU has every feature of the level.
    pub(crate) fn is_supported(self) -> bool {
        match self {
            Simd::Portable => true,
            #[cfg(target_arch = "x86_64")]
            Simd::Avx2 => {
                is_x86_feature_detected!("avx2")
                    && is_x86_feature_detected!("fma")
                    && is_x86_feature_detected!("f16c")
                    && is_x86_feature_detected!("popcnt")
            }
            #[cfg(target_arch = "x86_64")]
            Simd::Avx512 => {
                Simd::Avx2.is_supported()
                    && is_x86_feature_detected!("avx512f")
                    && is_x86_feature_detected!("avx512bw")
                    && is_x86_feature_detected!("avx512vl")
                    && is_x86_feature_detected!("avx512dq")
                    && is_x86_feature_detected!("avx512vnni")
            }
            // The NEON code reads stored little-endian numbers as native ones.
            #[cfg(target_arch = "aarch64")]
            Simd::Neon => cfg!(target_endian = "little") && std::arch::is_aarch64_feature_detected!("neon"),
        }
    }

    /// The level as `KNNDB_SIMD` spells it.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Simd::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Simd::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Simd::Avx512 => "avx512",
            #[cfg(target_arch = "aarch64")]
            Simd::Neon => "neon",
        }
    }
}

/// Hints that the cache line at `pointer` will soon be read. Any address is allowed.
#[inline(always)]
pub(crate) fn prefetch<T>(pointer: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has SSE, and a prefetch neither faults nor changes memory.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(pointer.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: PRFM is in the base instruction set, and neither faults nor changes memory.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) pointer, options(readonly, nostack, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = pointer;
}

/// Prefetches every cache line that `bytes` touches.
#[inline(always)]
pub(crate) fn prefetch_bytes(bytes: &[u8]) {
    const LINE: usize = 64;
    if bytes.is_empty() {
        return;
    }
    // Step from the start of the first line, or an unaligned slice would miss its last one.
    let range = bytes.as_ptr_range();
    let mut line = range.start.wrapping_sub(range.start.addr() % LINE);
    while line < range.end {
        prefetch(line);
        line = line.wrapping_add(LINE);
    }
}

/// How many records of so many cache lines should be on their way from memory while others are scored. A processor
/// follows only some dozens of lines at once, and may drop a request for more.
pub(crate) fn lookahead(lines: usize) -> usize {
    (24 / lines.max(1)).clamp(4, 16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_supported_name_picks_its_level_and_any_other_the_fastest() {
        let levels = Simd::supported();
        for &level in &levels {
            assert_eq!(Simd::choose(Some(level.name())), level);
        }
        let foreign = if cfg!(target_arch = "aarch64") { "avx2" } else { "neon" };
        for wanted in [None, Some(""), Some("fast"), Some(foreign)] {
            assert_eq!(Some(&Simd::choose(wanted)), levels.last());
        }
        assert!(levels.contains(&Simd::detect()));
    }

    #[test]
    fn prefetching_takes_any_address() {
        prefetch(std::ptr::null::<u64>());
        prefetch_bytes(&[]);
        prefetch_bytes(&[0; 200][3..]);
    }
}
