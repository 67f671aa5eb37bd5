use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use knndb::{Key, Metric, Search};

use crate::support::*;

#[test]
fn a_filter_never_makes_the_result_short() {
    let mut all = points(1, 10_000, 20);
    all[..25].iter_mut().for_each(|point| point[0] += 50.0);
    let (_folder, _, db) = filled(Metric::L2, &all);
    let mut transaction = db.begin_write().unwrap();
    (0..25).for_each(|key| transaction.set_payload(key, Some(b"far")).unwrap());
    transaction.commit().unwrap();

    let (queries, ten) = (points(2, 40, 20), Search::new(10));
    let tagged = ten.clone().filter(|_, payload| payload == Some(b"far"));
    for search in [
        tagged.clone(),
        tagged.exact(true),
        ten.clone().among(0..25),
        ten.clone().among((0..25).chain([77_777]).collect::<Vec<u64>>().iter()),
    ] {
        let found = keys(&db.search_with(&queries[0], &search).unwrap());
        assert!(found.len() == 10 && found.iter().all(|&key| key < 25));
    }
    for one_in in [2, 20, 500] {
        let by_key = ten.clone().filter(move |key, _| key.as_integer().unwrap() % one_in == 0);
        for search in [by_key, ten.clone().among((0..10_000).step_by(one_in as usize))] {
            assert!(keys(&db.search_with(&queries[0], &search).unwrap()).iter().all(|key| key % one_in == 0));
            assert!(search_recall(&db, &queries, &search) >= 0.97);
        }
    }
    assert_eq!(db.search_with(&queries[0], &ten.filter(|_, _| false)).unwrap(), []);
}

#[test]
fn each_filter_narrows_the_ones_before() {
    let line: Vec<_> = (0..40).map(|x| vec![x as f32]).collect();
    let (_folder, _, db) = filled(Metric::L2, &line);
    let multiple_of =
        |factor| move |key: &Key, _: Option<&[u8]>| key.as_integer().unwrap().is_multiple_of(factor);
    let search = Search::new(10).among(5..40).filter(multiple_of(2)).among(0..25).filter(multiple_of(3));
    assert_eq!(keys(&db.search_with(&line[0], &search).unwrap()), [6, 12, 18, 24]);
}

#[test]
fn a_radius_finds_all_within_it_and_no_more() {
    let all = points(1, 10_000, 20);
    let (_folder, _, db) = filled(Metric::L2, &all);
    for count in [1, 30, 400, 5000] {
        let exact = db.search_with(&all[7], &Search::new(count).exact(true)).unwrap();
        let radius = exact[count - 1].distance;
        let found = db.search_with(&all[7], &Search::new(usize::MAX).radius(radius)).unwrap();
        assert!(found == exact, "{} of {count}", found.len());
        assert_eq!(db.search_with(&all[7], &Search::new(3).radius(radius)).unwrap(), exact[..count.min(3)]);
    }
    assert_eq!(db.search_with(&all[7], &Search::new(9).radius(-1.0)).unwrap(), []);
}

#[test]
fn a_batch_a_key_and_a_repeat_give_the_answers_of_single_searches() {
    let all = points(1, 3000, 100);
    let (_folder, _, db) = filled(Metric::Cosine, &all);
    let one_by_one: Vec<_> = all[..50].iter().map(|query| db.search(query, 6).unwrap()).collect();
    assert_eq!(db.search_batch(&all[..50], &Search::new(6)).unwrap(), one_by_one);
    assert_eq!(db.search_key(9, &Search::new(5)).unwrap(), one_by_one[9][1..]);
}

#[test]
fn a_batch_with_a_rare_predicate_tests_each_item_about_once() {
    let (_folder, _, db) = filled(Metric::L2, &points(1, 4000, 20));
    let (queries, tests) = (points(2, 100, 20), AtomicUsize::new(0));
    let rare = Search::new(10).filter(|key, _| {
        tests.fetch_add(1, Relaxed);
        key.as_integer().unwrap() % 100 == 7
    });
    let together = db.search_batch(&queries, &rare).unwrap();
    assert!(tests.load(Relaxed) < 4500, "{tests:?}");
    let exact = rare.exact(true);
    assert!(together.into_iter().eq(queries.iter().map(|query| db.search_with(query, &exact).unwrap())));
}
