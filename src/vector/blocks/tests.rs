//! Each kernel against the portable one, and the bounds against the exact distances.

use super::kernels::{Dots, Kernel, RowStep, Step, Task, run};
use super::*;
use crate::vector::{Element, Measure, Metric, Simd, Vector, encode};

struct Products<'a>(&'a [Vec<RowStep>; 4], &'a [Step]);

impl Task for Products<'_> {
    type Output = (Dots, u32);

    fn run<K: Kernel>(self, kernel: K) -> (Dots, u32) {
        let dots = kernel.dots(self.0.each_ref().map(Vec::as_slice), self.1);
        (dots, kernel.below(&dots[0].map(|dot| dot as f32), dots[0][5] as f32))
    }
}

#[test]
fn every_kernel_gives_the_integers_of_the_portable_one() {
    let mut rng = fastrand::Rng::with_seed(1);
    for (depth, is_extreme) in [(1, false), (13, false), (1024, false), (1024, true)] {
        let mut pick = |low: i8, high: i8| if is_extreme { high } else { rng.i8(low..=high) };
        let rows =
            [(); 4].map(|()| (0..depth).map(|_| [(); 8].map(|()| pick(0, 127).cast_unsigned())).collect());
        let steps: Vec<Step> = (0..depth)
            .map(|_| Step([(); 2].map(|()| [(); 16].map(|()| [(); 4].map(|()| pick(-63, 63))))))
            .collect();
        let expected = run(Simd::Portable, Products(&rows, &steps));
        assert!(!is_extreme || expected.0 == [[127 * 63 * 8192; 16]; 4]);
        for simd in Simd::supported() {
            assert_eq!(run(simd, Products(&rows, &steps)), expected, "{simd:?}");
        }
    }
}

#[test]
fn certain_bounds_never_rule_out_a_near_pair_and_do_rule_out_far_ones() {
    let mut rng = fastrand::Rng::with_seed(2);
    let shapes = [(1.0, 0.0), (1e14, 0.0), (1e-30, 0.0), (1.0, 5e4), (1e-3, 1.0)];
    for metric in [Metric::L2, Metric::Cosine, Metric::InnerProduct] {
        for ((scale, offset), dimensions) in
            shapes.into_iter().flat_map(|shape| [2, 37, 300].map(|size| (shape, size)))
        {
            let mut vector = |_| {
                let floats: Vec<f32> = (0..dimensions).map(|_| (rng.f32() - 0.5) * scale + offset).collect();
                encode(&Vector::from(floats), Element::F32, dimensions, &metric).unwrap().into_owned()
            };
            let vectors: Vec<Vec<u8>> = (0..50).map(&mut vector).collect();
            let measure = Measure::new(Element::F32, &metric, None).unwrap();
            for simd in Simd::supported() {
                let (space, mut rows) =
                    (Space::new(Element::F32, &metric, dimensions, simd).unwrap(), Vec::new());
                for vector in &vectors {
                    space.push_floats(vector, &mut rows);
                }
                let panel = Panel::new(space, &rows, space.mean(&rows), Caution::Certain);
                let mut scores = Vec::new();
                let (stride, mut ruled_out) = (panel.score_all(&rows, &mut scores), 0);
                for (a, scores) in vectors.iter().zip(scores.chunks(stride)) {
                    let limits: Vec<f32> =
                        vectors.iter().map(|b| space.score_of(measure.distance(a, b).unwrap())).collect();
                    let is_below = scores.iter().zip(&limits).all(|(lower, limit)| lower < limit);
                    assert!(is_below, "{metric} {scale} {offset} {dimensions} {simd:?}");
                    let nearest = limits.iter().copied().fold(f32::INFINITY, f32::min);
                    ruled_out += scores[..50].iter().filter(|&&lower| lower >= nearest).count();
                }
                assert!(
                    ruled_out > 2000 || (scale, offset) != (1.0, 0.0),
                    "{metric} {dimensions}: {ruled_out}"
                );
            }
        }
    }
}

#[test]
fn a_circle_names_the_pairs_within_either_limit_and_the_same_ones_on_every_processor() {
    let mut rng = fastrand::Rng::with_seed(3);
    for metric in [Metric::L2, Metric::Cosine, Metric::InnerProduct] {
        for (dimensions, size, columns) in [(5, 2, 1), (37, 70, 64), (37, 41, 7), (300, 48, 48)] {
            let mut vector = |_| {
                let floats: Vec<f32> = (0..dimensions).map(|_| rng.f32() + 0.5).collect();
                encode(&Vector::from(floats), Element::F32, dimensions, &metric).unwrap().into_owned()
            };
            let vectors: Vec<Vec<u8>> = (0..size).map(&mut vector).collect();
            let measure = Measure::new(Element::F32, &metric, None).unwrap();
            let near_pairs = |simd| {
                let (space, mut rows) =
                    (Space::new(Element::F32, &metric, dimensions, simd).unwrap(), Vec::new());
                for vector in vectors.iter().rev() {
                    space.push_floats(vector, &mut rows);
                }
                let score =
                    |a: usize, b: usize| space.score_of(measure.distance(&vectors[a], &vectors[b]).unwrap());
                let limits: Vec<f32> = (0..size).map(|row| score(row, (row + 1) % size)).collect();
                let circle = Circle { ids: (0..size as u32).rev().collect(), limits, columns };
                let (mut words, mut masks) = (vec![0; size * CodedRows::words_each(space)], Vec::new());
                let origin = space.mean(&rows);
                CodedRows::encode(space, &rows, &origin, &mut words);
                let lengths = space.euclidean().scores(&origin, &rows);
                let tolerance = 0.02 * lengths.into_iter().fold(0.0, f32::max);
                CodedRows { space, words: &words }.near_pairs(
                    &circle,
                    &mut PairRoom::default(),
                    |row, near| {
                        assert_eq!((row, near.unbounded_shr(row.min(columns) as u32)), (masks.len(), 0));
                        for column in 0..row.min(columns) {
                            let limit = circle.limits[row].max(circle.limits[column]);
                            let excess = score(row, column) - limit;
                            let is_clear = excess.abs() > tolerance + 2e-3 * limit.abs();
                            assert!(
                                !is_clear || (near >> column & 1 == 1) == (excess < 0.0),
                                "{metric} {row} {column}"
                            );
                        }
                        masks.push(near);
                    },
                );
                masks
            };
            let expected = near_pairs(Simd::Portable);
            assert_eq!(expected.len(), size);
            for simd in Simd::supported() {
                assert_eq!(near_pairs(simd), expected, "{simd:?}");
            }
        }
    }
}

#[test]
fn rows_that_their_codes_cannot_tell_apart_count_as_near() {
    let mut rng = fastrand::Rng::with_seed(4);
    let space = Space::new(Element::F32, &Metric::L2, 32, Simd::detect()).unwrap();
    for _ in 0..50 {
        let center: Vec<f32> = (0..32).map(|_| rng.f32() * 1e3).collect();
        let rows: Vec<f32> = center.repeat(2).into_iter().map(|value| value + rng.f32() * 1e-2).collect();
        let (mut words, mut masks) = (vec![0; 2 * CodedRows::words_each(space)], Vec::new());
        CodedRows::encode(space, &rows, &[0.0; 32], &mut words);
        let circle = Circle { ids: vec![0, 1], limits: vec![1e-2; 2], columns: 1 };
        CodedRows { space, words: &words }
            .near_pairs(&circle, &mut PairRoom::default(), |_, near| masks.push(near));
        assert_eq!(masks, [0, 1]);
    }
}
