//! Building a database and searching it.

use std::path::Path;
use std::time::Instant;

use knndb::{Database, Search, Vector};
use serde_json::json;

use crate::data::DataSet;
use crate::recall::{at_recall, curve, graph_recall, recall, summary};
use crate::{Outcome, Setup};

/// The least that `knndb import` puts into one transaction.
pub const BATCH: usize = 50_000;

/// Sizes transactions as `knndb import` does, unless `batch` is set.
pub fn batch_for(setup: &Setup, db: &Database) -> usize {
    let each = 1728 + db.schema().dimensions * 9 / 4 + 768 * db.indexes().map_or(0, |fields| fields.len());
    setup.get("batch", ((setup.get("memory", 2048) << 20) / each).max(BATCH))
}

/// Removes any database at `path`, and waits until the file system has freed its space.
pub fn clear(path: &Path) -> Outcome {
    if path.join("manifest").exists() {
        std::fs::remove_dir_all(path)?;
        std::fs::File::open(std::path::absolute(path)?.parent().ok_or("no parent")?)?.sync_all()?;
    }
    Ok(())
}

/// Makes a database of `rows` at `path`, in place of any earlier one, and leaves it open.
pub fn import(setup: &Setup, data: &DataSet, path: &Path, rows: &[(u64, &Vector)]) -> Outcome<Database> {
    clear(path)?;
    let db = setup.options().create(path, setup.schema(&data.schema))?;
    let mut rest = rows;
    while let Some(batch) =
        rest.split_off(..batch_for(setup, &db).min(rest.len())).filter(|rows| !rows.is_empty())
    {
        insert(&db, batch, usize::MAX)?;
    }
    Ok(db)
}

pub fn insert(db: &Database, rows: &[(u64, &Vector)], batch: usize) -> Outcome {
    for rows in rows.chunks(batch) {
        let mut transaction = db.begin_write()?;
        rows.iter().try_for_each(|(key, vector)| transaction.insert(*key, *vector))?;
        transaction.commit()?;
    }
    Ok(())
}

pub fn numbered<'a>(vectors: &'a [Vector<'static>]) -> Vec<(u64, &'a Vector<'static>)> {
    (0..).zip(vectors).collect()
}

/// A durable import, up to the end of the closing checkpoint.
pub fn build(setup: &Setup) -> Outcome {
    let data = DataSet::load(&setup.set)?;
    let (rows, count) = (numbered(&data.base), data.base.len() as f64);
    clear(&setup.db)?;
    let start = Instant::now();
    let db = import(setup, &data, &setup.db, &rows)?;
    let (committed, distances) = (start.elapsed().as_secs_f64(), db.stats()?.distance_computations as f64);
    db.close()?;
    let figures = json!({
        "build_s": start.elapsed().as_secs_f64(),
        "committed_s": committed,
        "distances_per_insert": (distances / count).round(),
        "scanning_rate": distances / (count * (count - 1.0) / 2.0),
    });
    let db = setup.options().read_only(true).open(&setup.db)?;
    setup.report([figures, graph_recall(&db, &data.graph_truth()?)?]);
    Ok(())
}

/// Recall against speed on the database that `build` left.
pub fn search(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    let (db, truth) = (setup.options().read_only(true).open(&setup.db)?, data.truth()?);
    let start = Instant::now();
    let by_default = recall(&db.search_batch(&data.queries, &Search::new(10))?, truth.iter(), 10);
    let first_pass = (data.queries.len() as f64 / start.elapsed().as_secs_f64()).round();
    let (before, mut seconds) = (db.stats()?.distance_computations, f64::INFINITY);
    for _ in 0..3 {
        let start = Instant::now();
        db.search_batch(&data.queries, &Search::new(10))?;
        seconds = seconds.min(start.elapsed().as_secs_f64());
    }
    let (count, distances) = (data.queries.len() as f64, (db.stats()?.distance_computations - before) as f64);
    let warm = json!({"default_qps": (count / seconds).round(), "default_distances": (distances / 3.0 / count).round()});
    let curve = curve(&db, &data.queries, &truth, (0.99, setup.get("passes", 3) as u32))?;
    let points: Vec<_> = curve.iter().map(|point| (point.recall, point.queries_per_second.round())).collect();
    let figures = json!({"default_recall": by_default, "first_pass_qps": first_pass, "curve": points});
    setup.report([figures, warm, summary(&curve)]);
    Ok(())
}

/// Makes a pass over the queries for each line of input, which has a k and an effort. `searches.py` writes those.
pub fn passes(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    let (db, truth) = (setup.options().read_only(true).open(&setup.db)?, data.truth()?);
    for line in std::io::stdin().lines() {
        let numbers = line?.split(' ').map(str::parse).collect::<Result<Vec<usize>, _>>()?;
        let [k, effort] = numbers[..] else { return Err("expected k and an effort".into()) };
        let start = Instant::now();
        let found = db.search_batch(&data.queries, &Search::new(k).effort(effort))?;
        let qps = found.len() as f64 / start.elapsed().as_secs_f64();
        setup.report([json!({"qps": qps, "recall": recall(&found, truth.iter(), k)})]);
    }
    Ok(())
}

