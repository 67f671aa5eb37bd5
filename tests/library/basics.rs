use knndb::{Database, Element, Error, Key, KeyKind, Metric, Options, Schema, Search, Vector};

use crate::support::*;

fn distance<'v>(
    element: Element,
    dimensions: usize,
    metric: Metric,
    a: impl Into<Vector<'v>>,
    b: impl Into<Vector<'v>>,
) -> f32 {
    let (_folder, path) = place();
    let db = Database::create(path, Schema::new(dimensions, metric).element(element)).unwrap();
    let mut transaction = db.begin_write().unwrap();
    transaction.insert(1, a).unwrap();
    transaction.commit().unwrap();
    db.search(b, 1).unwrap()[0].distance
}

#[test]
fn each_metric_gives_its_stated_distance() {
    for element in [Element::F32, Element::F16, Element::U8, Element::I8] {
        let between = |metric| distance(element, 3, metric, &[3.0f32, 4.0, 0.0], &[0.0f32, 8.0, 0.0]);
        assert_eq!([Metric::L2, Metric::InnerProduct, Metric::L1].map(between), [5.0, -32.0, 7.0]);
        assert!((between(Metric::Cosine) - 0.2).abs() < 1e-6);
        assert!(element == Element::I8 || (between(Metric::Chi2) - (3.0 + 16.0 / 12.0)).abs() < 1e-5);
    }
    assert_eq!(distance(Element::Bits, 16, Metric::Hamming, &[0b1110u8, 1], &[0b0111u8, 1]), 2.0);
    assert_eq!(distance(Element::Bits, 8, Metric::Jaccard, &[0b1110u8], &[0b0111u8]), 0.5);
    assert_eq!(distance(Element::Set, 0, Metric::Jaccard, &[9u32, 2, 5, 2], &[5u32, 9, 7]), 0.5);
}

