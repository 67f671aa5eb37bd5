//! The search file makes searches quick from the first, and never changes an answer.

use std::path::Path;

use knndb::{Database, Hit, Key, KeyKind, Metric, Options, Schema, Search, View};

use crate::support::*;

const ITEMS: usize = 2500;
const FILE: &str = "search.1";

fn answers(view: &View<'_>, queries: &[Vec<f32>]) -> Vec<Vec<Hit>> {
    // So little effort leaves any wrong edge or code its chance to show.
    queries.iter().map(|query| view.search_with(query, &Search::new(10).effort(10)).unwrap()).collect()
}

fn answers_without_the_file(path: &Path, queries: &[Vec<f32>]) -> Vec<Vec<Hit>> {
    let others: Vec<_> = files(path).into_iter().filter(|(name, _)| !name.starts_with("search")).collect();
    let (_folder, copy) = lay_out(&others);
    answers(&reader(&copy).view(), queries)
}

fn contents(path: &Path) -> Vec<u8> {
    std::fs::read(path.join(FILE)).unwrap()
}

#[test]
fn searches_read_the_file_in_place_of_the_tables_and_give_the_same_answers() {
    let long = |number: usize| Key::from(format!("{number:é>0$}", number % 8));
    for (metric, dimensions, key_kind) in [
        (Metric::L2, 128, KeyKind::Integer),
        (Metric::Cosine, 100, KeyKind::Text),
        (Metric::InnerProduct, 70, KeyKind::Integer),
        (Metric::L1, 5, KeyKind::Integer),
    ] {
        let ((_folder, path), rows) = (place(), points(1, ITEMS, dimensions));
        let db = Database::create(&path, Schema::new(dimensions, metric).neighbors(12).key_kind(key_kind))
            .unwrap();
        let mut transaction = db.begin_write().unwrap();
        for (number, row) in rows.iter().chain(&rows[..100]).enumerate() {
            let key =
                if key_kind == KeyKind::Text { long(number) } else { Key::from(u64::MAX - number as u64) };
            transaction.insert(key, row).unwrap();
        }
        transaction.commit().unwrap();
        db.close().unwrap();
        let queries = [&points(2, 100, dimensions), &rows[..20]].concat();
        assert!(path.join(FILE).exists());
        assert_eq!(answers(&reader(&path).view(), &queries), answers_without_the_file(&path, &queries));
        let frugal = Options::new().read_only(true).memory(4 << 20).open(&path).unwrap();
        assert_eq!(answers(&frugal.view(), &queries), answers_without_the_file(&path, &queries));
    }
}

#[test]
fn changes_show_through_the_file_until_enough_have_it_written_anew() {
    let (rows, queries) = (points(1, ITEMS + 400, 20), points(2, 200, 20));
    let (_folder, path) = place();
    let mut db = Database::create(&path, Schema::new(20, Metric::L2).neighbors(8)).unwrap();
    insert(&db, 0, &rows[..ITEMS]);
    db.checkpoint().unwrap();
    let (first_file, follower) = (contents(&path), reader(&path));
    let first_view = follower.view();
    let first_answers = answers(&first_view, &queries);

    for round in 0..4 {
        // A new node, a second item for an old one, and a removal: each where a query leads.
        let nearest = |query: usize| db.search(&queries[query], 1).unwrap()[0].key.clone();
        let (copied, removed) = (db.get(nearest(10 + round)).unwrap().unwrap(), nearest(20 + round));
        let mut transaction = db.begin_write().unwrap();
        transaction.insert(9000 + round as u64, &queries[round]).unwrap();
        transaction.insert(9100 + round as u64, &copied.vector).unwrap();
        transaction.remove(removed).unwrap();
        transaction.commit().unwrap();

        let expected = answers_without_the_file(&path, &queries);
        assert_ne!(expected, first_answers);
        for stage in ["in the log", "in the tables"] {
            assert_eq!(answers(&db.view(), &queries), expected, "{stage}");
            assert_eq!(answers(&reader(&path).view(), &queries), expected, "{stage}");
            assert!(round == 1 || answers(&follower.view(), &queries) == expected, "{stage}");
            db.checkpoint().unwrap();
        }
        if round == 2 {
            db.close().unwrap();
            db = Database::open(&path).unwrap();
        }
    }
    assert!(contents(&path) == first_file, "a few changes had it written anew");
    assert_eq!(Database::check(&path).unwrap().problems, []);

    insert(&db, ITEMS as u64, &rows[ITEMS..]);
    db.close().unwrap();
    assert!(contents(&path) != first_file);
    let expected = answers_without_the_file(&path, &queries);
    assert_eq!(answers(&follower.view(), &queries), expected);
    assert_eq!(answers(&first_view, &queries), first_answers);

    // A crash may undo the renaming.
    std::fs::remove_file(path.join(FILE)).unwrap();
    std::fs::write(path.join(FILE), first_file).unwrap();
    assert_eq!(answers(&reader(&path).view(), &queries), expected);
    assert_eq!(Database::check(&path).unwrap().problems, []);
}

#[test]
fn a_damaged_file_is_reported_and_passed_over_and_the_next_writer_replaces_it() {
    let rows = points(1, ITEMS, 64);
    let (_folder, path, db) = filled(Metric::L2, &rows);
    db.close().unwrap();
    let (intact, queries) = (contents(&path), points(2, 300, 64));
    let expected = answers_without_the_file(&path, &queries);

    let (length, rows_end) = (intact.len(), 8192 + ITEMS * 256);
    let garbled = |start: usize, count: usize| {
        let mut bytes = intact.clone();
        bytes[start..start + count].iter_mut().for_each(|byte| *byte ^= 0x55);
        bytes
    };
    let cases = [
        ("header", garbled(9, 1)),
        ("description", garbled(4097, 1)),
        ("rows", garbled(8192 + 1000, 200_000)),
        ("codes", garbled(rows_end + 30_000, 50_000)),
        ("checksums", garbled(length - 100, 100)),
        ("end", intact[..length - 5000].to_vec()),
        ("all", Vec::new()),
    ];
    for (what, bytes) in cases {
        std::fs::write(path.join(FILE), bytes).unwrap();
        let problems = Database::check(&path).unwrap().problems;
        assert!(matches!(&problems[..], [only] if only.file.ends_with(FILE)), "{what}: {problems:?}");
        let db = Database::open(&path).unwrap();
        assert_eq!(answers(&db.view(), &queries), expected, "{what}");
        db.close().unwrap();
        assert!(contents(&path) == intact, "{what}");
    }
}

#[test]
fn compaction_and_restore_leave_a_file_and_no_other() {
    let (folder, path, db) = filled(Metric::Cosine, &points(1, ITEMS, 24));
    db.checkpoint().unwrap();
    remove(&db, 0..50);
    db.compact().unwrap();
    let (snapshot, restored) = (folder.path().join("snapshot"), folder.path().join("restored"));
    db.snapshot(&snapshot).unwrap();
    Database::restore(&snapshot, &restored).unwrap().close().unwrap();

    let queries = points(2, 100, 24);
    for (path, name) in [(&path, "search.2"), (&restored, "search.1")] {
        let names: Vec<_> =
            files(path).into_iter().map(|(name, _)| name).filter(|name| name.starts_with("search")).collect();
        assert_eq!(names, [name]);
        assert_eq!(answers(&reader(path).view(), &queries), answers_without_the_file(path, &queries));
    }
}
