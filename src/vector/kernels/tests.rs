//! Every kernel at every level this CPU supports, against a scalar twin in `f64`.

use std::collections::BTreeSet;

use fastrand::Rng;
use half::f16;

use super::{Kernel, bits, entry};
use crate::vector::simd::Simd;
use crate::vector::{Element, Metric};

const DENSE: [Element; 4] = [Element::F32, Element::F16, Element::U8, Element::I8];
const DENSE_METRICS: [Metric; 5] =
    [Metric::L2, Metric::Cosine, Metric::InnerProduct, Metric::L1, Metric::Chi2];

fn lengths() -> impl Iterator<Item = usize> {
    (1..=130).chain([191, 255, 256, 257, 511, 960, 4099])
}

/// The stored bytes of `values`, and the numbers that those bytes hold.
fn store(element: Element, values: &[f64]) -> (Vec<u8>, Vec<f64>) {
    let mut bytes = Vec::new();
    let mut put = |encoded: &[u8], held: f64| {
        bytes.extend(encoded);
        held
    };
    let held = values.iter().map(|&x| match element {
        Element::F32 => put(&(x as f32).to_le_bytes(), (x as f32).into()),
        Element::F16 => put(&f16::from_f64(x).to_le_bytes(), f16::from_f64(x).into()),
        Element::U8 => put(&[x as u8], (x as u8).into()),
        _ => put(&(x as i8).to_le_bytes(), (x as i8).into()),
    });
    let held = held.collect();
    (bytes, held)
}

fn twin(metric: &Metric, a: &[f64], b: &[f64]) -> f64 {
    let sum = |term: &dyn Fn(f64, f64) -> f64| a.iter().zip(b).map(|(&x, &y)| term(x, y)).sum::<f64>();
    match metric {
        Metric::L2 => sum(&|x, y| (x - y).powi(2)).sqrt(),
        Metric::L1 => sum(&|x, y| (x - y).abs()),
        Metric::InnerProduct => -sum(&|x, y| x * y),
        Metric::Chi2 => sum(&|x, y| if x + y == 0.0 { 0.0 } else { (x - y).powi(2) / (x + y) }),
        _ => {
            // The textbook formula is too coarse near 0 to judge by, even in `f64`.
            let (p, q) = (sum(&|x, _| x * x).sqrt(), sum(&|_, y| y * y).sqrt());
            let stable = sum(&|x, y| (x / p - y / q).powi(2)) / 2.0;
            assert!((stable - (1.0 - sum(&|x, y| x * y) / (p * q))).abs() < 1e-10);
            stable
        }
    }
}

/// Measures misaligned copies that lie between bytes which would spoil the result if they were read.
fn measure(kernel: Kernel, a: &[u8], b: &[u8]) -> f32 {
    let surround = |bytes: &[u8], offset, fill| [&vec![fill; offset], bytes, &[fill; 64]].concat();
    let (x, y) = (surround(a, 1, 0xff), surround(b, 7, 0x7e));
    let (x, y) = (&x[1..][..a.len()], &y[7..][..b.len()]);
    let distance = kernel.distance(x, y);
    assert_eq!(distance.to_bits(), kernel.distance(y, x).to_bits(), "not symmetric");
    assert!(distance.is_finite() && distance.to_bits() != (-0.0f32).to_bits(), "found {distance}");
    distance
}

