//! What a checkpoint that is larger than redb's cache writes into the tables' file.

use crate::testing::simulation::Action;
use crate::{Database, Fault, Metric, Options, Schema, SimulatedDisk};

const ITEMS: u64 = 400;

fn options(disk: &SimulatedDisk) -> Options {
    Options::new().simulated_disk(disk).memory(8 << 20).threads(1)
}

/// All its items are only in the log.
fn filled(disk: &SimulatedDisk) -> Database {
    let db = options(disk).create(disk.path().join("db"), Schema::new(1, Metric::L2).neighbors(5)).unwrap();
    let mut transaction = db.begin_write().unwrap();
    for key in 0..ITEMS {
        transaction.insert_with_payload(key, &[key as f32], [key as u8; 3000]).unwrap();
    }
    transaction.commit().unwrap();
    db
}

#[test]
fn a_large_checkpoint_writes_its_pages_once_and_in_runs() {
    let disk = SimulatedDisk::new().unwrap();
    let db = filled(&disk);
    let before = disk.recorder.notes.lock().events.len();
    db.checkpoint().unwrap();
    let writes: Vec<usize> = disk.recorder.notes.lock().events[before..]
        .iter()
        .filter(|event| event.path.ends_with("tables.1"))
        .filter_map(
            |event| if let Action::Write(_, bytes) = &event.action { Some(bytes.len()) } else { None },
        )
        .collect();
    let (pages, written) = (ITEMS as usize, writes.iter().sum::<usize>() / 4096);
    assert!((pages..pages * 3 / 2).contains(&written), "{written} pages were written");
    assert!(writes.len() < pages * 3 / 4, "there were {} writes", writes.len());
}

#[test]
fn a_failed_sync_in_a_large_checkpoint_and_a_later_power_cut_lose_nothing() {
    let (mut from, mut failures) = (0, 0);
    loop {
        let disk = SimulatedDisk::new().unwrap();
        let db = filled(&disk);
        disk.fail(Fault::at_sync_from(from.max(disk.operations())));
        if db.checkpoint().is_ok() {
            break;
        }
        drop(db);
        (from, failures) = (disk.recorder.notes.lock().failure.as_ref().unwrap().operations, failures + 1);
        options(&disk).open(disk.path().join("db")).unwrap().close().unwrap();
        let after = disk.moments().last().unwrap().power_cut(from).unwrap();
        let report = options(&after).check(after.path().join("db")).unwrap();
        assert!(report.is_ok(), "after a failed sync before operation {from}: {report:?}");
        assert_eq!(options(&after).open(after.path().join("db")).unwrap().len(), ITEMS);
    }
    assert!(failures > 5, "only {failures} syncs failed");
}
