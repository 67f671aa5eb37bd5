//! Memory under a budget, and space on disk.

use std::io::Read;
use std::time::Instant;

use knndb::{Database, Search};
use serde_json::{Value, json};

use crate::basic::{batch_for, import, numbered};
use crate::data::DataSet;
use crate::recall::{graph_recall, recall};
use crate::system::{copy_database, with_peak_heap};
use crate::{Outcome, Setup};

/// Imports, searches and compacts under `memory`. The rows are streamed, so the heap is the database's.
pub fn memory(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    let folder = tempfile::tempdir_in(setup.db.parent().ok_or("the database has no parent directory")?)?;
    let (figures, peak) = with_peak_heap(|| {
        let (start, db) =
            (Instant::now(), setup.options().create(folder.path(), setup.schema(&data.schema))?);
        let (mut rows, mut row, mut key) = (data.stream_base()?, vec![0.0f32; data.schema.dimensions], 0);
        loop {
            let (mut transaction, first, batch) = (db.begin_write()?, key, batch_for(setup, &db) as u64);
            while key < first + batch && rows.read_exact(bytemuck::cast_slice_mut(&mut row)).is_ok() {
                transaction.insert(key, &row)?;
                key += 1;
            }
            transaction.commit()?;
            if key == first {
                break;
            }
        }
        db.checkpoint()?;
        let built = start.elapsed().as_secs_f64();

        let (search, mut seconds, mut found) = (Search::new(10), f64::INFINITY, Vec::new());
        for _ in 0..3 {
            let start = Instant::now();
            found = db.search_batch(&data.queries, &search)?;
            seconds = seconds.min(start.elapsed().as_secs_f64());
        }
        let start = Instant::now();
        db.compact()?;
        let figures = json!({
            "build_s": built,
            "default_qps": (found.len() as f64 / seconds).round(),
            "default_recall": recall(&found, data.truth()?.iter(), 10),
            "compact_s": start.elapsed().as_secs_f64(),
        });
        Ok([figures, graph_recall(&db, &data.graph_truth()?)?])
    })?;
    setup.report(figures.into_iter().chain([json!({"peak_heap_mib": peak})]));
    Ok(())
}

fn bytes_per_item(db: &Database, prefix: &str) -> Outcome<Value> {
    let stats = db.stats()?;
    let of = |name: &str| {
        stats.files.iter().filter(|file| file.0.starts_with(name)).map(|file| file.1).sum::<u64>()
            / stats.items
    };
    Ok(json!({format!("{prefix}_bytes"): of(""), format!("{prefix}_tables_bytes"): of("tables")}))
}

/// Bytes an item: as built, compacted, with 80% removed and compacted, and for a fresh build of the rest.
pub fn disk(setup: &Setup) -> Outcome {
    let (data, copy) = (DataSet::load(&setup.set)?, copy_database(&setup.db)?);
    let db = setup.options().open(copy.path())?;
    let built = bytes_per_item(&db, "built")?;
    db.compact()?;
    let compacted = bytes_per_item(&db, "compacted")?;

    let mut rows = numbered(&data.base);
    fastrand::Rng::with_seed(1).shuffle(&mut rows);
    let mut kept = rows.split_off(rows.len() / 5 * 4);
    let mut transaction = db.begin_write()?;
    rows.iter().try_for_each(|(key, _)| transaction.remove(*key).map(drop))?;
    transaction.commit()?;
    db.compact()?;
    let shrunk = bytes_per_item(&db, "shrunk")?;
    drop(db);

    kept.sort_by_key(|(key, _)| *key);
    import(setup, &data, copy.path(), &kept)?.close()?;
    let db = setup.options().open(copy.path())?;
    let fresh = bytes_per_item(&db, "fresh")?;
    db.compact()?;
    setup.report([built, compacted, shrunk, fresh, bytes_per_item(&db, "fresh_compacted")?]);
    Ok(())
}
