//! The real syncs, on the real file system. The simulated disk leaves them out, so it cannot miss one.
//!
//! This program has its own `fsync` and `fdatasync`, which the library's calls reach in place of the C library's.
//! They note what each file or directory holds at that moment, and a power cut here leaves only that.
#![cfg(target_os = "linux")]
#![allow(unsafe_code, reason = "stands in for two functions of the C library")]

use std::collections::BTreeMap;
use std::ffi::{OsString, c_int};
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Mutex;

use knndb::{Database, Metric, Options, Schema};

enum Contents {
    File(Vec<u8>),
    Directory(Vec<(OsString, u64)>),
}

struct Synced {
    by_inode: BTreeMap<u64, Contents>,
    /// Keeps each inode's number from being used again.
    held: Vec<fs::File>,
    calls: usize,
    /// Which calls to leave out, by their number and whether they are for a directory.
    skips: Option<Box<dyn Fn(usize, bool) -> bool + Send>>,
    /// What the sync of the workload's own directory fails with.
    root_error: Option<(u64, c_int)>,
}

static SYNCED: Mutex<Synced> = Mutex::new(Synced {
    by_inode: BTreeMap::new(),
    held: Vec::new(),
    calls: 0,
    skips: None,
    root_error: None,
});

fn sync(descriptor: c_int, call: libc::c_long) -> c_int {
    let (path, synced) = (format!("/proc/self/fd/{descriptor}"), &mut *SYNCED.lock().unwrap());
    let found = fs::metadata(&path).unwrap();
    if let Some((_, code)) = synced.root_error.filter(|(inode, _)| *inode == found.ino()) {
        // SAFETY: the location is this thread's own.
        unsafe { *libc::__errno_location() = code };
        return -1;
    }
    synced.calls += 1;
    if !synced.skips.as_ref().is_some_and(|skips| skips(synced.calls - 1, found.is_dir())) {
        let contents = if found.is_dir() {
            let entries: Vec<_> = fs::read_dir(&path).unwrap().map(Result::unwrap).collect();
            synced.held.extend(entries.iter().map(|entry| fs::File::open(entry.path()).unwrap()));
            Contents::Directory(
                entries.iter().map(|entry| (entry.file_name(), entry.metadata().unwrap().ino())).collect(),
            )
        } else {
            Contents::File(fs::read(&path).unwrap())
        };
        synced.held.push(fs::File::open(&path).unwrap());
        synced.by_inode.insert(found.ino(), contents);
    }
    // SAFETY: the call takes no pointer.
    unsafe { libc::syscall(call, descriptor) as c_int }
}

#[unsafe(no_mangle)]
extern "C" fn fsync(descriptor: c_int) -> c_int {
    sync(descriptor, libc::SYS_fsync)
}

#[unsafe(no_mangle)]
extern "C" fn fdatasync(descriptor: c_int) -> c_int {
    sync(descriptor, libc::SYS_fdatasync)
}

fn lay_out(synced: &Synced, inode: u64, path: &Path) {
    match synced.by_inode.get(&inode) {
        Some(Contents::Directory(entries)) => {
            fs::create_dir_all(path).unwrap();
            entries.iter().for_each(|(name, inode)| lay_out(synced, *inode, &path.join(name)));
        }
        Some(Contents::File(bytes)) => fs::write(path, bytes).unwrap(),
        None => {}
    }
}

/// The items that the database, and the size that the snapshot, would have after a power cut.
fn after_power_cut(root: &Path) -> (Option<u64>, Option<u64>) {
    let copy = tempfile::tempdir().unwrap();
    let synced = SYNCED.lock().unwrap();
    lay_out(&synced, root.metadata().unwrap().ino(), copy.path());
    let calls = synced.calls;
    drop(synced);
    let report = Database::check(copy.path().join("db")).ok().filter(|report| report.is_ok());
    SYNCED.lock().unwrap().calls = calls;
    (report.map(|report| report.items), copy.path().join("snapshot").metadata().ok().map(|file| file.len()))
}

/// Names the first step that a power cut would undo.
fn first_loss(skips: impl Fn(usize, bool) -> bool + Send + 'static) -> Option<&'static str> {
    let root = tempfile::tempdir().unwrap();
    *SYNCED.lock().unwrap() = Synced {
        by_inode: BTreeMap::new(),
        held: Vec::new(),
        calls: 0,
        skips: Some(Box::new(skips)),
        root_error: None,
    };
    let (path, snapshot) = (root.path().join("db"), root.path().join("snapshot"));
    let add = |db: &Database| {
        let mut transaction = db.begin_write().unwrap();
        (db.len()..db.len() + 20).for_each(|key| transaction.insert(key, &[key as f32; 100]).unwrap());
        transaction.commit().unwrap();
    };
    let mut db = None;
    for step in [
        "create",
        "commit",
        "checkpoint",
        "commit",
        "compact",
        "commit",
        "snapshot",
        "reopen",
        "flush",
        "restore",
    ] {
        match (step, db.take()) {
            ("create", _) => db = Database::create(&path, Schema::new(100, Metric::L2)).ok(),
            ("reopen", Some(old)) => {
                old.close().unwrap();
                db = Options::new().sync_commits(false).open(&path).ok();
            }
            ("restore", Some(old)) => {
                old.close().unwrap();
                db = Options::new().overwrite(true).restore(&snapshot, &path).ok();
            }
            (_, open) => {
                let open = db.insert(open.unwrap());
                match step {
                    "commit" => add(open),
                    "checkpoint" => open.checkpoint().unwrap(),
                    "compact" => open.compact().unwrap(),
                    "snapshot" => open.snapshot(&snapshot).unwrap(),
                    _ => {
                        add(open);
                        open.flush().unwrap();
                    }
                }
            }
        }
        if after_power_cut(root.path())
            != (db.as_ref().map(Database::len), snapshot.metadata().ok().map(|file| file.len()))
        {
            return Some(step);
        }
    }
    None
}

/// One test, because the notes are the whole process's.
#[test]
fn all_that_is_acknowledged_has_passed_through_a_real_sync() {
    assert_eq!(first_loss(|_, _| false), None);
    let calls = SYNCED.lock().unwrap().calls;
    assert_eq!(first_loss(|_, is_directory| is_directory), Some("create"));
    assert_eq!(first_loss(|_, is_directory| !is_directory), Some("create"));
    // Many syncs only order writes within a step, which the simulated disk's tests see to.
    let mut losses: Vec<_> =
        (0..calls).filter_map(|skipped| first_loss(move |call, _| call == skipped)).collect();
    losses.dedup();
    for step in ["create", "commit", "checkpoint", "compact", "snapshot", "flush", "restore"] {
        assert!(losses.contains(&step), "{step}: {losses:?}");
    }

    // A file system that cannot sync a directory is no failing disk.
    let root = tempfile::tempdir().unwrap();
    for (code, opens) in [(libc::EINVAL, true), (libc::ENOTSUP, true), (libc::EIO, false)] {
        SYNCED.lock().unwrap().root_error = Some((root.path().metadata().unwrap().ino(), code));
        assert_eq!(
            Database::open_or_create(root.path().join("db"), Schema::new(1, Metric::L2)).is_ok(),
            opens
        );
    }
}
