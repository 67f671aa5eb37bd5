//! What an application can learn of trouble.

use std::io::ErrorKind;
use std::sync::Mutex;

use knndb::{Database, Error, Fault, Metric, Options, Schema, SimulatedDisk};

use crate::support::*;

#[test]
fn stats_say_that_writes_have_stopped_and_why_and_the_error_names_its_cause_once() {
    let disk = SimulatedDisk::new().unwrap();
    let db = Options::new()
        .simulated_disk(&disk)
        .create(disk.path().join("db"), Schema::new(4, Metric::L2))
        .unwrap();
    insert(&db, 0, &points(1, 5, 4));
    assert_eq!(db.stats().unwrap().stopped, None);
    disk.fail(Fault::at_sync_from(disk.operations()).kind(ErrorKind::StorageFull).lasting(true));
    let mut transaction = db.begin_write().unwrap();
    transaction.remove(0).unwrap();
    let error = transaction.commit().unwrap_err();

    let chain = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    let told: String = chain.map(ToString::to_string).collect();
    assert_eq!(told.matches(&ErrorKind::StorageFull.to_string()).count(), 1, "{told}");
    assert!(matches!(&error, Error::Io { source, .. } if source.kind() == ErrorKind::StorageFull));
    let stats = db.stats().unwrap();
    assert_eq!((stats.stopped, stats.items, stats.commit_number), (Some(error.to_string()), 5, 1));
}

#[test]
fn a_failed_compaction_in_the_background_shows_in_stats_and_writes_go_on() {
    let (_folder, path, db) = filled(Metric::L2, &points(1, 1000, 8));
    std::fs::create_dir_all(path.join("tables.2/in the way")).unwrap();
    remove(&db, 0..600);
    eventually("the failure", || db.stats().unwrap().last_background_failure.is_some());
    let stats = db.stats().unwrap();
    let failure = stats.last_background_failure.unwrap();
    assert!(
        failure.starts_with("compaction failed") && failure.contains("tables.2") && stats.stopped.is_none(),
        "{failure}"
    );
    insert(&db, 0, &points(2, 10, 8));
}

#[test]
fn the_commit_number_counts_on_through_compaction_reopening_and_restoring() {
    let (folder, path, db) = filled(Metric::L2, &points(1, 100, 4));
    let (writer, number) = (db.clone(), |db: &Database| db.stats().unwrap().commit_number);
    let commits_meanwhile = move |progress: knndb::Progress| {
        if progress.done == 0 {
            (0..3).for_each(|key| remove(&writer, [key]));
        }
        std::ops::ControlFlow::Continue(())
    };
    db.with_progress(commits_meanwhile).compact().unwrap();
    assert_eq!((number(&db), number(&reader(&path))), (4, 4));
    db.snapshot(folder.path().join("snapshot")).unwrap();
    db.close().unwrap();
    let restored = Database::restore(folder.path().join("snapshot"), folder.path().join("restored")).unwrap();
    assert_eq!((number(&Database::open(&path).unwrap()), number(&restored)), (4, 4));
}

struct Events(Mutex<Vec<String>>);

impl log::Log for Events {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        self.0.lock().unwrap().push(format!("{} {} {}", record.level(), record.target(), record.args()));
    }

    fn flush(&self) {}
}

#[test]
fn recovery_checkpoints_compaction_and_failures_are_logged() {
    in_own_process("health::recovery_checkpoints_compaction_and_failures_are_logged", || {
        static EVENTS: Events = Events(Mutex::new(Vec::new()));
        log::set_logger(&EVENTS).unwrap();
        log::set_max_level(log::LevelFilter::Debug);
        let (_folder, path, _db) = filled(Metric::L2, &points(1, 10, 4));
        let (_folder, killed) = lay_out(&files(&path));
        let db = Database::open(&killed).unwrap();
        db.checkpoint().unwrap();
        db.compact().unwrap();
        std::mem::forget(db.begin_write().unwrap());
        drop(db);
        let events = EVENTS.0.lock().unwrap().clone();
        for (level, words) in [
            ("INFO", "recovered 1 commits"),
            ("DEBUG", "checkpoint"),
            ("INFO", "compaction took"),
            ("ERROR", "writes have stopped"),
        ] {
            let tells = |event: &String| {
                event.starts_with(&format!("{level} knndb"))
                    && event.contains(words)
                    && event.contains(killed.to_str().unwrap())
            };
            assert!(events.iter().any(tells), "{words}: {events:#?}");
        }
    });
}