/// Checks every dense metric on one pair, made non-negative for chi2.
fn check(element: Element, a: &[f64], b: &[f64]) {
    for metric in &DENSE_METRICS {
        let prepare = |values: &[f64]| match metric {
            Metric::Chi2 => store(element, &values.iter().map(|x| x.abs()).collect::<Vec<_>>()),
            _ => store(element, values),
        };
        let ((a_bytes, a), (b_bytes, b)) = (prepare(a), prepare(b));
        let has_zero_vector = [&a, &b].iter().any(|vector| vector.iter().all(|&x| x == 0.0));
        let (relative, absolute) = match (element, metric) {
            (Element::I8, Metric::Chi2) => continue,
            (_, Metric::Cosine) if has_zero_vector => continue,
            (_, Metric::Chi2) => (1e-4, 1e-44),
            (Element::U8 | Element::I8, Metric::Cosine) => (1e-7, 1e-24),
            (Element::U8 | Element::I8, _) => (1e-7, 0.0),
            (_, Metric::Cosine) => (1e-3, 1e-24),
            (_, Metric::InnerProduct) => (1e-3, 1e-40),
            _ => (1e-4, 1e-44),
        };
        let expected = twin(metric, &a, &b);
        for simd in Simd::supported() {
            let kernel = Kernel::new(element, metric, simd).unwrap();
            let found = f64::from(measure(kernel, &a_bytes, &b_bytes));
            let case = format!("{element:?} {metric:?} {simd:?} in {} dimensions", a.len());
            let error = (found - expected).abs();
            assert!(error <= relative * expected.abs() + absolute, "{case}: {found:e}, not {expected:e}");
            assert!(*metric != Metric::Cosine || found <= 2.0, "{case}: {found}");
            if *metric != Metric::InnerProduct {
                assert!(found >= 0.0, "{case}: {found}");
                assert_eq!(measure(kernel, &a_bytes, &a_bytes), 0.0, "{case}");
            }
        }
    }
}

/// Components within `spread` of `centre`, an eighth of them exactly on it.
fn random(rng: &mut Rng, length: usize, centre: f64, spread: f64) -> Vec<f64> {
    let mut offset = || if rng.u8(..8) == 0 { 0.0 } else { spread * (2.0 * rng.f64() - 1.0) };
    (0..length).map(|_| centre + offset()).collect()
}

fn check_random(element: Element, centre: f64, spread: f64) {
    let rng = &mut Rng::with_seed(1);
    for length in lengths() {
        check(element, &random(rng, length, centre, spread), &random(rng, length, centre, spread));
    }
}

#[test]
fn ordinary_vectors_of_every_length() {
    check_random(Element::F32, 0.0, 1.0);
    check_random(Element::F16, 0.0, 1.0);
    check_random(Element::U8, 128.0, 140.0);
    check_random(Element::I8, 0.0, 140.0);
}

#[test]
fn huge_and_tiny_components() {
    for spread in [1e15, 1e-12, 1e-20, 1e-25, 1e-37, 1e-42] {
        check_random(Element::F32, 0.0, spread);
    }
    check_random(Element::F16, 0.0, 65_504.0);
    check_random(Element::F16, 0.0, 1e-6);
    let rng = &mut Rng::with_seed(2);
    check(Element::F32, &random(rng, 100, 0.0, 1e15), &random(rng, 100, 0.0, 1e-25));
}

#[test]
fn close_points_far_from_the_origin() {
    check_random(Element::F32, 4e6, 4.0);
    check_random(Element::F32, 1.0, 0.1);
    check_random(Element::F16, 1000.0, 2.0);
    check_random(Element::U8, 254.0, 1.0);
    check_random(Element::I8, -127.0, 1.5);
}

