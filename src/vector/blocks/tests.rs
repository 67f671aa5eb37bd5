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
