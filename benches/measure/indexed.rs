//! Filters on indexed fields, with the payloads and the cases that `filters.py` makes.

use std::time::Instant;

use knndb::{Database, Filter, Search};
use serde_json::{Value, json};

use crate::basic::{batch_for, clear};
use crate::data::DataSet;
use crate::recall::recall;
use crate::system::percentile;
use crate::{Outcome, Setup};

fn lines(setup: &Setup, name: &str) -> Outcome<Vec<String>> {
    Ok(std::fs::read_to_string(setup.set.join(name))?.lines().map(String::from).collect())
}

fn create(setup: &Setup, data: &DataSet, path: &std::path::Path, fields: &[&str]) -> Outcome<Database> {
    clear(path)?;
    let db = setup.options().create(path, setup.schema(&data.schema))?;
    let mut transaction = db.begin_write()?;
    for field in fields {
        transaction.create_index(field)?;
    }
    transaction.commit()?;
    Ok(db)
}

/// Adds the rows up to `end`, `batch` at a time or as an import would.
fn add(
    setup: &Setup,
    db: &Database,
    (data, payloads): (&DataSet, &[String]),
    end: usize,
    batch: Option<usize>,
) -> Outcome {
    while (db.len() as usize) < end {
        let (start, mut transaction) = (db.len() as usize, db.begin_write()?);
        let rows = start..end.min(start + batch.unwrap_or(batch_for(setup, db)));
        for (row, payload) in rows.zip(&payloads[start..]) {
            transaction.insert_with_payload(row as u64, &data.base[row], payload)?;
        }
        transaction.commit()?;
    }
    Ok(())
}

/// Each case's recall, and the time of one query in the best of three passes. The database is built if it is not there.
pub fn search(setup: &Setup) -> Outcome {
    let cases = lines(setup, "filter_cases.jsonl")?
        .iter()
        .map(|line| serde_json::from_str(line))
        .collect::<Result<Vec<Value>, _>>()?;
    if Database::open(&setup.db).is_err() {
        let (data, payloads) = (DataSet::load(&setup.set)?, lines(setup, "payloads.jsonl")?);
        let db = create(setup, &data, &setup.db, &["class", "price", "tags", "region", "topic"])?;
        add(setup, &db, (&data, &payloads), payloads.len(), None)?;
        db.close()?;
    }
    let (data, db) =
        (DataSet::load_queries(&setup.set)?, setup.options().threads(1).read_only(true).open(&setup.db)?);
    db.search_batch(&data.queries, &Search::new(10))?;
    for case in cases {
        let filters: Vec<String> = serde_json::from_value(case["filters"].clone())?;
        let truth: Vec<Vec<f32>> = serde_json::from_value(case["truth"].clone())?;
        let (mut seconds, mut found) = (f64::INFINITY, Vec::new());
        for _ in 0..3 {
            let start = Instant::now();
            found.clear();
            for (query, filter) in data.queries.iter().zip(&filters) {
                let search = if filter == "{}" {
                    Search::new(10)
                } else {
                    Search::new(10).matching(&Filter::parse(filter)?)
                };
                found.push(db.search_with(query, &search)?);
            }
            seconds = seconds.min(start.elapsed().as_secs_f64() / filters.len() as f64);
        }
        let recalls = found.chunks(1).zip(&truth).filter(|(_, truth)| !truth.is_empty());
        let recalls: Vec<f64> =
            recalls.map(|(hits, truth)| recall(hits, [truth].into_iter(), truth.len())).collect();
        let short = found.iter().zip(&truth).filter(|(hits, truth)| hits.len() != truth.len()).count();
        let recall = recalls.iter().sum::<f64>() / recalls.len() as f64;
        setup.report([json!({"kind": case["kind"], "share": case["share"], "recall": recall, "short": short, "ms": seconds * 1e3})]);
    }
    Ok(())
}

/// An import and one-item commits, with three indexes and with none. The two take turns.
pub fn cost(setup: &Setup) -> Outcome {
    const SINGLE: usize = 3000;
    let (data, payloads) = (DataSet::load(&setup.set)?, lines(setup, "payloads.jsonl")?);
    let (bulk, kinds) =
        (payloads.len() - SINGLE, [("plain", &[][..]), ("indexed", &["class", "price", "tags"])]);
    let folder = tempfile::tempdir_in(setup.db.parent().ok_or("the database has no parent directory")?)?;
    let mut imports = [f64::INFINITY; 2];
    for _ in 0..setup.get("turns", 3) {
        for (best, (name, fields)) in imports.iter_mut().zip(kinds) {
            let (db, start) = (create(setup, &data, &folder.path().join(name), fields)?, Instant::now());
            add(setup, &db, (&data, &payloads), bulk, None)?;
            db.close()?;
            *best = best.min(start.elapsed().as_secs_f64());
        }
    }
    let [plain, indexed] = kinds.map(|(name, _)| setup.options().open(folder.path().join(name)));
    let (handles, mut commits) = ([plain?, indexed?], [Vec::new(), Vec::new()]);
    for end in (bulk + 100..=bulk + SINGLE).step_by(100) {
        for (db, times) in handles.iter().zip(&mut commits) {
            let start = Instant::now();
            add(setup, db, (&data, &payloads), end, Some(1))?;
            times.push(start.elapsed().as_secs_f64() * 1e4);
        }
    }
    let commits = commits.map(|mut times| percentile(&mut times, 0.5));
    setup.report([json!({"import_s": imports[0], "indexed_import_s": imports[1], "commit_us": commits[0], "indexed_commit_us": commits[1]})]);
    Ok(())
}
