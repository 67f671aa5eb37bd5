//! Threads and memory: shared between handles, and under the system's limits.
#![cfg(target_os = "linux")]

use knndb::{Database, Error, Metric, Options, Schema, Search};
use rustix::process::{Resource, Rlimit, setrlimit};

use crate::support::*;

fn threads() -> usize {
    std::fs::read_dir("/proc/self/task").unwrap().count()
}

#[test]
fn two_hundred_databases_share_their_threads_and_their_budget() {
    in_own_process("resources::two_hundred_databases_share_their_threads_and_their_budget", || {
        const BUDGET: u64 = 64 << 20;
        let (folder, before) = (tempfile::tempdir().unwrap(), threads());
        let options =
            Options::new().share_resources(true).threads(4).memory(BUDGET as usize).sync_commits(false);
        let open = |number: u64, items| {
            let db =
                options.create(folder.path().join(number.to_string()), Schema::new(20, Metric::L2)).unwrap();
            let all = points(number, items, 20);
            insert(&db, 0, &all);
            assert_eq!(keys(&db.search_batch(&all[..3], &Search::new(1)).unwrap().concat()), [0, 1, 2]);
            db
        };
        let first = open(0, 8000);
        let (with_one, alone) = (threads(), first.stats().unwrap());
        assert_eq!((with_one - before, alone.memory_budget_bytes), (4, BUDGET));

        let others: Vec<Database> = (1..200).map(|number| open(number, 30)).collect();
        assert!(threads() <= with_one + 2, "{} threads, and {with_one} with one database", threads());
        let total = |figure: fn(knndb::Stats) -> u64| {
            others.iter().chain([&first]).map(|db| figure(db.stats().unwrap())).sum::<u64>()
        };
        assert!(total(|stats| stats.memory_budget_bytes) <= BUDGET);
        eventually("the first one's memory", || first.stats().unwrap().memory_bytes < alone.memory_bytes / 2);
        assert!(total(|stats| stats.memory_bytes) <= BUDGET);
        assert_all_findable(&first);

        drop(others);
        assert_eq!(first.stats().unwrap().memory_budget_bytes, BUDGET);
        drop((first, options));
        eventually("the threads' end", || threads() == before);
    });
}

#[test]
fn a_writer_makes_its_own_checkpoint_while_the_shared_threads_are_held_up() {
    let (folder, options) =
        (tempfile::tempdir().unwrap(), Options::new().share_resources(true).memory(8 << 20));
    let create = |name| options.create(folder.path().join(name), Schema::new(4, Metric::L2)).unwrap();
    let held = ["a", "b"].map(|name| {
        let db = create(name);
        insert(&db, 0, &points(1, 1500, 4));
        remove(&db, 0..1000);
        // The compaction waits for this transaction.
        db.begin_write().unwrap().into_owned()
    });
    let db = create("c");
    (0..30).for_each(|round| insert(&db, round * 500, &points(round, 500, 4)));
    assert!(!folder.path().join("c/log.1.2").exists());
    drop(held);
}

#[test]
#[cfg_attr(not(target_arch = "x86_64"), ignore = "an emulator does not pass the limit on")]
fn a_limit_on_address_space_lowers_the_default_budget_and_is_an_error_when_met() {
    in_own_process(
        "resources::a_limit_on_address_space_lowers_the_default_budget_and_is_an_error_when_met",
        || {
            let limit = |bytes| setrlimit(Resource::As, Rlimit { current: bytes, maximum: None }).unwrap();
            let (_folder, path, db) = filled(Metric::L2, &points(1, 9000, 64));
            let (query, expected) = (&points(1, 1, 64)[0], db.search(&points(1, 1, 64)[0], 5).unwrap());
            db.close().unwrap();

            limit(Some(1 << 30));
            let options = Options::new().read_only(true).threads(1);
            let db = options.open(&path).unwrap();
            assert_eq!(db.stats().unwrap().memory_budget_bytes, 128 << 20);

            // The standard library aborts if a thread that is just starting is refused its second stack.
            let is_asleep = |task: std::fs::DirEntry| {
                std::fs::read_to_string(task.path().join("stat"))
                    .is_ok_and(|stat| stat.contains("(knndb-maintenan) S"))
            };
            eventually("the thread's start", || {
                std::fs::read_dir("/proc/self/task").unwrap().flatten().any(is_asleep)
            });
            // No new mapping can be had now, though the heap still has room.
            limit(Some(1 << 20));
            let (hits, opened) = ([(); 6].map(|()| db.search(query, 5)), options.open(&path));
            limit(None);
            assert!(hits.into_iter().all(|hits| hits.unwrap() == expected));
            assert!(matches!(opened, Err(Error::Io { .. } | Error::OutOfMemory { .. })), "{opened:?}");
        },
    );
}
