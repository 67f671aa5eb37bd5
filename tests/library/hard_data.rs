//! Data on which a plain walk goes wrong in silence. Each kind is linked both ways.

use knndb::{Database, Element, Metric, Options, Schema, Search};

use crate::support::*;

fn both_ways(metric: Metric, points: &[Vec<f32>], test: impl Fn(&Database)) {
    for online in [false, true] {
        let (_folder, path) = place();
        let db =
            Options::new().online(online).create(path, Schema::new(points[0].len(), metric.clone())).unwrap();
        insert(&db, 0, points);
        test(&db);
    }
}

/// `noise` around each of `centres` in turn.
fn around(centres: &[Vec<f32>], noise: Points, scale: f32) -> Points {
    let shifted = |(noise, centre): (Vec<f32>, &Vec<f32>)| {
        noise.iter().zip(centre).map(|(x, c)| c + scale * x).collect()
    };
    noise.into_iter().zip(centres.iter().cycle()).map(shifted).collect()
}

/// Rows with a 1 in `ones` random places.
fn sparse(seed: u64, count: usize, width: usize, ones: usize) -> Points {
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut rows = vec![vec![0.0; width]; count];
    for row in &mut rows {
        for _ in 0..ones {
            row[rng.usize(..width)] = 1.0;
        }
    }
    rows
}

#[test]
fn near_duplicates_are_told_apart_from_outside_their_group() {
    let centres = points(1, 8, 64);
    both_ways(Metric::L2, &around(&centres, points(2, 2400, 64), 0.01), |db| {
        let queries = around(&centres, points(3, 80, 64), 0.5);
        assert!(search_recall(db, &queries, &Search::new(10)) >= 0.99);
        assert!(search_recall(db, &queries, &Search::new(10).effort(100)) >= 0.95);
        assert!(graph_recall(db, 10) >= 0.99);
    });
}

#[test]
fn sparse_rows_are_reached_through_their_members() {
    both_ways(Metric::Cosine, &sparse(1, 2500, 1200, 2), |db| {
        let queries = sparse(2, 100, 1200, 2);
        assert!(search_recall(db, &queries, &Search::new(10)) >= 0.99);
        assert!(graph_recall(db, 10) >= 0.99);
        // What is removed, or never committed, must not be offered.
        remove(db, (0..2500).step_by(3));
        let mut transaction = db.begin_write().unwrap();
        (5000..).zip(&queries).for_each(|(key, row)| transaction.insert(key, row).unwrap());
        transaction.remove_matching(&knndb::Filter::field("none").eq(1)).unwrap();
        drop(transaction);
        insert(db, 6000, &sparse(3, 200, 1200, 2));
        assert!(search_recall(db, &queries, &Search::new(10)) >= 0.99);
    });
}

#[test]
fn copies_share_a_node_and_are_found_where_all_distances_tie() {
    let rows = sparse(1, 1200, 400, 2);
    let distinct =
        std::collections::HashSet::<&[u8]>::from_iter(rows.iter().map(|row| bytemuck::cast_slice(row))).len();
    for metric in [Metric::L2, Metric::InnerProduct] {
        let (_folder, path) = place();
        let schema = Schema::new(400, metric.clone()).insert_effort(1).propagation_depth(0);
        let db = Database::create(&path, schema).unwrap();
        insert(&db, 0, &rows);
        db.compact().unwrap();
        insert(&db, 2000, &rows);
        assert_eq!(db.stats().unwrap().distinct_vectors, distinct as u64);
        // Enough queries for the fingerprints to be cached, with more nodes coming after that.
        for more in sparse(2, 40, 400, 3).iter().chain(&rows).filter(|_| metric == Metric::L2) {
            if db.search_with(more, &Search::new(1).effort(1)).unwrap()[0].distance > 0.0 {
                assert!(!rows.contains(more));
                insert(&db, 10_000 + db.len(), std::slice::from_ref(more));
                assert_eq!(db.search_with(more, &Search::new(1).effort(1)).unwrap()[0].distance, 0.0);
            }
        }
        remove(&db, (0..1200).chain(2000..3100));
        assert_eq!(Database::check(&path).unwrap().problems, []);
    }
}

