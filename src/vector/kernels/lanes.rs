//! What a back end provides, and the one loop that walks two vectors.
//!
//! A back end is a zero-sized token that only its entry point creates. Holding one proves that the CPU has
//! its instructions, which is why the methods here are safe to call.

/// Bytes in the widest register of any back end.
const WIDEST: usize = 64;

/// A distance, written once for every back end.
pub(super) trait Distance {
    fn measure<L: Lanes>(lanes: L, a: &[u8], b: &[u8]) -> f32;
}

/// Running sums in registers of type `R`.
pub(super) trait Sums<R>: Copy {
    type Total: Copy + Default;

    fn zero(self) -> R;
    fn add(self, a: R, b: R) -> R;
    /// The sum of the lanes. Integers wrap.
    fn total(self, a: R) -> Self::Total;
}

/// Floating-point arithmetic, lane by lane, in registers of type `R`.
pub(super) trait Reals<R>: Sums<R, Total = f64> {
    fn splat(self, value: f64) -> R;
    fn sub(self, a: R, b: R) -> R;
    fn mul(self, a: R, b: R) -> R;
    fn div(self, a: R, b: R) -> R;
    /// `a * b + sum`, rounded once or twice.
    fn mul_add(self, a: R, b: R, sum: R) -> R;
    fn max(self, a: R, b: R) -> R;
    fn abs(self, a: R) -> R;
}

/// The registers of one back end.
///
/// Every distance is a sum over components, so a conversion may put lanes in any fixed order, and the
/// `add_*` methods may add each term to any lane.
pub(super) trait Lanes:
    Reals<<Self as Lanes>::Singles>
    + Reals<<Self as Lanes>::Doubles>
    + Sums<<Self as Lanes>::Integers, Total = i32>
{
    /// Bytes in a register, at most [`WIDEST`].
    const WIDTH: usize;

    type Bytes: Copy;
    /// Lanes of `f32`.
    type Singles: Copy;
    /// Lanes of `f64`.
    type Doubles: Copy;
    /// Lanes of wrapping `i32`.
    type Integers: Copy;

    /// # Safety
    ///
    /// `WIDTH` bytes from `pointer` must be readable. They need no alignment.
    unsafe fn load(self, pointer: *const u8) -> Self::Bytes;

    /// The bytes left over after the last whole register, with zeros in the other lanes.
    #[inline(always)]
    fn load_tail(self, bytes: &[u8]) -> Self::Bytes {
        static MASKS: [[u8; WIDEST]; 2] = [[0; WIDEST], [0xff; WIDEST]];
        const { assert!(Self::WIDTH <= WIDEST) };

        let Some(start) = bytes.len().checked_sub(Self::WIDTH) else {
            let mut padded = [0; WIDEST];
            padded[..bytes.len()].copy_from_slice(bytes);
            // SAFETY: `padded` is at least as long as a register.
            return unsafe { self.load(padded.as_ptr()) };
        };
        // Load a register that ends with the vector, and clear the bytes that were already summed.
        let mask = &MASKS.as_flattened()[WIDEST - Self::WIDTH + bytes.len() % Self::WIDTH..][..Self::WIDTH];
        // SAFETY: both slices are exactly `WIDTH` bytes long.
        unsafe { self.and(self.load(bytes[start..].as_ptr()), self.load(mask.as_ptr())) }
    }

    fn splat_byte(self, byte: u8) -> Self::Bytes;
    fn and(self, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes;
    fn xor(self, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes;
    /// `|a - b|` of unsigned bytes.
    fn abs_diff(self, a: Self::Bytes, b: Self::Bytes) -> Self::Bytes;

    fn decode_f32(self, a: Self::Bytes) -> Self::Singles;
    fn decode_f16(self, a: Self::Bytes) -> [Self::Singles; 2];
    fn decode_u8(self, a: Self::Bytes) -> [Self::Singles; 4];
    fn widen(self, a: Self::Singles) -> [Self::Doubles; 2];

    /// Adds the unsigned bytes of `a`.
    fn add_bytes(self, sum: Self::Integers, a: Self::Bytes) -> Self::Integers;
    /// Adds the number of set bits in `a`.
    fn add_ones(self, sum: Self::Integers, a: Self::Bytes) -> Self::Integers;
    /// Adds the number of `u32`s in `a` that equal `value`.
    fn add_matches(self, sum: Self::Integers, a: Self::Bytes, value: u32) -> Self::Integers;
    fn add_u8_products(self, sum: Self::Integers, a: Self::Bytes, b: Self::Bytes) -> Self::Integers;
    fn add_i8_products(self, sum: Self::Integers, a: Self::Bytes, b: Self::Bytes) -> Self::Integers;
}

/// Takes `N` sums over two vectors, handing `step` a register of each at a time.
///
/// The last register is padded with zeros, so a pair of zero components must add nothing to a result.
#[inline(always)]
pub(super) fn fold<L: Lanes + Sums<R>, R: Copy, const N: usize>(
    lanes: L,
    a: &[u8],
    b: &[u8],
    step: impl Fn([R; N], L::Bytes, L::Bytes) -> [R; N],
) -> [<L as Sums<R>>::Total; N] {
    /// Independent sets of sums, to hide the latency of each addition.
    const CHAINS: usize = 4;

    let length = a.len().min(b.len());
    let (a, b) = (&a[..length], &b[..length]);
    let mut chains = [[Sums::<R>::zero(lanes); N]; CHAINS];
    let mut at = 0;
    while length - at >= CHAINS * L::WIDTH {
        for sums in &mut chains {
            // SAFETY: the loop condition leaves a whole register in both vectors for each chain.
            let (x, y) = unsafe { (lanes.load(a.as_ptr().add(at)), lanes.load(b.as_ptr().add(at))) };
            *sums = step(*sums, x, y);
            at += L::WIDTH;
        }
    }
    let [first, second, third, mut last] = chains;
    let mut chains = [first, second, third];
    for sums in &mut chains {
        if length - at >= L::WIDTH {
            // SAFETY: a whole register remains in both vectors.
            let (x, y) = unsafe { (lanes.load(a.as_ptr().add(at)), lanes.load(b.as_ptr().add(at))) };
            *sums = step(*sums, x, y);
            at += L::WIDTH;
        }
    }
    if at < length {
        last = step(last, lanes.load_tail(a), lanes.load_tail(b));
    }

    let [first, second, third] = chains;
    let mut totals = [Default::default(); N];
    for (i, total) in totals.iter_mut().enumerate() {
        *total = lanes.total(lanes.add(lanes.add(first[i], second[i]), lanes.add(third[i], last[i])));
    }
    totals
}

/// Defines methods of a back end from intrinsics that work on registers alone and never touch memory.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
macro_rules! register_methods {
    ($(fn $name:ident($token:ident $(, $argument:ident: $kind:ty)*) -> $result:ty $body:block)*) => {$(
        #[inline(always)]
        fn $name($token $(, $argument: $kind)*) -> $result {
            // SAFETY: these intrinsics need only the CPU features that the token proves.
            unsafe { $body }
        }
    )*};
}
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(super) use register_methods;
