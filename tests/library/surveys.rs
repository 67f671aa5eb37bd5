//! The whole graph, duplicates and sampled recall.

use knndb::{Database, Error, Key, Metric, Options, Schema, Search};

use crate::support::*;

#[test]
fn the_whole_graph_has_each_items_first_neighbours() {
    // Coarse points tie and repeat. The budget makes for several passes.
    let all: Points =
        points(1, 4000, 4).iter().map(|point| point.iter().map(|x| (x * 2.0).round()).collect()).collect();
    for metric in [Metric::L2, Metric::InnerProduct] {
        let (_folder, path) = place();
        let db = Options::new().memory(4 << 20).create(path, Schema::new(4, metric)).unwrap();
        assert_eq!(db.graph(5).unwrap().count(), 0);
        insert(&db, 0, &all[..3]);
        assert_eq!(db.graph(5).unwrap().width(), 2);
        insert(&db, 0, &all);
        remove(&db, (0..4000).step_by(7));
        for k in [0, 3, 1000] {
            let (view, graph) = (db.view(), db.graph(k).unwrap());
            let rows = graph.keys().to_vec();
            assert!(rows.iter().cloned().eq(db.keys().map(Result::unwrap)) && graph.width() == k.min(40));
            insert(&db, 5000 + k as u64, &all[..1]);
            let mut count = 0;
            for (key, edges) in rows.iter().zip(graph) {
                let found = edges.unwrap().into_iter().map(|edge| (rows[edge.row].clone(), edge.distance));
                assert!(
                    found.eq(view
                        .neighbors(key)
                        .unwrap()
                        .into_iter()
                        .take(k)
                        .map(|hit| (hit.key, hit.distance)))
                );
                count += 1;
            }
            assert_eq!(count, rows.len());
        }
    }
}

/// By an exact search from each item.
fn groups_within(db: &Database, radius: f32) -> Vec<Vec<Key>> {
    let (mut left, mut groups) =
        (std::collections::BTreeSet::from_iter(db.keys().map(Result::unwrap)), Vec::new());
    while let Some(first) = left.pop_first() {
        let (mut group, mut next) = (vec![first], 0);
        while let Some(key) = group.get(next) {
            let hits = db.search_key(key, &Search::new(usize::MAX).radius(radius).exact(true)).unwrap();
            group.extend(hits.into_iter().map(|hit| hit.key).filter(|key| left.remove(key)));
            next += 1;
        }
        group.sort();
        groups.push(group);
    }
    groups.retain(|group| group.len() > 1);
    groups.sort_by(|a, b| b.len().cmp(&a.len()).then(a.cmp(b)));
    groups
}

#[test]
fn duplicates_are_the_groups_that_an_exact_comparison_gives() {
    // Each group is a chain of clumps that are larger than k, or a few items, or copies.
    let (mut all, noise) = (points(1, 600, 16), points(2, 1000, 16));
    let mut noise = noise.iter();
    for (centre, size, clumps) in [(0, 600, 12), (1, 200, 4), (2, 5, 1), (3, 1, 1)] {
        for member in 0..size {
            let mut point: Vec<f32> =
                all[centre].iter().zip(noise.next().unwrap()).map(|(c, x)| c + 0.004 * x).collect();
            point[member % clumps] += 0.1;
            all.push(point);
        }
    }
    all.extend([all[10].clone(), all[10].clone(), all[600].clone()]);
    let unit = |point: &Vec<f32>| {
        point.iter().map(|x| x / point.iter().map(|x| x * x).sum::<f32>().sqrt()).collect()
    };
    let units: Points = all.iter().map(unit).collect();
    for (metric, points, radii) in [
        (Metric::L2, &all, [-1.0, 0.0, 0.05, 0.125, 0.2]),
        (Metric::Cosine, &all, [0.0, 1e-4, 4e-4, 5e-4, 1e-3]),
        (Metric::InnerProduct, &units, [-2.0, -0.9999, -0.9996, -0.9995, -0.999]),
    ] {
        let (_folder, path) = place();
        let db = Database::create(path, Schema::new(16, metric.clone()).neighbors(20)).unwrap();
        insert(&db, 0, points);
        remove(&db, [605, 11]);
        for radius in radii {
            assert!(db.duplicates(radius).unwrap() == groups_within(&db, radius), "{metric} {radius}");
        }
        assert!(db.duplicates(radii[4]).unwrap()[0].len() >= 600);
        assert!(matches!(db.duplicates(f32::NAN), Err(Error::InvalidSettings(_))));
    }
}

#[test]
fn sampled_recall_is_what_new_queries_get() {
    let (_folder, path) = place();
    let schema = Schema::new(64, Metric::L2).neighbors(20).insert_effort(20).propagation_depth(0);
    let db = Options::new().online(true).create(path, schema).unwrap();
    assert_eq!(
        db.recall(10).map(|recall| (recall.samples, recall.graph, recall.search)).unwrap(),
        (0, 1.0, 1.0)
    );
    insert(&db, 0, &points(1, 5000, 64));
    let hurried = Search::new(10).effort(12);
    let (sampled, search, graph) = (
        db.recall_with(400, &hurried).unwrap(),
        search_recall(&db, &points(2, 400, 64), &hurried),
        graph_recall(&db, 10),
    );
    assert!(search < 0.8 && (sampled.search - search).abs() < 0.08, "{sampled:?} {search}");
    assert!(graph < 0.9 && (sampled.graph - graph).abs() < 0.05, "{sampled:?} {graph}");
    assert_eq!((sampled.samples, db.recall(0).unwrap().samples), (400, 0));
}
