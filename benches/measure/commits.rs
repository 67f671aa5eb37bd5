//! The cost of durability: one-item commits, opening, and recovery.

use std::os::unix::fs::FileExt;
use std::time::Instant;

use knndb::{Database, Vector};
use serde_json::json;

use crate::basic::{BATCH, insert, numbered};
use crate::data::DataSet;
use crate::system::{bytes_written, copy_database, evict, percentile};
use crate::{Outcome, Setup};

/// The rows from `start` on, each moved a little so that it is no copy, under new keys.
pub fn fresh_rows(data: &DataSet, start: usize, count: usize) -> Vec<(u64, Vector<'static>)> {
    let row = |number: usize| {
        let mut rng = fastrand::Rng::with_seed(number as u64);
        let [a, b] = [(); 2].map(|()| data.base[rng.usize(..data.base.len())].to_f32().unwrap_or_default());
        (
            (data.base.len() + number) as u64,
            a.iter().zip(b).map(|(a, b)| 0.8 * a + 0.2 * b).collect::<Vec<_>>().into(),
        )
    };
    (start..start + count).map(row).collect()
}

fn insert_fresh(db: &Database, rows: &[(u64, Vector<'static>)], batch: usize) -> Outcome {
    insert(db, &rows.iter().map(|(key, vector)| (*key, vector)).collect::<Vec<_>>(), batch)
}

/// Appending 2 KB to a file and syncing it, in seconds.
fn bare_sync(setup: &Setup, count: u64) -> Outcome<f64> {
    let file = tempfile::tempfile_in(setup.db.parent().ok_or("the database has no parent directory")?)?;
    let start = Instant::now();
    (0..count).try_for_each(|number| {
        file.write_all_at(&[1; 2048], number * 2048).and_then(|()| file.sync_data())
    })?;
    Ok(start.elapsed().as_secs_f64() / count as f64)
}

/// One-item commits on a copy of the database that `build` left, against one insert in a large
/// batch plus one bare sync. Both include their checkpoints. The rows are first taken out at random.
pub fn commits(setup: &Setup) -> Outcome {
    let data = DataSet::load(&setup.set)?;
    let count = setup.get("commits", data.base.len() / 10);
    let copy = copy_database(&setup.db)?;
    let db = setup.options().open(copy.path())?;
    let batch = count / 2;
    let mut rows = numbered(&data.base);
    fastrand::Rng::with_seed(1).shuffle(&mut rows);
    let (large, rows) = rows[..batch + count].split_at(batch);
    let mut transaction = db.begin_write()?;
    large.iter().chain(rows).try_for_each(|(key, _)| transaction.remove(*key).map(drop))?;
    transaction.commit()?;
    db.checkpoint()?;

    let start = Instant::now();
    insert(&db, large, batch)?;
    db.checkpoint()?;
    let in_batch = start.elapsed().as_secs_f64() / batch as f64;

    let sync_before = bare_sync(setup, 5000)?;
    let (written, start, mut latencies) = (bytes_written()?, Instant::now(), Vec::with_capacity(count));
    for row in rows.chunks(1) {
        let start = Instant::now();
        insert(&db, row, 1)?;
        latencies.push(start.elapsed().as_secs_f64());
    }
    db.checkpoint()?;
    let (each, written) = (start.elapsed().as_secs_f64() / count as f64, bytes_written()? - written);
    let sync = (sync_before + bare_sync(setup, 5000)?) / 2.0;
    setup.report([json!({
        "commit_us": each * 1e6,
        "commit_alone_us": latencies.iter().sum::<f64>() / count as f64 * 1e6,
        "commit_p99_us": percentile(&mut latencies, 0.99) * 1e6,
        "commit_max_ms": percentile(&mut latencies, 1.0) * 1e3,
        "insert_in_batch_us": in_batch * 1e6,
        "sync_us": sync * 1e6,
        "ratio": each / (in_batch + sync),
        "bytes_per_commit": written / count as u64,
        "inserts/s": (1.0 / each).round(),
    })]);
    Ok(())
}

/// The median time of a clean open and one query, with the files in the page cache.
pub fn open(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    let mut figures = json!({});
    for (name, read_only) in [("open_ms", false), ("open_read_only_ms", true)] {
        let mut times = Vec::new();
        for query in &data.queries[..41] {
            let start = Instant::now();
            let db = setup.options().read_only(read_only).open(&setup.db)?;
            db.search(query, 10)?;
            times.push(start.elapsed().as_secs_f64() * 1e3);
        }
        figures[name] = percentile(&mut times, 0.5).into();
    }
    setup.report([figures]);
    Ok(())
}

/// The first queries after the files have left the page cache.
pub fn cold(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    evict(&setup.db)?;
    let start = Instant::now();
    let db = setup.options().read_only(true).open(&setup.db)?;
    let mut figures = json!({"cold_open_ms": start.elapsed().as_secs_f64() * 1e3});
    for (first, last) in [(1, 1), (2, 10), (11, 100), (101, 1000)] {
        let (queries, start) = (&data.queries[first - 1..last], Instant::now());
        queries.iter().try_for_each(|query| db.search(query, 10).map(drop))?;
        figures[format!("queries_{first}_to_{last}_ms")] =
            (start.elapsed().as_secs_f64() * 1e3 / queries.len() as f64).into();
    }
    setup.report([figures]);
    Ok(())
}

/// Opening after a kill that left the longest logs that a writer of small commits can leave: one
/// full and waiting for its checkpoint, and the next at one and a half times the limit.
pub fn recovery(setup: &Setup) -> Outcome {
    let data = DataSet::load(&setup.set)?;
    let copy = copy_database(&setup.db)?;
    let db = setup.options().open(copy.path())?;
    // One transaction may pass the limit, which gives as long a log without racing the checkpoint.
    let wanted = 5 * (db.len() * 400).clamp(16 << 20, 1 << 30) / 2;
    let sample = fresh_rows(&data, 0, 2000);
    insert_fresh(&db, &sample, BATCH)?;
    let count = wanted / (db.stats()?.log_backlog_bytes / 2000);
    let rows = fresh_rows(&data, 2000, count as usize);
    insert_fresh(&db, &rows, usize::MAX)?;
    // The checkpoint that has just begun takes seconds to change anything that recovery reads.
    let killed = copy_database(copy.path())?;
    drop(db);

    let start = Instant::now();
    let db = setup.options().open(killed.path())?;
    db.search(&data.queries[0], 10)?;
    let (seconds, stats) = (start.elapsed().as_secs_f64(), db.stats()?);
    if stats.recovered_commits == 0 || db.len() != data.base.len() as u64 + 2000 + count {
        return Err("the copy missed the log".into());
    }
    setup.report([
        json!({"recovery_s": seconds, "log_bytes": stats.log_backlog_bytes, "logged_inserts": 2000 + count}),
    ]);
    Ok(())
}
