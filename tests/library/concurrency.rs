use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use knndb::{Database, Metric, Options, Schema, Search, Vector};

use crate::support::*;

/// Each transaction moves the same 20 items to a place of its own, and swaps one other for a new one.
#[test]
fn no_reader_sees_part_of_a_transaction() {
    let (folder, path, db) = filled(Metric::L2, &points(1, 1500, 20));
    let place = |round: u64| -> Points {
        points(round, 20, 20).iter().map(|point| point.iter().map(|x| x / 100.0 + 9.0).collect()).collect()
    };
    let write = |round: u64| {
        let mut transaction = db.begin_write().unwrap();
        (5000..).zip(place(round)).for_each(|(key, point)| {
            transaction.insert_with_payload(key, point, round.to_le_bytes()).unwrap()
        });
        transaction.remove(round).unwrap();
        transaction.insert(10_000 + round, &points(round, 1, 20)[0]).unwrap();
        transaction.commit().unwrap();
    };
    let read = |db: &Database| {
        let view = db.view();
        let hits = view.search_with(&[9.0f32; 20], &Search::new(20).payloads(true)).unwrap();
        let round = u64::from_le_bytes(hits[0].payload.clone().unwrap().try_into().unwrap());
        assert!(hits.iter().all(|hit| hit.payload == hits[0].payload), "round {round}: {hits:?}");
        assert_eq!(view.get(5019).unwrap().unwrap().vector, Vector::from(&place(round)[19]));
        assert_eq!(
            [round, round + 1, 10_000 + round, 10_001 + round].map(|key| view.contains(key).unwrap()),
            [false, true, true, false]
        );
        assert!(keys(&view.neighbors(5000).unwrap()).iter().all(|&key| view.contains(key).unwrap()));
        assert_eq!(view.len(), 1520);
        round
    };
    write(0);
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let readers = [(); 2].map(|()| {
            scope.spawn(|| {
                let mut rounds = vec![0];
                while !done.load(Relaxed) {
                    rounds.push(read(&db));
                }
                rounds.dedup();
                assert!(rounds.is_sorted() && rounds.len() > 10);
            })
        });
        scope.spawn(|| {
            while !done.load(Relaxed) {
                db.checkpoint().unwrap();
                db.compact().unwrap();
                db.snapshot(folder.path().join("snapshot")).unwrap();
            }
        });
        let writer = scope.spawn(|| (1..300).for_each(write)).join();
        done.store(true, Relaxed);
        writer.unwrap();
        readers.into_iter().for_each(|reader| reader.join().unwrap());
    });
    assert_eq!(read(&db), 299);
    read(&Database::restore(folder.path().join("snapshot"), folder.path().join("restored")).unwrap());
    db.close().unwrap();
    assert_eq!(Database::check(path).unwrap().problems, []);
}

#[test]
fn a_view_outlasts_commits_checkpoints_and_compaction() {
    let all = points(1, 2000, 20);
    let (_folder, _, db) = filled(Metric::L2, &all);
    let view = db.view();
    let look = |view: &knndb::View| {
        (
            view.search_batch(&all[..30], &Search::new(10)).unwrap(),
            view.neighbors(7).unwrap(),
            view.keys().count(),
        )
    };
    let before = look(&view);
    remove(&db, 10..40);
    assert_ne!(look(&db.view()), before);
    assert_eq!(look(&view), before);
    db.checkpoint().unwrap();
    db.compact().unwrap();
    assert_eq!(look(&view), before);
}

#[test]
fn searches_go_on_while_a_snapshot_is_stalled_and_a_transaction_is_open() {
    struct Stalled<'a>(&'a Database);
    impl std::io::Write for Stalled<'_> {
        fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
            let mut transaction = self.0.begin_write().unwrap();
            transaction.insert(self.0.len(), &[self.0.len() as f32]).unwrap();
            std::thread::scope(|scope| {
                drop(scope.spawn(|| assert_eq!(keys(&self.0.search(&[0.0f32], 1).unwrap()), [0])))
            });
            transaction.commit().unwrap();
            self.0.compact().unwrap();
            Ok(bytes.len())
        }

        fn flush(&mut self) -> std::io::Result<()> {
            Ok(())
        }
    }
    let (_folder, _, db) = filled(Metric::L2, &[vec![0.0]]);
    db.snapshot_to(Stalled(&db)).unwrap();
    assert!(db.len() > 1);
}

#[test]
fn a_panic_in_a_metric_or_a_filter_wedges_nothing() {
    let (_folder, path) = place();
    let metric = |a: &Vector, b: &Vector| {
        let (a, b) = (a.to_f32().unwrap()[0], b.to_f32().unwrap()[0]);
        assert!(a != 1313.0, "the metric's own panic");
        (a - b).abs()
    };
    let db = Options::new()
        .threads(2)
        .custom_metric("gap", metric)
        .create(&path, Schema::new(1, Metric::Custom("gap".into())))
        .unwrap();
    let line = |range: std::ops::Range<u32>| range.map(|x| vec![x as f32]).collect::<Points>();
    insert(&db, 0, &line(0..1000));
    assert!(catch_unwind(AssertUnwindSafe(|| insert(&db, 1000, &line(1000..1400)))).is_err());
    assert!(catch_unwind(AssertUnwindSafe(|| db.search_batch(line(1310..1320), &Search::new(1)))).is_err());
    assert!(
        catch_unwind(AssertUnwindSafe(|| db.search_with(&[1.0f32], &Search::new(1).filter(|_, _| panic!()))))
            .is_err()
    );

    insert(&db, 1000, &line(1000..1100));
    assert_eq!((db.len(), keys(&db.search(&[2000.0f32], 2).unwrap())), (1100, vec![1099, 1098]));
    db.close().unwrap();
    assert_eq!(Database::check(path).unwrap().problems, []);
}
