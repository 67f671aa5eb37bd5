//! Large transactions, which are linked in dense blocks, and large batches of queries.

use knndb::{Database, Element, Filter, Hit, Metric, Options, Schema, Search, SimulatedDisk, Vector};

use crate::support::*;

fn whole_graph(db: &Database) -> Vec<Vec<Hit>> {
    db.keys().map(|key| db.neighbors(key.unwrap()).unwrap()).collect()
}

fn assert_true(db: &Database, path: &std::path::Path) {
    let (recall, schema) = (db.recall(200).unwrap(), db.schema());
    assert!(recall.graph >= 0.99 && recall.search >= 0.98, "{schema:?}: {recall:?}");
    assert_eq!(Database::check(path).unwrap().problems, []);
}

fn vector_of(element: Element, point: &[f32]) -> Vector<'static> {
    let scaled = |offset: f32| point.iter().map(|x| (x * 30.0).round() + offset).collect::<Vec<_>>().into();
    match element {
        Element::Bits => point
            .iter()
            .map(|x| 0xFFu16.wrapping_shl((x * 2.0 + 4.0).clamp(0.0, 8.0) as u32) as u8)
            .collect::<Vec<_>>()
            .into(),
        Element::U8 => scaled(128.0),
        _ => scaled(0.0),
    }
}

#[test]
fn every_element_type_and_metric_gets_a_true_graph_and_exact_batches() {
    let dense = [Element::F32, Element::F16, Element::U8, Element::I8];
    let metrics = [Metric::L2, Metric::Cosine, Metric::InnerProduct];
    let kinds = dense.into_iter().flat_map(|element| metrics.clone().map(|metric| (element, metric)));
    for (element, metric) in kinds.chain([(Element::Bits, Metric::Hamming)]) {
        let (_folder, path) = place();
        let dimensions = if element == Element::Bits { 8 * 19 } else { 19 };
        let db =
            Database::create(&path, Schema::new(dimensions, metric).element(element).neighbors(20)).unwrap();
        let mut transaction = db.begin_write().unwrap();
        for (key, point) in (0..).zip(points(1, 3000, 19)) {
            transaction.insert(key, vector_of(element, &point)).unwrap();
        }
        transaction.commit().unwrap();
        assert_true(&db, &path);

        remove(&db, (0..3000).step_by(50));
        let queries: Vec<_> = points(2, 40, 19).iter().map(|point| vector_of(element, point)).collect();
        let radius = db.search(&queries[0], 30).unwrap()[29].distance;
        for search in [Search::new(1), Search::new(300), Search::new(usize::MAX).radius(radius)] {
            let search = search.exact(true);
            let one_by_one: Vec<_> =
                queries.iter().map(|query| db.search_with(query, &search).unwrap()).collect();
            assert!(db.search_batch(&queries, &search).unwrap() == one_by_one, "{element} {search:?}");
        }
    }
}

#[test]
fn blocks_are_chosen_by_size_and_give_one_graph_on_any_number_of_threads() {
    let all = points(1, 14_000, 10);
    let build = |options: Options, count: usize| {
        let (_folder, path) = place();
        let db = options.create(&path, Schema::new(10, Metric::L2).neighbors(20)).unwrap();
        // The second part is linked with the first in blocks, and the third goes on from that graph online.
        for (first, end) in [(0, count / 2), (count / 2, count - 100), (count - 100, count)] {
            insert(&db, first as u64, &all[first..end]);
        }
        assert_true(&db, &path);
        (whole_graph(&db), db.stats().unwrap().distance_computations)
    };
    assert!(build(Options::new().threads(1), 14_000) == build(Options::new().threads(3), 14_000));
    assert!(build(Options::new(), 600) == build(Options::new().online(true), 600));
    assert!(build(Options::new(), 3000).1 != build(Options::new().online(true), 3000).1);
}

/// At this effort a node meets only eight cells. Each half of the rows is enough to make level 1 anew too,
/// and the three clusters lie so far apart that no list joins them and one origin cannot serve for their codes.
#[test]
fn introductions_find_what_the_cells_miss_and_entry_levels_in_blocks_lead_to_every_cluster() {
    let mut all = points(1, 30_000, 16);
    for (number, point) in all.iter_mut().enumerate() {
        point[number % 3] += 1e4;
    }
    let (_folder, path) = place();
    let db = Database::create(&path, Schema::new(16, Metric::L2).neighbors(20).insert_effort(2)).unwrap();
    for first in [0, 15_000] {
        insert(&db, first as u64, &all[first..first + 15_000]);
        assert_true(&db, &path);
    }
    remove(&db, (0..30_000).step_by(60));
    assert_true(&db, &path);
}

