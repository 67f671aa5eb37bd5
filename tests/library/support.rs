use std::path::{Path, PathBuf};

use knndb::{Database, Hit, Item, Metric, Result, Schema, Search};
use tempfile::TempDir;

pub type Points = Vec<Vec<f32>>;

/// A folder, and a path within it for a database.
pub fn place() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    (folder, path)
}

/// Bell-shaped around 0, with a standard deviation of 1.
pub fn points(seed: u64, count: usize, dimensions: usize) -> Points {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..count)
        .map(|_| (0..dimensions).map(|_| (rng.f32() + rng.f32() + rng.f32()) * 2.0 - 3.0).collect())
        .collect()
}

/// Under the keys from `first` on.
pub fn insert(db: &Database, first: u64, points: &[Vec<f32>]) {
    let mut transaction = db.begin_write().unwrap();
    (first..).zip(points).for_each(|(key, point)| transaction.insert(key, point).unwrap());
    transaction.commit().unwrap();
}

pub fn remove(db: &Database, keys: impl IntoIterator<Item = u64>) {
    let mut transaction = db.begin_write().unwrap();
    keys.into_iter().for_each(|key| assert!(transaction.remove(key).unwrap()));
    transaction.commit().unwrap();
}

pub fn filled(metric: Metric, points: &[Vec<f32>]) -> (TempDir, PathBuf, Database) {
    let (folder, path) = place();
    let db = Database::create(&path, Schema::new(points[0].len(), metric)).unwrap();
    insert(&db, 0, points);
    (folder, path, db)
}

pub fn keys(hits: &[Hit]) -> Vec<u64> {
    hits.iter().map(|hit| hit.key.as_integer().unwrap()).collect()
}

/// The share of true hits, given pairs of what was found and what exact search finds.
pub fn recall(pairs: impl Iterator<Item = (Vec<Hit>, Vec<Hit>)>) -> f64 {
    let (mut hits, mut wanted) = (0, 0);
    for (found, exact) in pairs {
        assert!(found.len() >= exact.len(), "a result is short");
        let limit = exact.last().unwrap().distance;
        hits += found[..exact.len()].iter().filter(|hit| hit.distance <= limit).count();
        wanted += exact.len();
    }
    hits as f64 / wanted as f64
}

pub fn search_recall(db: &Database, queries: &[Vec<f32>], search: &Search) -> f64 {
    let exact = search.clone().exact(true);
    recall(
        queries
            .iter()
            .map(|query| (db.search_with(query, search).unwrap(), db.search_with(query, &exact).unwrap())),
    )
}

pub fn graph_recall(db: &Database, k: usize) -> f64 {
    let sample = db.keys().map(Result::unwrap).step_by(1 + db.len() as usize / 300);
    recall(
        sample.map(|key| {
            (db.neighbors(&key).unwrap(), db.search_key(&key, &Search::new(k).exact(true)).unwrap())
        }),
    )
}

pub fn assert_all_findable(db: &Database) {
    for item in db.iter().map(Result::unwrap) {
        assert_eq!(db.search(&item.vector, 1).unwrap()[0].distance, 0.0, "{:?} is not findable", item.key);
    }
}

pub fn items(db: &Database) -> Vec<Item> {
    db.iter().collect::<Result<_>>().unwrap()
}

pub fn files(path: &Path) -> Vec<(String, Vec<u8>)> {
    let file = |entry: std::fs::DirEntry| {
        (entry.file_name().into_string().unwrap(), std::fs::read(entry.path()).unwrap())
    };
    let mut files: Vec<_> = path.read_dir().unwrap().map(|entry| file(entry.unwrap())).collect();
    files.sort();
    files
}

/// Copying the files of an idle, open database gives what a kill would leave.
pub fn lay_out(files: &[(String, Vec<u8>)]) -> (TempDir, PathBuf) {
    let (folder, path) = place();
    std::fs::create_dir(&path).unwrap();
    files.iter().for_each(|(name, bytes)| std::fs::write(path.join(name), bytes).unwrap());
    (folder, path)
}

pub fn size(path: &Path) -> u64 {
    path.read_dir().unwrap().map(|entry| entry.unwrap().metadata().unwrap().len()).sum()
}