#[test]
fn a_schema_that_makes_no_sense_is_refused_and_leaves_nothing() {
    let (folder, path) = place();
    for schema in [
        Schema::new(8, Metric::Hamming),
        Schema::new(8, Metric::Jaccard),
        Schema::new(8, Metric::L2).element(Element::Bits),
        Schema::new(9, Metric::Hamming).element(Element::Bits),
        Schema::new(8, Metric::Chi2).element(Element::I8),
        Schema::new(0, Metric::Cosine).element(Element::Set),
        Schema::new(0, Metric::L1).element(Element::Bytes),
        Schema::new(0, Metric::L2),
        Schema::new(Schema::MAX_DIMENSIONS + 1, Metric::L2),
        Schema::new(8, Metric::L2).neighbors(0),
        Schema::new(8, Metric::L2).neighbors(usize::MAX),
    ] {
        assert!(
            matches!(Database::create(&path, schema.clone()), Err(Error::InvalidSettings(_))),
            "{schema:?}"
        );
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn settings_keys_and_payloads_come_back_after_reopening() {
    let (_folder, path) = place();
    let schema = Schema::new(2, Metric::L1)
        .element(Element::I8)
        .key_kind(KeyKind::Text)
        .neighbors(1)
        .insert_effort(77)
        .propagation_depth(0);
    let longest = "é".repeat(Schema::MAX_KEY_BYTES / 2);
    let db = Database::create(&path, schema.clone()).unwrap();
    let mut transaction = db.begin_write().unwrap();
    transaction.insert("", &[-128i8, 0]).unwrap();
    transaction.insert_with_payload("a\0b", &[1i8, 1], b"").unwrap();
    transaction.insert_with_payload(&longest, &[2i8, 1], vec![7; Schema::MAX_PAYLOAD_BYTES]).unwrap();
    assert!(matches!(transaction.insert(longest.clone() + "x", &[0i8, 0]), Err(Error::InvalidKey(_))));
    assert!(matches!(transaction.insert(5, &[0i8, 0]), Err(Error::InvalidKey(_))));
    assert!(matches!(
        transaction.set_payload("", Some(&vec![0; Schema::MAX_PAYLOAD_BYTES + 1])),
        Err(Error::InvalidPayload(_))
    ));
    transaction.commit().unwrap();
    db.close().unwrap();

    let db = Database::open(&path).unwrap();
    assert_eq!(db.schema(), &schema);
    let found: Vec<_> =
        items(&db).into_iter().map(|item| (item.key, item.payload.map(|payload| payload.len()))).collect();
    assert_eq!(
        found,
        [("".into(), None), ("a\0b".into(), Some(0)), (longest.into(), Some(Schema::MAX_PAYLOAD_BYTES))]
    );
    assert_eq!(db.get("").unwrap().unwrap().vector, Vector::from(&[-128i8, 0]));
    assert_eq!(
        db.neighbors("").unwrap().iter().map(|hit| (&hit.key, hit.distance)).collect::<Vec<_>>(),
        [(&Key::from("a\0b"), 130.0)]
    );
}

#[test]
fn open_or_create_keeps_what_is_there_and_refuses_another_schema() {
    let ((_folder, path), schema) = (place(), Schema::new(1, Metric::L2));
    let db = Database::open_or_create(&path, schema.clone()).unwrap();
    let mut transaction = db.begin_write().unwrap();
    transaction.insert(7, &[1.0f32]).unwrap();
    transaction.commit().unwrap();
    assert!(matches!(Database::open_or_create(&path, schema.clone()), Err(Error::InUse { .. })));
    drop(db);

    for other in [
        Schema::new(2, Metric::L2),
        Schema::new(1, Metric::L1),
        schema.clone().element(Element::F16),
        schema.clone().key_kind(KeyKind::Text),
        schema.clone().neighbors(5),
    ] {
        assert!(matches!(Database::open_or_create(&path, other), Err(Error::InvalidSettings(_))));
    }
    let db = Database::open_or_create(&path, schema.clone().insert_effort(99).propagation_depth(0)).unwrap();
    assert_eq!((db.schema(), db.last_key().unwrap()), (&schema, Some(7.into())));
    drop(db);

    std::fs::remove_file(path.join("manifest")).unwrap();
    let files = path.read_dir().unwrap().count();
    assert!(matches!(Database::open_or_create(&path, schema), Err(Error::Damaged { .. })));
    assert_eq!(path.read_dir().unwrap().count(), files);
}

#[test]
fn a_transaction_sees_its_own_changes_and_others_do_not() {
    let (_folder, _, db) = filled(Metric::L2, &[vec![0.0], vec![1.0]]);
    let mut transaction = db.begin_write().unwrap();
    transaction.insert(2, &[5.0f32]).unwrap();
    transaction.insert(2, &[6.0f32]).unwrap();
    transaction.set_payload(1, Some(b"one")).unwrap();
    assert_eq!([0, 0, 9].map(|key| transaction.remove(key).unwrap()), [true, false, false]);
    assert!(matches!(transaction.set_payload(0, None), Err(Error::KeyNotFound(Key::Integer(0)))));
    assert_eq!(transaction.get(2).unwrap().unwrap().vector, Vector::from(&[6.0f32]));
    assert!(matches!(db.begin_write(), Err(Error::Misuse(_))));
    assert!(matches!(db.compact(), Err(Error::Misuse(_))));
    assert_eq!(keys(&db.search(&[0.0f32], 9).unwrap()), [0, 1]);
    transaction.commit().unwrap();

    let hits = db.search_with(&[0.0f32], &Search::new(9).payloads(true)).unwrap();
    assert_eq!(
        (keys(&hits), hits[0].payload.as_deref(), hits[1].distance),
        (vec![1, 2], Some(&b"one"[..]), 6.0)
    );
    assert!(matches!(db.neighbors(0), Err(Error::KeyNotFound(_))));
    assert!(matches!(db.reverse_neighbors(0), Err(Error::KeyNotFound(_))));
}

#[test]
fn inserting_what_is_there_or_changing_a_payload_leaves_the_graph_alone() {
    let points = points(1, 500, 8);
    let (_folder, path, db) = filled(Metric::L2, &points);
    let (before, distances) = (files(&path), db.stats().unwrap().distance_computations);
    insert(&db, 0, &points);
    assert!(files(&path) == before);

    let mut transaction = db.begin_write().unwrap();
    transaction.set_payload(3, Some(b"new")).unwrap();
    transaction.commit().unwrap();
    assert_eq!(db.get(3).unwrap().unwrap().payload.unwrap(), b"new");
    assert_eq!(db.stats().unwrap().distance_computations, distances);
}

#[test]
fn a_custom_metric_is_checked_by_name_and_needed_only_for_distances() {
    let (_folder, path) = place();
    let gap = |a: &Vector, b: &Vector| {
        if a.as_bytes() == b"?" { f32::NAN } else { a.as_bytes().len().abs_diff(b.as_bytes().len()) as f32 }
    };
    let schema = Schema::new(0, Metric::Custom("length".into())).element(Element::Bytes);
    assert!(matches!(Database::create(&path, schema.clone()), Err(Error::CustomMetric(_))));
    let db = Options::new().custom_metric("length", gap).create(&path, schema).unwrap();
    let mut transaction = db.begin_write().unwrap();
    (0..).zip(["", "four", "eleven long"]).for_each(|(key, text)| transaction.insert(key, text).unwrap());
    transaction.commit().unwrap();
    assert_eq!(keys(&db.search("seven!!", 3).unwrap()), [1, 2, 0]);
    assert!(matches!(db.search("?", 1), Err(Error::CustomMetric(_))));
    drop(db);

    assert!(matches!(Options::new().custom_metric("other", gap).open(&path), Err(Error::CustomMetric(_))));
    let db = Database::open(&path).unwrap();
    assert_eq!(keys(&db.neighbors(2).unwrap()), [1, 0]);
    assert!(matches!(db.search("x", 1), Err(Error::CustomMetric(_))));
    db.compact().unwrap();
}

#[test]
fn creating_spares_what_is_there_and_opening_creates_nothing() {
    let (folder, path) = place();
    let schema = Schema::new(1, Metric::L2);
    assert!(matches!(Database::open(&path), Err(Error::NotFound { .. })));
    assert!(matches!(Database::open(folder.path()), Err(Error::NotFound { .. })));
    std::fs::write(&path, "mine").unwrap();
    assert!(matches!(Database::create(&path, schema.clone()), Err(Error::AlreadyExists { .. })));
    assert!(matches!(Database::create(folder.path(), schema.clone()), Err(Error::AlreadyExists { .. })));
    assert_eq!(files(folder.path()), [("db".into(), b"mine".into())]);

    let (_folder, path, db) = filled(Metric::L2, &[vec![1.0]]);
    assert!(matches!(db.snapshot(path.join("manifest")), Err(Error::AlreadyExists { .. })));
    drop(db);
    assert!(matches!(Database::create(&path, schema), Err(Error::AlreadyExists { .. })));
    assert_eq!(Database::open(&path).unwrap().len(), 1);
}
