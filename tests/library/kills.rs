//! Killing a real writer. The test starts itself again as that writer.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use knndb::{Database, Metric, Schema, Vector};

use crate::support::*;

const PATH_VARIABLE: &str = "KNNDB_TEST_WRITER";

/// Commit `number` inserts ten items and removes those of the commit this long before.
const WINDOW: u64 = 40;

fn next_commit(db: &Database) -> u64 {
    db.view().last_key().unwrap().map_or(0, |key| key.as_integer().unwrap() / 10 + 1)
}

fn write_until_killed(path: &str) {
    let db = Database::open(path).unwrap();
    for number in (next_commit(&db)..).take(100_000) {
        let mut transaction = db.begin_write().unwrap();
        for (key, point) in (number * 10..).zip(points(number, 10, 24)) {
            transaction.insert(key, point).unwrap();
            if let Some(old) = key.checked_sub(WINDOW * 10) {
                assert!(transaction.remove(old).unwrap());
            }
        }
        transaction.commit().unwrap();
        println!("\ncommitted {number}");
        match number % 9 {
            0 => db.checkpoint().unwrap(),
            4 => db.compact().unwrap(),
            _ => {}
        }
    }
}

#[test]
fn a_killed_writer_loses_no_acknowledged_commit() {
    if let Ok(path) = std::env::var(PATH_VARIABLE) {
        return write_until_killed(&path);
    }
    let (_folder, path) = place();
    drop(Database::create(&path, Schema::new(24, Metric::L2)).unwrap());
    let (mut rng, mut acknowledged) = (fastrand::Rng::with_seed(1), 0);
    for round in 0..60 {
        let mut command = this_test("kills::a_killed_writer_loses_no_acknowledged_commit");
        let mut child = command.env(PATH_VARIABLE, &path).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        let mut commits = lines.filter_map(|line| line.strip_prefix("committed ")?.parse::<u64>().ok());
        // One kill in four may come as early as recovery.
        let first = (round % 4 != 0).then(|| commits.next().expect("the writer commits"));
        std::thread::sleep(Duration::from_micros(rng.u64(..60_000)));
        child.kill().unwrap();
        assert_eq!(child.wait().unwrap().code(), None, "the writer ended by itself");
        acknowledged = commits.last().or(first).map_or(acknowledged, |number| number + 1);

        assert_eq!(Database::check(&path).unwrap().problems, []);
        let db = knndb::Options::new().read_only(round % 3 != 0).open(&path).unwrap();
        let found = next_commit(&db);
        assert!(
            found == acknowledged || found == acknowledged + 1,
            "{found} commits, {acknowledged} acknowledged"
        );
        let expected = (found.saturating_sub(WINDOW)..found)
            .flat_map(|number| (number * 10..).zip(points(number, 10, 24)));
        assert!(
            items(&db)
                .into_iter()
                .map(|item| (item.key, item.vector))
                .eq(expected.map(|(key, point)| (key.into(), Vector::from(point))))
        );
        acknowledged = found;
    }
    Database::open(&path).unwrap().compact().unwrap();
    let kinds: Vec<_> =
        files(&path).iter().map(|(name, _)| name.split('.').next().unwrap().to_owned()).collect();
    assert_eq!(kinds, ["log", "manifest", "status", "tables", "vectors"]);
}
