//! Readers in other processes, beside one writer.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Child, Stdio};
use std::time::Duration;

use knndb::{Database, Error, Filter, Metric, Options, Schema, Search, Vector, View};

use crate::support::*;

const ROLE: &str = "KNNDB_TEST_ROLE";
const PATH: &str = "KNNDB_TEST_PATH";

/// Commit n inserts the ten items of n, and removes those of the commit this long before.
const WINDOW: u64 = 60;

fn items_of(commit: u64) -> impl Iterator<Item = (u64, Vec<f32>)> {
    (commit * 10..).zip(points(commit, 10, 24))
}

fn payload(commit: u64) -> String {
    format!(r#"{{"commit": {commit}, "third": {}}}"#, commit % 3)
}

/// Where the writer notes each commit that has returned.
fn acknowledgements(path: &Path) -> std::fs::File {
    std::fs::File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(path.with_extension("acknowledged"))
        .unwrap()
}

fn acknowledged(file: &std::fs::File) -> u64 {
    file.metadata().unwrap().len()
}

fn write_for_ever(path: &Path) {
    let (db, file) = (Database::open(path).unwrap(), acknowledgements(path));
    // A commit that was under way at a kill may have landed. Readers must show it only once this writer has opened.
    let recovered = db.stats().unwrap().commit_number;
    assert!(recovered >= acknowledged(&file));
    file.set_len(recovered).unwrap();
    for commit in recovered + 1.. {
        let mut transaction = db.begin_write().unwrap();
        for field in ["commit", "third"] {
            transaction.create_index(field).unwrap();
        }
        for (key, point) in items_of(commit) {
            transaction.insert_with_payload(key, point, payload(commit)).unwrap();
            if commit > WINDOW {
                assert!(transaction.remove(key - WINDOW * 10).unwrap());
            }
        }
        transaction.commit().unwrap();
        file.write_all_at(&[0], commit - 1).unwrap();
        match commit % 13 {
            0 | 3 | 4 => db.checkpoint().unwrap(),
            8 => db.compact().unwrap(),
            _ => {}
        }
    }
}

/// Returns the one commit whose state the view shows, in its items, its counts, its searches and its graph.
fn commit_of(view: &View<'_>) -> u64 {
    let commit = view.last_key().unwrap().map_or(0, |key| key.as_integer().unwrap() / 10);
    let expected: Vec<_> = (commit.saturating_sub(WINDOW) + 1..=commit).flat_map(items_of).collect();
    let found = view.iter().map(Result::unwrap).map(|item| (item.key.as_integer().unwrap(), item.vector));
    assert!(
        found.eq(expected.iter().map(|(key, point)| (*key, Vector::from(point.clone())))),
        "commit {commit}"
    );
    let counted = expected.iter().filter(|(key, _)| key / 10 % 3 == 1 && key / 10 + 20 > commit).count();
    let filter = Filter::field("third").eq(1).and(Filter::field("commit").gt(commit as i64 - 20));
    assert_eq!(view.count(&filter).unwrap(), counted as u64, "commit {commit}");
    for (key, point) in expected.iter().rev().step_by(97) {
        let hits = view.search_with(point, &Search::new(5).effort(40).payloads(true)).unwrap();
        assert_eq!((keys(&hits)[0], hits[0].payload.clone()), (*key, Some(payload(key / 10).into_bytes())));
        let others = keys(&[hits, view.neighbors(key).unwrap()].concat());
        assert!(
            others.iter().all(|other| (expected[0].0..=commit * 10 + 9).contains(other)),
            "commit {commit}"
        );
    }
    commit
}

fn read_for_ever(path: &Path) {
    let (db, file, mut last) = (reader(path), acknowledgements(path), 0);
    loop {
        let least = acknowledged(&file).max(last);
        last = commit_of(&db.view());
        assert!((least..=acknowledged(&file) + 1).contains(&last), "saw commit {last} after {least}");
        println!("\nsaw {last}");
    }
}

struct Process(Child);

impl Process {
    fn start(role: &str, path: &Path) -> Self {
        let mut command =
            this_test("processes::readers_see_whole_recent_commits_through_maintenance_and_kills");
        let output = std::fs::File::create(path.with_extension(role)).unwrap();
        Self(command.env(ROLE, role).env(PATH, path).stdin(Stdio::null()).stdout(output).spawn().unwrap())
    }

    fn assert_running(&mut self) {
        assert_eq!(self.0.try_wait().unwrap(), None, "a process ended by itself");
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

#[test]
fn readers_see_whole_recent_commits_through_maintenance_and_kills() {
    match (std::env::var(ROLE).as_deref(), std::env::var_os(PATH)) {
        (Ok("writer"), Some(path)) => return write_for_ever(path.as_ref()),
        (Ok(_), Some(path)) => return read_for_ever(path.as_ref()),
        _ => {}
    }
    let (_folder, path) = place();
    drop(Database::create(&path, Schema::new(24, Metric::L2)).unwrap());
    let (file, roles, mut rng) =
        (acknowledgements(&path), ["writer", "first", "second", "third"], fastrand::Rng::with_seed(1));
    let mut processes = Vec::from(roles.map(|role| Process::start(role, &path)));
    let last_seen = |role| {
        let lines = BufReader::new(std::fs::File::open(path.with_extension(role)).unwrap()).lines();
        lines.filter_map(|line| line.ok()?.strip_prefix("saw ")?.parse::<u64>().ok()).max().unwrap_or(0)
    };
    for round in 0..30 {
        let goal = acknowledged(&file) + 5;
        eventually("more commits, and their readers", || {
            processes.iter_mut().for_each(Process::assert_running);
            roles[1..].iter().all(|role| last_seen(*role) >= goal)
        });
        assert_eq!(Database::check(&path).unwrap().problems, []);
        std::thread::sleep(Duration::from_micros(rng.u64(..20_000)));
        // The third reader lives through all the writers.
        let victim = [0, 1, 0, 2, 0][round % 5];
        processes[victim].assert_running();
        processes.remove(victim);
        if victim == 0 {
            let least = acknowledged(&file);
            assert!((least..=least + 1).contains(&commit_of(&reader(&path).view())));
        }
        processes.insert(victim, Process::start(roles[victim], &path));
    }
}

#[test]
fn snapshots_beside_a_writing_and_compacting_process_are_whole_commits() {
    let (folder, path) = place();
    drop(Database::create(&path, Schema::new(24, Metric::L2)).unwrap());
    let (file, mut writer) = (acknowledgements(&path), Process::start("writer", &path));
    for round in 0..20 {
        eventually("a commit", || acknowledged(&file) > 2 * round);
        let (least, mut snapshot) = (acknowledged(&file), Vec::new());
        reader(&path).snapshot_to(&mut snapshot).unwrap();
        let restored =
            Options::new().restore_from(&snapshot[..], folder.path().join(round.to_string())).unwrap();
        assert!(commit_of(&restored.view()) >= least);
    }
    writer.assert_running();
    assert!(
        matches!(Database::open(&path), Err(Error::InUse { process: Some(id), .. }) if id == writer.0.id())
    );
}

#[test]
fn readers_change_no_file_and_a_second_writer_can_wait_for_the_first() {
    let (_folder, path, db) = filled(Metric::L2, &[vec![0.0]]);
    let before = files(&path);
    let (_folder, killed) = lay_out(&before);
    for path in [&path, &killed] {
        let readers = [(); 2].map(|()| reader(path));
        assert!(readers.iter().all(
            |reader| items(reader) == items(&db) && matches!(reader.begin_write(), Err(Error::ReadOnly))
        ));
        assert!(Database::check(path).unwrap().is_ok() && files(path) == before);
    }
    let error = Options::new().wait(Duration::from_millis(20)).open(&path).unwrap_err().to_string();
    assert!(error.ends_with(&format!("in use by process {}", std::process::id())), "{error}");
    std::thread::scope(|scope| {
        let second = scope.spawn(|| Options::new().wait(Duration::MAX).open(&path).unwrap().len());
        insert(&db, 1, &[vec![1.0]]);
        db.close().unwrap();
        assert_eq!(second.join().unwrap(), 2);
    });
}

#[test]
fn a_readers_caches_drop_what_has_changed_so_that_it_answers_as_the_writer_does() {
    let (_folder, path, mut db) = filled(Metric::L2, &points(1, 3000, 24));
    let (follower, queries) = (reader(&path), points(2, 100, 24));
    let answers = |db: &Database| db.search_batch(&queries, &Search::new(5).effort(12)).unwrap();
    for round in 0..16 {
        let found = answers(&follower);
        assert_eq!(found, answers(&db), "round {round}");
        for step in 0..=round % 3 {
            let nearest = keys(&answers(&db)[round + step * 20]);
            remove(&db, nearest[..2].iter().copied());
            insert(&db, 5000 + (round * 3 + step) as u64, &queries[round * 3 + step..][..1]);
            match round % 4 {
                1 => db.checkpoint().unwrap(),
                2 => {
                    db.close().unwrap();
                    db = Database::open(&path).unwrap();
                }
                _ => {}
            }
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_reader_holds_no_removed_file() {
    let (folder, path, db) = filled(Metric::L2, &points(1, 300, 8));
    let follower = reader(&path);
    assert_eq!(follower.len(), 300);
    remove(&db, 0..100);
    db.compact().unwrap();
    let is_removed =
        |name: &str| name.contains(folder.path().to_str().unwrap()) && name.ends_with("(deleted)");
    eventually("the reader's letting go", || {
        let mut open = std::fs::read_dir("/proc/self/fd")
            .unwrap()
            .filter_map(|entry| entry.ok()?.path().read_link().ok());
        !open.any(|target| is_removed(&target.to_string_lossy()))
            && !std::fs::read_to_string("/proc/self/maps").unwrap().lines().any(is_removed)
    });
}
