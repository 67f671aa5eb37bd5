//! The ways in which graph indexes are known to go wrong.

use std::collections::HashSet;

use knndb::{Database, Metric, Schema, Search};

use crate::support::*;

fn islands(count: usize, size: usize, seed: u64) -> Points {
    let (centres, noise) = (points(1, count, 32), points(seed, count * size, 32));
    noise
        .iter()
        .enumerate()
        .map(|(row, noise)| {
            noise.iter().zip(&centres[row / size]).map(|(x, centre)| x + 20.0 * centre).collect()
        })
        .collect()
}

#[test]
fn islands_keep_their_recall_in_any_order_and_after_whole_ones_go() {
    for (seed, shuffle, batch, online) in [
        (10, true, 12_000, true),
        (11, true, 100, true),
        (12, false, 12_000, true),
        (20, false, 12_000, true),
        (13, false, 7, true),
        (14, true, 12_000, false),
        (15, false, 3000, false),
    ] {
        let mut points = islands(200, 60, seed);
        if shuffle {
            fastrand::Rng::with_seed(seed).shuffle(&mut points);
        }
        let (_folder, path) = place();
        let options = knndb::Options::new().sync_commits(false).online(online);
        let db = options.create(path, Schema::new(32, Metric::L2)).unwrap();
        (0..).step_by(batch).zip(points.chunks(batch)).for_each(|(first, points)| insert(&db, first, points));
        assert!(graph_recall(&db, 10) >= 0.99);
        assert!(search_recall(&db, &islands(200, 1, 3), &Search::new(10)) >= 0.97);
        assert_all_findable(&db);
        if batch == 7 {
            remove(&db, (0..12_000).filter(|key| key / 60 % 4 != 0));
            assert!(graph_recall(&db, 40) >= 0.99);
            assert_all_findable(&db);
        }
    }
}

#[test]
fn outliers_are_findable() {
    for close in [100, 3000] {
        let mut all = points(1, close, 24);
        all.extend(
            points(2, close / 100, 24).iter().map(|point| point.iter().map(|x| x * 1e4).collect::<Vec<_>>()),
        );
        let (_folder, _, db) = filled(Metric::L2, &all);
        assert_all_findable(&db);
        assert_eq!(db.search(&all[0], all.len()).unwrap().len(), all.len());
    }
}

#[test]
fn copies_share_a_node_and_spoil_nothing() {
    let (copy, others) = (vec![0.01; 16], points(1, 5000, 16));
    let (_folder, _, db) = filled(Metric::L2, &vec![copy.clone(); 120]);
    for (round, others) in (0..).zip(others.chunks(500)) {
        insert(&db, 10_000 + 500 * round, others);
        insert(&db, 120 + 88 * round, &vec![copy.clone(); 88]);
    }
    assert_eq!((db.len(), db.stats().unwrap().distinct_vectors), (6000, 5001));
    assert_eq!(keys(&db.search(&copy, 1000).unwrap()), Vec::from_iter(0..1000));
    assert_eq!(keys(&db.neighbors(3).unwrap()), Vec::from_iter((0..41).filter(|&key| key != 3)));
    assert!(
        graph_recall(&db, 10) >= 0.99 && search_recall(&db, &points(2, 100, 16), &Search::new(10)) >= 0.97
    );
    assert_all_findable(&db);

    remove(&db, 0..999);
    assert_eq!(keys(&db.search(&copy, 1).unwrap()), [999]);
}

#[test]
fn distinct_vectors_at_distance_zero_grow_no_list_without_bound() {
    let mut all: Points = (1..=1500).map(|length| [vec![length as f32], vec![0.0; 19]].concat()).collect();
    all.extend(points(1, 1500, 20));
    let (_folder, _, db) = filled(Metric::Cosine, &all);
    assert!((0..1500).step_by(25).all(|key| db.reverse_neighbors(key).unwrap().len() < 400));
    assert!(graph_recall(&db, 10) >= 0.99);
    assert_all_findable(&db);
}