#[test]
fn a_large_batch_gives_the_answers_of_single_queries_in_their_order() {
    let (_folder, path) = place();
    let db = Options::new().threads(3).create(&path, Schema::new(24, Metric::L2).neighbors(10)).unwrap();
    insert(&db, 0, &points(1, 3000, 24));
    let queries = points(2, 150, 24);
    for search in [Search::new(10), Search::new(3).effort(3), Search::new(2000), Search::new(0)] {
        let one_by_one: Vec<_> =
            queries.iter().map(|query| db.search_with(query, &search).unwrap()).collect();
        assert!(db.search_batch(&queries, &search).unwrap() == one_by_one, "{search:?}");
    }
}

#[test]
fn rows_that_wait_for_their_blocks_may_be_replaced_removed_and_copied() {
    let (_folder, path) = place();
    let db = Database::create(&path, Schema::new(8, Metric::L2)).unwrap();
    let all = points(1, 5000, 8);
    insert(&db, 0, &all[..1000]);
    let mut transaction = db.begin_write().unwrap();
    (1000..).zip(&all[1000..4000]).for_each(|(key, point)| transaction.insert(key, point).unwrap());
    // This applies the queue.
    assert_eq!(transaction.remove_matching(&Filter::field("none").eq(1)).unwrap(), 0);
    (500..1500).for_each(|key| assert!(transaction.remove(key).unwrap()));
    (2000..).zip(&all[4000..]).for_each(|(key, point)| transaction.insert(key, point).unwrap());
    transaction.insert(9000, &all[3500]).unwrap();
    transaction.commit().unwrap();
    assert_eq!((db.len(), db.stats().unwrap().distinct_vectors), (3001, 3000));
    assert_eq!(keys(&db.neighbors(9000).unwrap()[..1]), [3500]);
    assert_true(&db, &path);
}

#[test]
fn a_transaction_past_the_budget_goes_on_online() {
    let (_folder, path) = place();
    let db = Options::new().memory(16 << 20).create(&path, Schema::new(6, Metric::L2).neighbors(20)).unwrap();
    insert(&db, 0, &points(1, 20_000, 6));
    assert!(db.stats().unwrap().memory_bytes <= 16 << 20);
    assert_true(&db, &path);
}

#[test]
fn clusters_that_no_list_joins_are_bridged_and_lists_may_be_longer_than_cells() {
    let mut all = points(1, 3000, 4);
    for (number, point) in all.iter_mut().enumerate() {
        point[number % 3] += 1e4 * (number % 5) as f32;
    }
    for neighbors in [1, 500] {
        let (_folder, path) = place();
        let db = Database::create(&path, Schema::new(4, Metric::L2).neighbors(neighbors).insert_effort(2))
            .unwrap();
        insert(&db, 0, &all);
        assert_true(&db, &path);
    }
}

/// On the simulated disk a few rows make a large transaction.
#[test]
fn a_power_cut_during_an_import_in_blocks_loses_nothing_that_was_acknowledged() {
    let all = points(1, 240, 20);
    let import = |online| {
        let disk = SimulatedDisk::new().unwrap();
        let options = Options::new().online(online).simulated_disk(&disk);
        let db = options.create(disk.path().join("db"), Schema::new(20, Metric::L2).neighbors(5)).unwrap();
        for first in [0, 120] {
            insert(&db, first as u64, &all[first..first + 120]);
            disk.mark(first as u64 + 120);
        }
        let distances = db.stats().unwrap().distance_computations;
        db.close().unwrap();
        (disk, distances)
    };
    let (disk, distances) = import(false);
    assert_ne!(distances, import(true).1);
    for (seed, moment) in (0..).zip(disk.moments()) {
        let after = moment.power_cut(seed).unwrap();
        let (options, path) = (Options::new().simulated_disk(&after), after.path().join("db"));
        let db = options.open_or_create(&path, Schema::new(20, Metric::L2).neighbors(5)).unwrap();
        assert!([moment.mark(), moment.mark() + 120].contains(&db.len()), "{moment}");
        assert!(items(&db).iter().zip(&all).all(|(item, point)| item.vector == point.into()), "{moment}");
        db.close().unwrap();
        assert_eq!(options.check(&path).unwrap().problems, [], "{moment}");
    }
}
