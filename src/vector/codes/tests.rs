use super::shape::MIN_DIMENSIONS;
use super::*;
use crate::vector::Measure;

fn random(rng: &mut fastrand::Rng, dimensions: usize, offset: f32, spread: f32) -> Vec<u8> {
    (0..dimensions).flat_map(|_| (offset + spread * (rng.f32() - 0.5)).to_le_bytes()).collect()
}

/// The estimate from `a` to `b`, its deviation, and the exact distance.
fn estimate(metric: &Metric, simd: Simd, sample: &[&[u8]], a: &[u8], b: &[u8]) -> (f32, f32, f32) {
    let codes =
        Codes::new(Coder::new((Element::F32, metric, a.len() / 4), sample, simd).unwrap(), None, 2).unwrap();
    let mut query = CodedQuery::default();
    codes.prepare(a, &mut query);
    let mut kept = [0.0];
    assert!(!codes.estimate(&query, &[Slot(1)], &mut kept));
    assert_eq!(kept[0], Estimate::ABSENT);
    let fresh = codes.estimate_fresh(&mut query, Slot(1), b, true);
    codes.estimate(&query, &[Slot(1)], &mut kept);
    assert_eq!(kept[0], fresh);
    let deviation = codes.deviation(&mut query, (Slot(1), fresh), || Err(())).unwrap();
    (fresh, deviation, Measure::new(Element::F32, metric, None).unwrap().distance(a, b).unwrap())
}

#[test]
fn every_path_gives_the_same_estimate_within_its_stated_error() {
    let mut rng = fastrand::Rng::with_seed(1);
    for metric in [Metric::L2, Metric::Cosine, Metric::InnerProduct] {
        for dimensions in (MIN_DIMENSIONS..=130).chain([384, 784, 4097]) {
            let [a, b] = [0.1, 0.0].map(|offset| random(&mut rng, dimensions, offset, 2.0));
            let (portable, deviation, exact) = estimate(&metric, Simd::Portable, &[], &a, &b);
            assert!(
                (portable - exact).abs() < 5.0 * deviation,
                "{metric} {dimensions}: {portable} for {exact}"
            );
            for simd in Simd::supported() {
                assert_eq!(
                    estimate(&metric, simd, &[], &a, &b).0,
                    portable,
                    "{metric} {dimensions} {simd:?}"
                );
            }
        }
    }
}

#[test]
fn a_code_too_coarse_for_the_distance_says_so_and_a_centre_mends_that() {
    let mut rng = fastrand::Rng::with_seed(2);
    let far: Vec<f32> = (0..64).map(|_| rng.f32() * 4e6).collect();
    let mut near =
        || far.iter().flat_map(|value| (value + rng.f32() * 100.0).to_le_bytes()).collect::<Vec<_>>();
    let [a, b, c] = [near(), near(), near()];
    assert_eq!(estimate(&Metric::L2, Simd::detect(), &[], &a, &b).0, Estimate::TOO_COARSE);
    let (centred, _, exact) = estimate(&Metric::L2, Simd::detect(), &[&c], &a, &b);
    assert!((centred / exact - 1.0).abs() < 0.05);
}

#[test]
fn extreme_magnitudes_give_a_fair_estimate_or_none() {
    let mut rng = fastrand::Rng::with_seed(3);
    for metric in [Metric::L2, Metric::Cosine, Metric::InnerProduct] {
        for spread in [1e-40, 1e-25, 1e-12, 2e15] {
            let [a, b] = [(); 2].map(|()| random(&mut rng, 100, 0.0, spread));
            let (found, deviation, exact) = estimate(&metric, Simd::detect(), &[], &a, &b);
            assert!(
                found == Estimate::TOO_COARSE || (found - exact).abs() < 5.0 * deviation,
                "{metric} {spread}"
            );
        }
    }
}

#[test]
fn codes_scored_together_give_what_each_gives_alone() {
    let mut rng = fastrand::Rng::with_seed(4);
    for (simd, dimensions) in Simd::supported().into_iter().flat_map(|simd| [20, 128, 300].map(|d| (simd, d)))
    {
        let codes =
            Codes::new(Coder::new((Element::F32, &Metric::L2, dimensions), &[], simd).unwrap(), None, 8)
                .unwrap();
        let mut query = CodedQuery::default();
        codes.prepare(&random(&mut rng, dimensions, 0.0, 2.0), &mut query);
        // Slot 7 has no code, and slots 8 and 9 have no room for one.
        let mut fresh = |slot| {
            codes.estimate_fresh(&mut query, Slot(slot), &random(&mut rng, dimensions, 0.0, 2.0), true)
        };
        let alone: Vec<f32> = (0..7).map(&mut fresh).chain([Estimate::ABSENT; 3]).collect();
        let slots: Vec<Slot> = (0..10).map(Slot).collect();
        for (start, end) in (0..10).flat_map(|start| (start..=10).map(move |end| (start, end))) {
            let mut together = vec![0.0; end - start];
            assert_eq!(codes.estimate(&query, &slots[start..], &mut together), end <= 7.max(start));
            assert_eq!(together, alone[start..end], "{simd:?} {dimensions}");
        }
    }
}
