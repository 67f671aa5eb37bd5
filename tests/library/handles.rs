//! Handles, views and transactions in an application's own threads.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use knndb::{Database, Error, Metric, Options, Schema, Search};
use rayon::prelude::*;

use crate::support::*;

#[test]
fn a_view_that_outlives_its_database_writes_nothing() {
    let (_folder, path, db) = filled(Metric::L2, &points(1, 500, 8));
    let before = {
        let view = db.view();
        assert_eq!(view.len(), 500);
        db.close().unwrap();
        insert(&Database::open(&path).unwrap(), 500, &points(2, 500, 8));
        files(&path)
    };
    assert!(files(&path) == before);
    let report = Database::check(&path).unwrap();
    assert_eq!((report.items, report.problems), (1000, Vec::new()));
}

#[test]
fn the_files_close_with_the_last_clone_view_or_transaction() {
    let (_folder, path, db) = filled(Metric::L2, &points(1, 50, 4));
    let (view, mut transaction) = (db.view().into_owned(), db.begin_write().unwrap().into_owned());
    db.clone().close().unwrap();
    db.close().unwrap();
    let commit = std::thread::spawn(move || {
        transaction.insert(50, &[0.0f32; 4]).unwrap();
        transaction.commit()
    });
    commit.join().unwrap().unwrap();
    assert!(matches!(Database::open(&path), Err(Error::InUse { .. })));
    assert_eq!(std::thread::spawn(move || view.keys().count()).join().unwrap(), 50);
    let stats = Database::open(&path).unwrap().stats().unwrap();
    assert_eq!((stats.items, stats.recovered_commits), (51, 0));
}

#[test]
fn beginning_a_write_can_try_or_time_out() {
    let (_folder, _, db) = filled(Metric::L2, &points(1, 5, 4));
    let transaction = db.try_begin_write().unwrap();
    assert!(matches!(db.try_begin_write(), Err(Error::Busy)));
    assert!(matches!(db.begin_write(), Err(Error::Misuse(_))));
    // Once it may move, this thread can wait for it like any other.
    let transaction = transaction.into_owned();
    assert!(matches!(db.begin_write_timeout(Duration::from_millis(5)), Err(Error::Busy)));
    let other = std::thread::spawn(move || transaction.commit());
    db.begin_write_timeout(Duration::MAX).unwrap().commit().unwrap();
    other.join().unwrap().unwrap();
}

#[test]
fn transactions_commit_from_the_applications_own_pool() {
    let (_folder, path) = place();
    let db =
        Options::new().threads(3).sync_commits(false).create(&path, Schema::new(16, Metric::L2)).unwrap();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(4).build().unwrap();
    let tasks = Vec::from_iter(0..32u64).into_par_iter().with_max_len(1);
    pool.install(|| tasks.for_each(|task| insert(&db, task * 100, &points(task, 100, 16))));
    assert_eq!(db.len(), 3200);
}

#[test]
fn a_small_batch_of_queries_does_not_wait_for_one_that_is_stuck() {
    let (_folder, path) = place();
    let db = Options::new().threads(2).create(&path, Schema::new(4, Metric::L2)).unwrap();
    insert(&db, 0, &points(1, 100, 4));
    let (stuck, is_over) = (AtomicU64::new(0), AtomicBool::new(false));
    let stalling = Search::new(1).filter(|_, _| {
        stuck.fetch_add(1, SeqCst);
        eventually("the small batch", || is_over.load(SeqCst));
        true
    });
    std::thread::scope(|scope| {
        scope.spawn(|| db.search_batch(points(2, 8, 4), &stalling).unwrap());
        eventually("both threads", || stuck.load(SeqCst) == 2);
        let hits = db.search_batch(&points(1, 100, 4)[..4], &Search::new(1)).unwrap();
        assert_eq!(keys(&hits.concat()), [0, 1, 2, 3]);
        is_over.store(true, SeqCst);
    });
}

#[test]
fn a_tight_loop_of_commits_lets_another_writer_in() {
    let (_folder, path) = place();
    let db = Options::new().sync_commits(false).create(&path, Schema::new(4, Metric::L2)).unwrap();
    let is_over = AtomicBool::new(false);
    let mut overtaken: Vec<u64> = std::thread::scope(|scope| {
        scope.spawn(|| {
            (0..).take_while(|_| !is_over.load(SeqCst)).for_each(|key| insert(&db, key, &points(key, 1, 4)))
        });
        let turn = |_| {
            let seen = db.len();
            eventually("a commit", || db.len() > seen);
            let before = db.len();
            let _transaction = db.begin_write().unwrap();
            db.len() - before
        };
        let counts = (0..21).map(turn).collect();
        is_over.store(true, SeqCst);
        counts
    });
    // The median allows for a thread that is set aside just before it joins the line.
    overtaken.sort_unstable();
    assert!(overtaken[10] <= 2, "{overtaken:?}");
}

#[test]
fn closing_after_a_leaked_transaction_ends_the_compaction_that_waits_for_it() {
    let (_folder, path, db) = filled(Metric::L2, &points(1, 3000, 8));
    remove(&db, 1000..3000);
    std::mem::forget(db.begin_write().unwrap());
    eventually("the compaction", || path.join("log.2.1").exists());
    assert!(matches!(db.close(), Err(Error::Stopped { .. })));
    assert_eq!(Database::open(&path).unwrap().len(), 1000);
}

#[test]
fn reads_during_a_large_rollback_see_the_last_commit() {
    let (_folder, path) = place();
    let db = Options::new().memory(8 << 20).create(&path, Schema::new(8, Metric::L2)).unwrap();
    insert(&db, 0, &points(1, 2000, 8));
    let expected = (db.get(7).unwrap(), db.neighbors(7).unwrap());
    let mut transaction = db.begin_write().unwrap().into_owned();
    (0..).zip(points(2, 8000, 8)).for_each(|(key, point)| transaction.insert(key, point).unwrap());
    let rollback = std::thread::spawn(move || drop(transaction));
    loop {
        let is_over = rollback.is_finished();
        assert_eq!((db.get(7).unwrap(), db.neighbors(7).unwrap()), expected);
        if is_over {
            break;
        }
    }
}