#[test]
fn sparse_bits_find_their_neighbours() {
    let (_folder, path) = place();
    let db = Database::create(path, Schema::new(1024, Metric::Hamming).element(Element::Bits)).unwrap();
    let mut transaction = db.begin_write().unwrap();
    for (key, row) in (0..).zip(sparse(1, 1500, 1024, 4)) {
        let bytes: Vec<u8> =
            row.chunks(8).map(|bits| bits.iter().fold(0, |byte, &bit| byte << 1 | bit as u8)).collect();
        transaction.insert(key, bytes).unwrap();
    }
    transaction.commit().unwrap();
    assert_all_findable(&db);
    let recall = db.recall(200).unwrap();
    assert!(recall.graph >= 0.99 && recall.search >= 0.99, "{recall:?}");
}

#[test]
fn inner_product_answers_queries_that_are_unlike_the_items() {
    both_ways(Metric::InnerProduct, &around(&[vec![3.0; 32]], points(1, 2500, 32), 1.0), |db| {
        assert!(search_recall(db, &points(2, 100, 32), &Search::new(10)) >= 0.98);
    });
}

#[test]
fn a_radius_finds_what_exact_search_finds() {
    let (_folder, _, db) = filled(Metric::L2, &points(1, 12_000, 96));
    let (within, mut found) = (Search::new(usize::MAX).radius(11.2), 0);
    for query in points(2, 60, 96) {
        let hits = db.search_with(&query, &within).unwrap();
        assert_eq!(hits, db.search_with(&query, &within.clone().exact(true)).unwrap());
        found += hits.len();
    }
    assert!(found > 600, "{found}");
}

#[test]
fn effort_follows_the_data_unless_it_is_fixed() {
    let cost_and_recall = |dimensions, search: &Search| {
        let (_folder, _, db) = filled(Metric::L2, &points(1, 16_000, dimensions));
        let (queries, before) = (points(2, 100, dimensions), db.stats().unwrap().distance_computations);
        db.search_batch(&queries, search).unwrap();
        (db.stats().unwrap().distance_computations - before, search_recall(&db, &queries, search))
    };
    let (adaptive, fixed) = (Search::new(10), Search::new(10).effort(100));
    assert_eq!(cost_and_recall(5, &adaptive), cost_and_recall(5, &fixed));
    let (adaptive, fixed) = (cost_and_recall(100, &adaptive), cost_and_recall(100, &fixed));
    assert!(adaptive.1 >= 0.98 && fixed.1 < 0.97, "{adaptive:?} {fixed:?}");

    let graph_recall_at = |effort| {
        let (_folder, path) = place();
        let schema = Schema::new(100, Metric::L2).neighbors(20).insert_effort(effort);
        let db = Options::new().online(true).create(path, schema).unwrap();
        insert(&db, 0, &points(1, 6000, 100));
        graph_recall(&db, 10)
    };
    let (adaptive, fixed) = (graph_recall_at(56), graph_recall_at(55));
    assert!(adaptive >= 0.98 && fixed < 0.97, "{adaptive} {fixed}");
}

#[test]
fn many_small_removals_leave_the_far_ends_of_the_lists_true() {
    let (_folder, path) = place();
    let db = Options::new().sync_commits(false).create(path, Schema::new(12, Metric::L2)).unwrap();
    insert(&db, 0, &points(1, 5000, 12));
    for first in (0..5000).step_by(8) {
        remove(&db, (first..first + 8).step_by(2));
    }
    let recall = graph_recall(&db, 40);
    assert!(recall >= 0.98, "{recall}");
}
