use std::collections::BTreeMap;

use knndb::{Database, Error, Key, Metric, Options, Schema, Search};

use crate::support::*;

#[test]
fn what_recovery_found_survives_compaction_and_reopening() {
    let (_folder, path, db) = filled(Metric::L2, &points(1, 500, 8));
    remove(&db, 0..100);
    let (_folder, killed) = lay_out(&files(&path));
    Database::open(&killed).unwrap().compact().unwrap();
    assert_eq!(items(&Database::open(&killed).unwrap()), items(&db));
}

#[test]
fn compaction_returns_the_space_of_removed_items() {
    let points = points(1, 10_000, 32);
    let (_folder, path, db) = filled(Metric::L2, &points);
    remove(&db, 2000..3000);
    assert_eq!(db.stats().unwrap().reclaimable_bytes, 1000 * (32 * 4 + 4));
    remove(&db, 3000..10_000);
    db.compact().unwrap();
    let (_folder, fresh_path, fresh) = filled(Metric::L2, &points[..2000]);
    fresh.compact().unwrap();
    assert!(size(&path) * 100 <= size(&fresh_path) * 115, "{} and {}", size(&path), size(&fresh_path));
    assert_eq!(db.stats().unwrap().files.iter().map(|(_, bytes)| bytes).sum::<u64>(), size(&path));
}

#[test]
fn a_checkpoint_keeps_runs_of_new_keys_between_old_ones_and_removals_among_them() {
    let (_folder, path) = place();
    let db = Database::create(&path, Schema::new(1, Metric::L2)).unwrap();
    let mut expected = BTreeMap::new();
    for (round, step, removed) in [(1u8, 500, 1000u64), (2, 1, 1300), (3, 7, 14)] {
        let mut transaction = db.begin_write().unwrap();
        for key in (0..2000u64).step_by(step) {
            // Long enough that a run takes several steps.
            let payload = vec![round; 1000 + key as usize];
            transaction.insert_with_payload(key, &[key as f32], &payload).unwrap();
            expected.insert(Key::from(key), Some(payload));
        }
        transaction.commit().unwrap();
        remove(&db, [removed]);
        expected.remove(&Key::from(removed));
        db.checkpoint().unwrap();
        assert!(db.iter().map(Result::unwrap).map(|item| (item.key, item.payload)).eq(expected.clone()));
    }
    db.close().unwrap();
    assert_eq!(Database::check(&path).unwrap().problems, []);
}

#[test]
fn removing_all_and_refilling_keeps_size_and_work_level() {
    let (_folder, path, db) = filled(Metric::L2, &points(0, 600, 20));
    drop(db);
    let mut figures = Vec::new();
    for round in 1..=50 {
        let db = Database::open(&path).unwrap();
        remove(&db, 0..600);
        insert(&db, 0, &points(round, 600, 20));
        let before = db.stats().unwrap().distance_computations;
        db.search_batch(points(99, 20, 20), &Search::new(5).effort(16)).unwrap();
        let distances = db.stats().unwrap().distance_computations - before;
        db.close().unwrap();
        figures.push((size(&path), distances));
    }
    // The tables may be twice their packed size between compactions.
    assert!(
        figures.iter().all(|&(size, distances)| size < 3 * figures[0].0 && distances < figures[0].1 * 5 / 4),
        "{figures:?}"
    );
}

#[test]
fn many_small_commits_keep_the_log_and_the_memory_bounded() {
    let (_folder, path) = place();
    let db = Options::new()
        .memory(4 << 20)
        .sync_commits(false)
        .create(&path, Schema::new(20, Metric::L2))
        .unwrap();
    for (key, point) in (0..).zip(points(1, 10_000, 20)) {
        insert(&db, key, std::slice::from_ref(&point));
        if key % 100 == 0 {
            assert_eq!(keys(&db.search(&point, 1).unwrap()), [key]);
            let stats = db.stats().unwrap();
            assert!(stats.memory_bytes <= 4 << 20 && stats.log_backlog_bytes <= 16 << 20, "{stats:?}");
        }
    }
    assert!(graph_recall(&db, 10) >= 0.99);
}

#[test]
fn a_transaction_whose_keys_outgrow_the_budget_is_refused_and_undone() {
    let (_folder, path) = place();
    let db = Options::new()
        .memory(4 << 20)
        .create(&path, Schema::new(1, Metric::L2).key_kind(knndb::KeyKind::Text))
        .unwrap();
    let mut transaction = db.begin_write().unwrap();
    let refusal =
        (0..10_000).find_map(|number| transaction.insert(format!("{number:4000}"), &[0.0f32]).err());
    assert!(matches!(refusal, Some(Error::TransactionTooLarge { .. })));
    assert!(matches!(transaction.commit(), Err(Error::Misuse(_))));

    let mut transaction = db.begin_write().unwrap();
    transaction.insert("small", &[0.0f32]).unwrap();
    transaction.commit().unwrap();
    assert_eq!(db.len(), 1);
}

#[test]
fn the_tables_shrink_by_themselves_after_a_long_read() {
    let churn = |db: &Database, rounds: std::ops::Range<u64>| {
        for round in rounds {
            insert(db, round * 30, &points(round, 30, 8));
            db.checkpoint().unwrap();
        }
    };
    let [(_plain, plain_path, plain), (_held, held_path, held)] =
        [(); 2].map(|()| filled(Metric::L2, &points(0, 6000, 8)));
    churn(&plain, 1..16);
    let view = held.view();
    let before = view.neighbors(7).unwrap();
    churn(&held, 1..13);
    assert_eq!(view.neighbors(7).unwrap(), before);
    drop(view);
    churn(&held, 13..16);
    eventually("the space", || size(&held_path) <= 2 * size(&plain_path));
}

#[test]
fn dropped_payloads_count_as_waste_and_their_space_comes_back() {
    const PAYLOAD: usize = 200 << 10;
    let (_folder, path, db) = filled(Metric::L2, &points(0, 500, 8));
    let set = |keys: std::ops::Range<u64>, payload: Option<&[u8]>| {
        let mut transaction = db.begin_write().unwrap();
        keys.for_each(|key| transaction.set_payload(key, payload).unwrap());
        transaction.commit().unwrap();
    };
    set(0..120, Some(&[7; PAYLOAD]));
    db.compact().unwrap();
    set(0..5, None);
    remove(&db, 5..10);
    assert_eq!(db.stats().unwrap().reclaimable_bytes, 10 * PAYLOAD as u64 + 5 * (8 * 4 + 4));
    db.checkpoint().unwrap();
    assert!(db.stats().unwrap().reclaimable_bytes >= 10 * PAYLOAD as u64);
    set(10..120, None);
    eventually("the space", || size(&path) < 2 << 20);
}