/// Under cosine the crowd is one point, and its distances from a query differ only by rounding.
#[test]
fn a_crowd_of_ties_does_not_keep_a_search_from_the_nodes_beyond_it() {
    for seed in 2..8 {
        let others = points(seed, 1500, 20);
        let mut all: Points =
            (1..=1500).map(|length| [vec![length as f32], vec![0.0; 19]].concat()).collect();
        all.extend_from_slice(&others);
        let (_folder, _, db) = filled(Metric::Cosine, &all);
        for (key, mut point) in (1500..).zip(others) {
            point[0] += 1e-4;
            assert_eq!(keys(&db.search(&point, 1).unwrap()), [key], "seed {seed}");
        }
    }
}

#[test]
fn nothing_is_lost_after_churn() {
    let (_folder, path, db) = filled(Metric::L2, &points(1, 4000, 20));
    remove(&db, (0..4000).step_by(2));
    let mut transaction = db.begin_write().unwrap();
    (1..4000)
        .step_by(6)
        .zip(points(2, 667, 20))
        .for_each(|(key, point)| transaction.insert(key, point).unwrap());
    transaction.commit().unwrap();
    drop(db);

    let db = Database::open(&path).unwrap();
    assert_all_findable(&db);
    assert!(graph_recall(&db, 10) >= 0.99 && graph_recall(&db, 40) >= 0.97);
    assert!((1..4000).step_by(2).all(|key| keys(&db.neighbors(key).unwrap()).iter().all(|key| key % 2 == 1)));
}

#[test]
fn the_entry_point_may_go() {
    let values = [vec![1.0], vec![2.0], vec![4.0]];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let (_folder, _, db) = filled(Metric::L2, &values);
        for key in order {
            remove(&db, [key]);
            insert(&db, key, &values[key as usize..][..1]);
            assert_eq!(
                (keys(&db.search(&[0.0f32], 3).unwrap()), keys(&db.neighbors(2).unwrap())),
                (vec![0, 1, 2], vec![1, 0])
            );
        }
    }
    let points = points(1, 1000, 4);
    let (_folder, _, db) = filled(Metric::L2, &points);
    remove(&db, 0..1000);
    assert_eq!(db.search(&points[0], 5).unwrap(), []);
    insert(&db, 0, &points);
    assert_all_findable(&db);
}

#[test]
fn results_are_never_short_and_never_repeat() {
    let points = points(1, 3000, 20);
    let (_folder, _, db) = filled(Metric::L2, &points);
    remove(&db, keys(&db.search(&points[0], 200).unwrap()));
    for (k, effort) in
        [0, 60, 2800, 2801, usize::MAX].into_iter().flat_map(|k| [(k, 0), (k, 64), (k, usize::MAX)])
    {
        let found = keys(&db.search_with(&points[0], &Search::new(k).effort(effort)).unwrap());
        assert_eq!((found.len(), HashSet::<u64>::from_iter(found).len()), (k.min(2800), k.min(2800)));
    }

    let (_folder, path) = place();
    let db = Database::create(path, Schema::new(20, Metric::L2).neighbors(30)).unwrap();
    insert(&db, 0, &points[..100]);
    assert!((0..100).all(|key| {
        HashSet::<u64>::from_iter(keys(&db.neighbors(key).unwrap()).into_iter().chain([key])).len() == 31
    }));
}

#[test]
fn inner_product_copes_with_norms_from_a_tenth_to_a_hundred() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut scaled = |points: Points| -> Points {
        let scale = |point: &Vec<f32>, factor: f32| point.iter().map(|x| x * factor / 24f32.sqrt()).collect();
        points.iter().map(|point| scale(point, 0.1 * 1000f32.powf(rng.f32()))).collect()
    };
    let (_folder, _, db) = filled(Metric::InnerProduct, &scaled(points(1, 8000, 24)));
    assert!(graph_recall(&db, 10) >= 0.99);
    assert!(search_recall(&db, &scaled(points(2, 200, 24)), &Search::new(10)) >= 0.97);
}
