//! Stored vectors as rows of floats, between which a **score** rises as their distance does: the squared Euclidean
//! distance, or minus the dot product.

use half::f16;

use super::kernels::{Kernel, Task, run};
use super::rounding::{LANES, sum};
use crate::vector::{Element, Metric, Simd, Vector, decode};

/// Longer rows would not leave a block in the processor's cache.
const MAX_DIMENSIONS: usize = 8192;

/// Covers the rounding in a score and in a distance, as a share of what was summed.
pub(super) const TOLERANCE: f32 = 1e-4;
/// Covers what underflows.
pub(super) const UNDERFLOW: f32 = 1e-30;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Geometry {
    L2,
    Cosine,
    InnerProduct,
    Hamming,
}

#[derive(Clone, Copy)]
pub(crate) struct Space {
    element: Element,
    pub(super) geometry: Geometry,
    pub(super) dimensions: usize,
    pub(super) simd: Simd,
}

impl Space {
    pub fn new(element: Element, metric: &Metric, dimensions: usize, simd: Simd) -> Option<Self> {
        let geometry = match metric {
            Metric::L2 => Geometry::L2,
            Metric::Cosine => Geometry::Cosine,
            Metric::InnerProduct => Geometry::InnerProduct,
            Metric::Hamming => Geometry::Hamming,
            _ => return None,
        };
        let simd = if simd.is_supported() { simd } else { Simd::Portable };
        (dimensions <= MAX_DIMENSIONS).then_some(Self { element, geometry, dimensions, simd })
    }

    /// The same rows, with scores that are squared distances.
    pub fn euclidean(self) -> Self {
        if self.geometry == Geometry::InnerProduct { Self { geometry: Geometry::L2, ..self } } else { self }
    }

    pub fn is_euclidean(self) -> bool {
        self.geometry != Geometry::InnerProduct
    }

    /// The floats in a row.
    pub fn width(self) -> usize {
        self.dimensions.next_multiple_of(LANES)
    }

    /// Above the score of any pair that is at most `distance` apart.
    #[inline]
    pub fn score_of(self, distance: f32) -> f32 {
        let score = match self.geometry {
            Geometry::L2 => distance * distance,
            // Unit vectors are themselves rounded.
            Geometry::Cosine => 2.0 * distance + 1e-6 * distance.abs().sqrt() + 1e-12,
            Geometry::InnerProduct | Geometry::Hamming => distance,
        };
        score + score.abs() * 10.0 * TOLERANCE + UNDERFLOW
    }

    /// Appends a stored vector's row.
    pub fn push_floats(self, vector: &[u8], rows: &mut Vec<f32>) {
        run(self.simd, Widen { space: self, vector, rows });
    }

    /// There must be a row.
    pub fn mean(self, rows: &[f32]) -> Vec<f32> {
        // Summing differences keeps the digits of data that lies far from zero.
        let (first, mut mean) = (&rows[..self.width()], vec![0.0; self.width()]);
        for row in rows.chunks_exact(self.width()) {
            for ((sum, value), first) in mean.iter_mut().zip(row).zip(first) {
                *sum += value - first;
            }
        }
        let count = (rows.len() / self.width()) as f32;
        mean.iter().zip(first).map(|(sum, first)| first + sum / count).collect()
    }

    /// The score of `row` with each of `others`, without rounding them.
    pub fn scores(self, row: &[f32], others: &[f32]) -> Vec<f32> {
        run(self.simd, Scores { geometry: self.geometry, row, others })
    }
}

struct Widen<'a> {
    space: Space,
    vector: &'a [u8],
    rows: &'a mut Vec<f32>,
}

impl Task for Widen<'_> {
    type Output = ();

    #[inline(always)]
    fn run<K: Kernel>(self, _: K) {
        let Self { space, vector, rows } = self;
        let start = rows.len();
        match (space.element, decode(vector, space.element)) {
            (_, Vector::F32(values)) => rows.extend_from_slice(&values),
            (_, Vector::F16(values)) => rows.extend(values.iter().map(|&bits| f16::from_bits(bits).to_f32())),
            (_, Vector::I8(values)) => rows.extend(values.iter().map(|&value| f32::from(value))),
            (Element::Bits, _) => rows.extend(
                vector
                    .iter()
                    .flat_map(|byte| std::array::from_fn::<_, 8, _>(|bit| f32::from(byte >> bit & 1))),
            ),
            _ => rows.extend(vector.iter().map(|&value| f32::from(value))),
        }
        rows.resize(start + space.width(), 0.0);
        if space.geometry == Geometry::Cosine {
            normalize(&mut rows[start..]);
        }
    }
}

#[inline(always)]
fn normalize(row: &mut [f32]) {
    let mut square = sum(row, row, |a, b| a * b);
    // Squares of tiny components underflow; scaling by 2^50 is exact.
    for _ in 0..3 {
        if square < 1e-20 {
            for value in row.iter_mut() {
                *value *= (1u64 << 50) as f32;
            }
            square = sum(row, row, |a, b| a * b);
        }
    }
    let factor = square.max(UNDERFLOW).sqrt().recip();
    for value in row {
        *value *= factor;
    }
}

struct Scores<'a> {
    geometry: Geometry,
    row: &'a [f32],
    others: &'a [f32],
}

impl Task for Scores<'_> {
    type Output = Vec<f32>;

    #[inline(always)]
    fn run<K: Kernel>(self, _: K) -> Vec<f32> {
        let mut scores = Vec::with_capacity(self.others.len() / self.row.len());
        for other in self.others.chunks_exact(self.row.len()) {
            scores.push(match self.geometry {
                Geometry::InnerProduct => -sum(self.row, other, |a, b| a * b),
                _ => sum(self.row, other, |a, b| (a - b) * (a - b)),
            });
        }
        scores
    }
}