#[test]
fn parallel_opposite_and_zero_vectors() {
    let rng = &mut Rng::with_seed(3);
    for element in DENSE {
        for length in lengths() {
            let a: Vec<f64> = random(rng, length, 0.0, 40.0).iter().map(|x| x.round()).collect();
            for scale in [3.0, -3.0, 0.0] {
                check(element, &a, &a.iter().map(|x| x * scale).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn a_dot_product_that_cancels() {
    // The large terms meet in one lane at some lengths and in the final sum at others.
    for length in 3..=300 {
        let mut a = vec![0.25; length];
        (a[0], a[length - 1]) = (1e9, -1e9);
        check(Element::F32, &a, &vec![1.0; length]);
    }
}

#[test]
fn the_largest_components_in_the_most_dimensions() {
    let extremes = [(-1e15, 1e15), (-65_504.0, 65_504.0), (0.0, 255.0), (-128.0, 127.0)];
    for (element, (low, high)) in DENSE.into_iter().zip(extremes) {
        for (x, y) in [(low, high), (low, low), (high, high)] {
            let mut b = vec![y; 65_536];
            b[9] = (y * 0.99_f64).round();
            check(element, &vec![x; 65_536], &b);
        }
    }
}

fn jaccard(shared: usize, combined: usize) -> f32 {
    if combined == 0 { 0.0 } else { (1.0 - shared as f64 / combined as f64) as f32 }
}

#[test]
fn bit_vectors_of_every_length() {
    let rng = &mut Rng::with_seed(4);
    for length in lengths().chain([8192]) {
        let mut random = || (0..length).map(|_| rng.u8(..)).collect::<Vec<_>>();
        let vectors = [random(), random(), vec![0; length], vec![0xff; length]];
        for (a, b) in vectors.iter().flat_map(|a| vectors.iter().map(move |b| (a, b))) {
            let count = |join: fn(u8, u8) -> u8| -> usize {
                a.iter().zip(b).map(|(&x, &y)| join(x, y).count_ones() as usize).sum()
            };
            let (shared, combined) = (count(|x, y| x & y), count(|x, y| x | y));
            for simd in Simd::supported() {
                let kernel = |metric| Kernel::new(Element::Bits, &metric, simd).unwrap();
                // A CPU with a vector population count would otherwise never run the path without one.
                let plain = Kernel { entry: entry::<bits::Hamming>(simd) };
                assert_eq!(measure(plain, a, b), (combined - shared) as f32);
                assert_eq!(measure(kernel(Metric::Hamming), a, b), (combined - shared) as f32);
                assert_eq!(measure(kernel(Metric::Jaccard), a, b), jaccard(shared, combined));
            }
        }
    }
}

#[test]
fn sets_of_every_size_and_overlap() {
    let rng = &mut Rng::with_seed(5);
    let bytes = |set: &BTreeSet<u32>| set.iter().flat_map(|member| member.to_le_bytes()).collect::<Vec<_>>();
    for size in lengths().chain([0]) {
        for other in [0, 1, 9, size, 2000] {
            // Members span the whole range, so that a signed comparison would misorder them.
            let universe = rng.u32(1..=3) * size.max(other).max(1) as u32;
            let mut draw = |size| (0..size).map(|_| rng.u32(..=universe) * (u32::MAX / universe)).collect();
            let (a, b): (BTreeSet<u32>, BTreeSet<u32>) = (draw(size), draw(other));
            let expected = jaccard(a.intersection(&b).count(), a.union(&b).count());
            for simd in Simd::supported() {
                let kernel = Kernel::new(Element::Set, &Metric::Jaccard, simd).unwrap();
                assert_eq!(measure(kernel, &bytes(&a), &bytes(&b)), expected, "{simd:?} {size} {other}");
                assert_eq!(measure(kernel, &bytes(&a), &bytes(&a)), 0.0);
            }
        }
    }
}

#[test]
fn the_excess_of_a_longer_vector_is_not_read() {
    for (element, simd) in DENSE.into_iter().flat_map(|e| Simd::supported().into_iter().map(move |s| (e, s)))
    {
        let kernel = Kernel::new(element, &Metric::L2, simd).unwrap();
        for length in (0..300).step_by(4) {
            let expected = measure(kernel, &vec![1; length], &vec![60; length]);
            assert_eq!(measure(kernel, &vec![1; length], &[60; 400]), expected);
        }
    }
}

#[test]
fn senseless_pairings_have_no_kernel() {
    for (element, metric) in [
        (Element::I8, Metric::Chi2),
        (Element::F32, Metric::Hamming),
        (Element::U8, Metric::Jaccard),
        (Element::Bits, Metric::L2),
        (Element::Set, Metric::Hamming),
        (Element::Bytes, Metric::L1),
        (Element::F32, Metric::Custom("mine".into())),
    ] {
        assert!(Kernel::new(element, &metric, Simd::Portable).is_none());
    }
}
