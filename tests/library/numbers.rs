use knndb::{Database, Element, Error, Metric, Schema, Search};

use crate::support::*;

fn refusal(schema: Schema, vector: &[f32]) -> String {
    let (_folder, path) = place();
    let db = Database::create(path, schema).unwrap();
    let mut transaction = db.begin_write().unwrap();
    transaction.insert(0, &[1.0f32, 1.0]).unwrap();
    let message = transaction.insert(1, vector).unwrap_err().to_string();
    transaction.commit().unwrap();
    assert_eq!((db.len(), db.search(vector, 1).unwrap_err().to_string()), (1, message.clone()));
    message
}

#[test]
fn a_bad_vector_is_refused_by_cause_and_changes_nothing() {
    let schema = |metric, element| Schema::new(2, metric).element(element);
    for (schema, vector, cause) in [
        (schema(Metric::L2, Element::F32), &[1.0, f32::NAN][..], "component 1 is NaN"),
        (schema(Metric::L2, Element::F32), &[f32::NEG_INFINITY, 0.0], "component 0 is -inf"),
        (schema(Metric::L2, Element::F32), &[1e20, 0.0], "limit of magnitude is 1e15"),
        (schema(Metric::L2, Element::F32), &[1.0], "expected a vector of 2 dimensions, found 1"),
        (schema(Metric::Cosine, Element::F32), &[0.0, -0.0], "zero vector"),
        (schema(Metric::Cosine, Element::F16), &[1e-12, 0.0], "zero vector"),
        (schema(Metric::Chi2, Element::F32), &[1.0, -0.5], "no negative values"),
        (schema(Metric::L2, Element::F16), &[70_000.0, 0.0], "65504"),
        (schema(Metric::L2, Element::U8), &[1.5, 0.0], "whole numbers from 0 to 255"),
        (schema(Metric::L2, Element::I8), &[128.0, 0.0], "whole numbers from -128 to 127"),
    ] {
        let message = refusal(schema, vector);
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn a_radius_of_nan_is_refused() {
    let (_folder, _, db) = filled(Metric::L2, &[vec![0.0]]);
    assert!(matches!(
        db.search_with(&[0.0f32], &Search::new(1).radius(f32::NAN)),
        Err(Error::InvalidSettings(_))
    ));
}

#[test]
fn points_far_out_huge_or_tiny_come_in_the_order_that_f64_gives() {
    for (offset, spread) in [(4_000_000.0, 4.0), (0.0, 3e14), (0.0, 1e-25)] {
        let moved = |points: Points| -> Points {
            points.iter().map(|point| point.iter().map(|x| offset + spread * x).collect()).collect()
        };
        let points = moved(points(1, 2000, 64));
        let (_folder, _, db) = filled(Metric::L2, &points);
        let queries = &points[..50];
        for query in queries {
            let exact = |key: u64| {
                points[key as usize]
                    .iter()
                    .zip(query)
                    .map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2))
                    .sum::<f64>()
                    .sqrt()
            };
            let hits = db.search(query, 10).unwrap();
            assert!(
                hits.iter()
                    .zip(keys(&hits))
                    .all(|(hit, key)| (f64::from(hit.distance) - exact(key)).abs() <= exact(key) * 1e-6)
            );
        }
        assert!(search_recall(&db, queries, &Search::new(10)) >= 0.95, "{offset} {spread}");
        assert!(graph_recall(&db, 10) >= 0.99, "{offset} {spread}");
    }
}

#[test]
fn f64_vectors_are_rounded_and_what_rounding_would_hide_is_refused() {
    use knndb::{Element, Vector};
    let (folder, _, db) = filled(Metric::L2, &[vec![0.1, 2.0]]);
    let wide = vec![0.1f64, 2.0];
    assert_eq!(db.search(Vector::F64((&wide).into()), 1).unwrap()[0].distance, 0.0);
    let refusal = db.search(Vector::F64(vec![1.0, 1e300].into()), 1).unwrap_err().to_string();
    assert!(refusal.contains("component 1 is 1e300"), "{refusal}");

    let schema = knndb::Schema::new(2, Metric::L2).element(Element::U8);
    let bytes = knndb::Database::create(folder.path().join("bytes"), schema).unwrap();
    let mut transaction = bytes.begin_write().unwrap();
    assert!(transaction.insert(1, Vector::F64(vec![3.0, 4.000_000_001].into())).is_err());
    transaction.insert(1, Vector::F64(vec![3.0, 4.0].into())).unwrap();
    assert_eq!(transaction.get(1).unwrap().unwrap().vector, Vector::from(&[3u8, 4]));
}

/// Another `From` for keys or for floats would leave these literals without a type.
#[test]
fn untyped_literals_are_still_keys_and_f32_vectors() {
    let (_folder, _, db) = filled(Metric::L2, &[vec![0.0]]);
    let (mut transaction, vector) = (db.begin_write().unwrap(), [4.0]);
    transaction.insert(5_000_000_000, &vector).unwrap();
    assert_eq!(size_of_val(&vector[0].sqrt()), 4);
}
