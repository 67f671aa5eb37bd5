//! What operators and other processes do to a database's directory.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;
use std::sync::Barrier;
use std::time::Duration;

use knndb::{Database, Error, Metric, Options, Schema};

use crate::support::*;

fn assert_sound(path: &Path, items: u64) {
    let report = Database::check(path).unwrap();
    assert_eq!((report.items, report.problems), (items, Vec::new()));
}

#[test]
fn a_directory_that_is_renamed_or_relinked_under_a_handle_stays_its_own() {
    for by_link in [false, true] {
        let (folder, path, db) = filled(Metric::L2, &points(1, 300, 8));
        let [link, aside, backup] = ["link", "aside", "backup"].map(|name| folder.path().join(name));
        db.snapshot(folder.path().join("snapshot")).unwrap();
        db.close().unwrap();
        Database::restore(folder.path().join("snapshot"), &backup).unwrap();
        let untouched = files(&backup);
        symlink(&path, &link).unwrap();
        let (db, follower) = (Database::open(&link).unwrap(), reader(&link));
        let (old, new) = if by_link {
            fs::remove_file(&link).unwrap();
            symlink(&backup, &link).unwrap();
            (&path, &backup)
        } else {
            fs::rename(&path, &aside).unwrap();
            fs::rename(&backup, &path).unwrap();
            (&aside, &path)
        };
        insert(&db, 300, &points(2, 50, 8));
        db.checkpoint().unwrap();
        db.compact().unwrap();
        insert(&db, 350, &points(3, 50, 8));
        db.close().unwrap();
        assert_eq!(follower.len(), 400);
        assert_sound(old, 400);
        assert!(files(new) == untouched);
    }
}

#[test]
fn new_files_get_the_owner_and_mode_of_the_old() {
    let (folder, path, db) = filled(Metric::L2, &points(1, 100, 8));
    let snapshot = folder.path().join("snapshot");
    db.snapshot(&snapshot).unwrap();
    db.close().unwrap();
    fs::remove_file(path.join("status")).unwrap();
    let all = || {
        path.read_dir().unwrap().map(|entry| entry.unwrap().path()).chain([snapshot.clone(), path.clone()])
    };
    let mode_of = |file: &Path| if file.is_dir() { 0o750 } else { 0o640 };
    for file in all() {
        fs::set_permissions(&file, Permissions::from_mode(mode_of(&file))).unwrap();
        // Only root can, and for anyone else the owner is the same anyway.
        let _ = chown(&file, Some(65534), Some(65533));
    }
    let owner = path.metadata().map(|found| (found.uid(), found.gid())).unwrap();
    let audit = || {
        for file in all() {
            let found = file.metadata().unwrap();
            assert_eq!(
                (found.mode() & 0o7777, (found.uid(), found.gid())),
                (mode_of(&file), owner),
                "{file:?}"
            );
        }
    };
    let db = Database::open(&path).unwrap();
    insert(&db, 100, &points(2, 10, 8));
    db.checkpoint().unwrap();
    audit();
    db.compact().unwrap();
    db.snapshot(&snapshot).unwrap();
    db.close().unwrap();
    audit();
    Options::new().overwrite(true).restore(&snapshot, &path).unwrap();
    audit();
}

#[test]
fn of_racing_creators_each_gets_the_database_or_is_told_that_it_is_in_use() {
    let folder = tempfile::tempdir().unwrap();
    for round in 0..24 {
        let (path, barrier, waits) = (folder.path().join(round.to_string()), Barrier::new(5), round % 3 == 0);
        if round % 2 == 0 {
            fs::create_dir(&path).unwrap();
        }
        let options = Options::new().wait(if waits { Duration::MAX } else { Duration::ZERO });
        let race = |key: u64| {
            barrier.wait();
            match options.open_or_create(&path, Schema::new(1, Metric::L2)) {
                Err(Error::InUse { .. }) if !waits => 0,
                db => {
                    insert(&db.unwrap(), key, &[vec![key as f32]]);
                    1
                }
            }
        };
        let winners: u64 = std::thread::scope(|scope| {
            [0, 1, 2, 3, 4]
                .map(|key| scope.spawn(move || race(key)))
                .into_iter()
                .map(|racer| racer.join().unwrap())
                .sum()
        });
        assert!(winners > 0);
        assert_sound(&path, winners);
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 24);
}

#[test]
fn a_restore_overwrites_only_an_idle_database_and_only_when_told() {
    let (folder, path, db) = filled(Metric::L2, &points(1, 20, 4));
    let (snapshot, overwriting) = (folder.path().join("snapshot"), Options::new().overwrite(true));
    db.snapshot(&snapshot).unwrap();
    remove(&db, 0..5);
    assert!(matches!(overwriting.restore(&snapshot, &path), Err(Error::InUse { process: Some(_), .. })));
    db.close().unwrap();
    assert!(matches!(Database::restore(&snapshot, &path), Err(Error::AlreadyExists { .. })));
    let follower = reader(&path);
    assert!(matches!(overwriting.restore(&snapshot, &path), Err(Error::InUse { .. })));
    assert_eq!(follower.len(), 15);
    drop(follower);
    overwriting.restore(&snapshot, &path).unwrap();
    assert_sound(&path, 20);
    assert_eq!(folder.path().read_dir().unwrap().count(), 2);
}
