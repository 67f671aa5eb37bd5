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

/// A float vector is also nudged, so that the graph must find it and not its fingerprint.
pub fn assert_all_findable(db: &Database) {
    for item in db.iter().map(Result::unwrap) {
        assert_eq!(db.search(&item.vector, 1).unwrap()[0].distance, 0.0, "{:?} is not findable", item.key);
        if let knndb::Vector::F32(mut nudged) = item.vector {
            nudged.to_mut()[0] = nudged[0].next_up();
            let (found, limit) = (db.search(&*nudged, 1).unwrap(), 1e-6 * nudged[0].abs().max(1.0));
            assert!(found[0].distance <= limit, "the graph does not lead to {:?}", item.key);
        }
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
    // Maintenance may remove a file meanwhile.
    path.read_dir().unwrap().filter_map(|entry| entry.unwrap().metadata().ok()).map(|file| file.len()).sum()
}

/// Runs one test in a process of its own. `KNNDB_TEST_RUNNER` names an emulator for it.
pub fn this_test(name: &str) -> std::process::Command {
    let program = std::env::current_exe().unwrap();
    let mut words: Vec<_> =
        std::env::var_os("KNNDB_TEST_RUNNER").into_iter().chain([program.into()]).collect();
    let mut command = std::process::Command::new(words.remove(0));
    command.args(words).args(["--exact", name, "--nocapture"]);
    command
}

/// Runs `body` in a new process, for a test that counts threads, sets limits or forks.
pub fn in_own_process(name: &str, body: impl FnOnce()) {
    const VARIABLE: &str = "KNNDB_TEST_ALONE";
    if std::env::var_os(VARIABLE).is_some() {
        return body();
    }
    let output = this_test(name).env(VARIABLE, "1").output().unwrap();
    let [out, errors] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success() && out.contains("1 passed"), "{}: {out}{errors}", output.status);
}

/// Waits for work in the background. The limit only turns a hang into a failure.
pub fn eventually(what: &str, mut condition: impl FnMut() -> bool) {
    let start = std::time::Instant::now();
    while !condition() {
        assert!(start.elapsed().as_secs() < 120, "{what} never came");
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
}

pub fn reader(path: &Path) -> Database {
    knndb::Options::new().read_only(true).open(path).unwrap()
}
