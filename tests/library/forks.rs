//! Handles that a child process inherits.
#![allow(unsafe_code, reason = "forks")]

use std::io::{Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use knndb::{Database, Error, Metric, Options, Schema, Search};

use crate::support::*;

/// `work` runs only in the child, which ends with it. Returns the child's id.
fn fork(work: impl FnOnce()) -> libc::pid_t {
    // SAFETY: the child runs `work` and leaves without returning.
    let child = unsafe { libc::fork() };
    if child == 0 {
        // SAFETY: these calls have no requirements. The alarm ends a child that hangs.
        unsafe {
            libc::alarm(120);
            libc::_exit(catch_unwind(AssertUnwindSafe(work)).map_or(1, |()| 0));
        }
    }
    assert!(child > 0);
    child
}

fn assert_succeeds(child: libc::pid_t) {
    let mut status = -1;
    // SAFETY: `status` outlives the call.
    unsafe { libc::waitpid(child, &mut status, 0) };
    assert_eq!(status, 0);
}

#[test]
fn a_child_can_read_but_not_write_and_the_parent_keeps_its_lock() {
    in_own_process("forks::a_child_can_read_but_not_write_and_the_parent_keeps_its_lock", || {
        let (_folder, path) = place();
        let options = Options::new().threads(2).share_resources(true);
        let db = options.create(&path, Schema::new(8, Metric::L2)).unwrap();
        insert(&db, 0, &points(1, 500, 8));
        let stale = db.view().into_owned();
        insert(&db, 500, &points(2, 500, 8));
        let search = |db: &Database| db.search_batch(points(3, 20, 8), &Search::new(5)).unwrap();
        let (expected, view) = (search(&db), db.view().into_owned());
        let mut transaction = db.begin_write().unwrap().into_owned();
        transaction.insert(1000, &[0.0f32; 8]).unwrap();

        let mut inherited = Some((db, stale, view, transaction));
        assert_succeeds(fork(|| {
            let (db, stale, view, transaction) = inherited.take().unwrap();
            assert!(matches!(transaction.commit(), Err(Error::Forked)));
            assert!(
                matches!(db.begin_write(), Err(Error::Forked)) && matches!(db.compact(), Err(Error::Forked))
            );
            assert_eq!(search(&db), expected);
            assert!(view.contains(999).unwrap() && matches!(stale.contains(0), Err(Error::Forked)));
            assert!(matches!(options.open(&path), Err(Error::InUse { .. })));
            assert_eq!(search(&options.clone().read_only(true).open(&path).unwrap()), expected);
            drop((stale, view));
            db.close().unwrap();
        }));

        let (db, .., transaction) = inherited.unwrap();
        assert!(matches!(Database::open(&path), Err(Error::InUse { .. })));
        transaction.commit().unwrap();
        assert_eq!((db.len(), Database::check(&path).unwrap().problems), (1001, Vec::new()));
    });
}

#[test]
fn a_child_holds_no_lock_of_a_parent_that_has_died_and_can_open_afresh() {
    in_own_process("forks::a_child_holds_no_lock_of_a_parent_that_has_died_and_can_open_afresh", || {
        let (_folder, path) = place();
        let [(mut go, mut tell_go), (mut done, mut tell_done)] = [(); 2].map(|()| std::io::pipe().unwrap());
        // As a daemon does, the parent leaves without closing anything.
        assert_succeeds(fork(|| {
            let inherited = Database::create(&path, Schema::new(4, Metric::L2)).unwrap();
            insert(&inherited, 0, &points(1, 10, 4));
            fork(|| {
                tell_done.write_all(&[0]).unwrap();
                go.read_exact(&mut [0]).unwrap();
                insert(&Database::open(&path).unwrap(), 20, &points(3, 10, 4));
                tell_done.write_all(&[inherited.len() as u8]).unwrap();
            });
            std::mem::forget(inherited);
        }));
        drop(tell_done);
        // A child lets go of the locks when it first runs, which may be after its parent's end.
        done.read_exact(&mut [0]).unwrap();
        insert(&Database::open(&path).unwrap(), 10, &points(2, 10, 4));
        tell_go.write_all(&[1]).unwrap();
        let mut seen = Vec::new();
        done.read_to_end(&mut seen).unwrap();
        assert_eq!((seen, reader(&path).len()), (vec![30], 30));
    });
}
