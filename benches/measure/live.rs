//! Searching while other threads write and maintain.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use knndb::{Database, Search, Vector};
use serde_json::json;

use crate::commits::fresh_rows;
use crate::data::DataSet;
use crate::recall::{exact_distances, recall};
use crate::system::{copy_database, heap_mebibytes, percentile};
use crate::{Outcome, Setup};

/// Searches, one query at a time, for as long as `work` runs on another thread. Returns the
/// latencies in microseconds.
fn search_during(
    db: &Database,
    queries: &[Vector],
    work: impl FnOnce() -> Outcome + Send,
) -> Outcome<Vec<f64>> {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let worker = scope.spawn(|| (work(), done.store(true, Relaxed)).0);
        let mut latencies = Vec::new();
        for query in queries.iter().cycle().take_while(|_| !done.load(Relaxed)) {
            let start = Instant::now();
            db.search(query, 10)?;
            latencies.push(start.elapsed().as_secs_f64() * 1e6);
        }
        worker.join().map_err(|_| "the worker panicked")?.map(|()| latencies)
    })
}

fn describe(mut latencies: Vec<f64>) -> serde_json::Value {
    json!({
        "qps": (1e6 * latencies.len() as f64 / latencies.iter().sum::<f64>()).round(),
        "median_us": percentile(&mut latencies, 0.5).round(),
        "p99_us": percentile(&mut latencies, 0.99).round(),
        "max_ms": percentile(&mut latencies, 1.0) / 1e3,
    })
}

/// Search speed alone, and beside each kind of other work.
pub fn beside(setup: &Setup) -> Outcome {
    let (data, copy) = (DataSet::load(&setup.set)?, copy_database(&setup.db)?);
    let db = setup.options().open(copy.path())?;
    let rows = fresh_rows(&data, 0, setup.get("commits", 30_000));
    let idle = || {
        std::thread::sleep(Duration::from_secs(3));
        Ok(())
    };
    let commit = || {
        rows.iter().try_for_each(|(key, vector)| {
            let mut transaction = db.begin_write()?;
            transaction.insert(*key, vector)?;
            Ok(transaction.commit()?)
        })
    };
    let works: [(&str, &(dyn Fn() -> Outcome + Sync)); 7] = [
        ("warming up", &idle),
        ("nothing", &idle),
        ("one-item commits", &commit),
        ("a checkpoint", &|| Ok(db.checkpoint()?)),
        ("a snapshot", &|| Ok(db.snapshot(copy.path().join("snapshot"))?)),
        ("nothing", &idle),
        ("a compaction", &|| Ok(db.compact()?)),
    ];
    for (name, work) in works {
        let start = Instant::now();
        let figures = describe(search_during(&db, &data.queries, work)?);
        setup.report([json!({"beside": name, "seconds": start.elapsed().as_secs_f64()}), figures]);
    }
    Ok(())
}

/// Searches, inserts, removals and snapshots together, with a line for each minute.
pub fn soak(setup: &Setup) -> Outcome {
    let (data, copy) = (DataSet::load(&setup.set)?, copy_database(&setup.db)?);
    let (others, db) = (heap_mebibytes()?, setup.options().open(copy.path())?);
    let snapshots = tempfile::tempdir_in(setup.db.parent().ok_or("the database has no parent directory")?)?;
    // Items go out at random and come back a while later, so the data stays the same in kind.
    let (mut rng, mut away, mut replaced) =
        (fastrand::Rng::with_seed(1), std::collections::VecDeque::new(), 0);
    for minute in 1..=setup.get("minutes", 20) {
        let end = Instant::now() + Duration::from_secs(60);
        let mut largest = 0;
        let latencies = search_during(&db, &data.queries, || {
            db.snapshot(snapshots.path().join("snapshot"))?;
            while Instant::now() < end {
                let mut transaction = db.begin_write()?;
                for _ in 0..1 << rng.u32(..12) {
                    let key = rng.usize(..data.base.len());
                    away.extend(transaction.remove(key as u64)?.then_some(key));
                }
                for key in away.drain(..away.len().saturating_sub(data.base.len() / 100)) {
                    transaction.insert(key as u64, &data.base[key])?;
                    replaced += 1;
                }
                transaction.commit()?;
                largest = db.stats()?.files.iter().map(|(_, bytes)| bytes).sum::<u64>().max(largest);
            }
            Ok(())
        })?;
        let queries = &data.queries[..100];
        let truth = exact_distances(&db, queries, Search::new(10))?;
        let figures = json!({
            "minute": minute,
            "replaced": replaced,
            "heap_mib": (heap_mebibytes()? - others).round(),
            "peak_disk_mib": largest >> 20,
            "reclaimable_mib": db.stats()?.reclaimable_bytes >> 20,
            "recall": recall(&db.search_batch(queries, &Search::new(10))?, truth.iter(), 10),
        });
        setup.report([figures, describe(latencies)]);
    }
    db.close()?;
    setup.report([json!({"problems": Database::check(copy.path())?.problems.len()})]);
    Ok(())
}