/// Single queries a second: in the first pass after opening, in a later one, and in a later one under a budget of 256 MiB.
pub fn first(setup: &Setup) -> Outcome {
    const TURNS: usize = 5;
    let data = DataSet::load_queries(&setup.set)?;
    let pass = |db: &Database| -> Outcome<f64> {
        let start = Instant::now();
        data.queries.iter().try_for_each(|query| db.search(query, 10).map(drop))?;
        Ok(start.elapsed().as_secs_f64())
    };
    let options = setup.options().read_only(true);
    let mut seconds = [0.0; 3];
    pass(&options.open(&setup.db)?)?;
    for _ in 0..TURNS {
        let (db, frugal) = (options.open(&setup.db)?, options.clone().memory(256 << 20).open(&setup.db)?);
        seconds[0] += pass(&db)?;
        pass(&db)?;
        seconds[1] += pass(&db)?;
        pass(&frugal)?;
        seconds[2] += pass(&frugal)?;
    }
    let [first, warm, frugal] =
        seconds.map(|seconds| ((TURNS * data.queries.len()) as f64 / seconds).round());
    let found = options.open(&setup.db)?.search_batch(&data.queries, &Search::new(10))?;
    let recall = recall(&found, data.truth()?.iter(), 10);
    setup.report([json!({"first_qps": first, "warm_qps": warm, "256_mib_qps": frugal, "recall": recall})]);
    Ok(())
}

/// Opening, and reading every item's neighbours.
pub fn graph(setup: &Setup) -> Outcome {
    let start = Instant::now();
    let db = setup.options().read_only(true).open(&setup.db)?;
    let edges: knndb::Result<usize> = db.view().graph(db.schema().neighbors)?.map(|row| Ok(row?.len())).sum();
    setup.report([json!({"edges": edges?, "graph_s": start.elapsed().as_secs_f64()})]);
    Ok(())
}

/// What a second thread gains for a batch of queries: the best of several turns each.
pub fn threads(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    let open = |threads| setup.options().threads(threads).read_only(true).open(&setup.db);
    let (handles, mut seconds) = ([open(1)?, open(2)?], [f64::INFINITY; 2]);
    for turn in 0..16 {
        let start = Instant::now();
        handles[turn % 2].search_batch(&data.queries, &Search::new(10))?;
        seconds[turn % 2] = seconds[turn % 2].min(start.elapsed().as_secs_f64());
    }
    setup.report([json!({"default_qps": (data.queries.len() as f64 / seconds[0]).round(), "search_gain": seconds[0] / seconds[1]})]);
    Ok(())
}

/// The distances that a query takes at recall 0.95, which does not depend on the machine.
pub fn distances(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    let db = setup.options().read_only(true).open(&setup.db)?;
    let curve = curve(&db, &data.queries, &data.truth()?, (0.95, 1))?;
    setup.report([json!({"distances@0.95": at_recall(&curve, 0.95, |point| point.distances_per_query)})]);
    Ok(())
}

/// Counts the items that a default search does not find from the next float in one component. Their own vector
/// would lead to them by its fingerprint, whatever the graph is like.
pub fn findable(setup: &Setup) -> Outcome {
    let data = DataSet::load(&setup.set)?;
    let nudge = |vector: &Vector<'_>| {
        let mut floats = vector.to_f32().ok_or("the vectors are not dense")?;
        floats[0] = floats[0].next_up();
        Ok((floats[0] - floats[0].next_down(), Vector::from(floats)))
    };
    let (steps, queries): (Vec<f32>, Vec<_>) = data.base.iter().map(nudge).collect::<Outcome<_>>()?;
    let found = setup.options().read_only(true).open(&setup.db)?.search_batch(&queries, &Search::new(1))?;
    let missed = found.iter().zip(steps).filter(|(hits, step)| hits[0].distance > 2.0 * step + 1e-6);
    setup.report([json!({"unfindable": missed.count()})]);
    Ok(())
}

/// Recall and speed through filters that pass a random share of the items, or those farthest from the query.
pub fn filters(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    let db = setup.options().read_only(true).open(&setup.db)?;
    let (queries, items) = (&data.queries[..50], db.len() as usize);
    for (share, is_far) in [0.5, 0.05, 0.001].into_iter().flat_map(|share| [(share, false), (share, true)]) {
        let (mut found, mut truth, mut seconds) = ([Vec::new(), Vec::new()], Vec::new(), [0.0; 2]);
        for (seed, query) in (0..).zip(queries) {
            let mut keys: Vec<_> = db.search_with(query, &Search::new(items).exact(true))?;
            if !is_far {
                fastrand::Rng::with_seed(seed).shuffle(&mut keys);
            }
            let mut passing = keys.split_off(items - (items as f64 * share) as usize);
            passing.sort_by(|a, b| a.distance.total_cmp(&b.distance));
            truth.push(passing.iter().take(10).map(|hit| hit.distance).collect());
            let keys: std::collections::HashSet<_> = passing.into_iter().map(|hit| hit.key).collect();
            let searches =
                [Search::new(10).among(&keys), Search::new(10).filter(|key, _| keys.contains(key))];
            for (kind, search) in searches.iter().enumerate() {
                let start = Instant::now();
                found[kind].push(db.search_with(query, search)?);
                seconds[kind] += start.elapsed().as_secs_f64();
            }
        }
        for (kind, name) in ["keys", "predicate"].into_iter().enumerate() {
            let short = found[kind].iter().filter(|hits| hits.len() < 10).count();
            let (recall, ms) =
                (recall(&found[kind], truth.iter(), 10), seconds[kind] * 1e3 / queries.len() as f64);
            setup.report([json!({"filter": name, "share": share, "far": is_far, "recall": recall, "short": short, "ms": ms})]);
        }
    }
    Ok(())
}
