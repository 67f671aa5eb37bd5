//! The lists and their λ, bit for bit, after each way of coming back to a database.

use std::path::Path;

use crate::engine::state::lists;
use crate::graph::NeighborList;
use crate::node::ListId;
use crate::{Database, Metric, Options, Schema};

fn all_lists(db: &Database) -> Vec<(ListId, NeighborList)> {
    let (image, mut all) = (&db.handle.first_engine().version().image, Vec::new());
    image
        .all_lists(|id, history| {
            lists::fold(image, id, &history).map(|list| all.extend(list.map(|list| (id, list))))
        })
        .unwrap();
    all
}

/// The same with keys for slots, which compaction and restoring renumber.
fn lists_by_key(db: &Database) -> Vec<String> {
    let version = db.handle.first_engine().version();
    let keys =
        |slot| db.handle.first_engine().config.entries(&version.image).keys_of(slot, usize::MAX).unwrap();
    let describe = |(id, list): &(ListId, NeighborList)| {
        let ends: Vec<_> = list.slots().iter().map(|&slot| keys(slot)).collect();
        format!("{} {:?}: {ends:?} {:?} {:?}", id.level, keys(id.slot), list.distances(), list.occlusions())
    };
    all_lists(db).iter().map(describe).collect()
}

fn change(
    db: &Database,
    inserted: std::ops::Range<u64>,
    removed: std::ops::Range<u64>,
) -> crate::Transaction<'_> {
    let mut transaction = db.begin_write().unwrap();
    for key in inserted {
        let mut rng = fastrand::Rng::with_seed(key % 2900);
        transaction.insert(key, (0..60).map(|_| rng.f32()).collect::<Vec<_>>()).unwrap();
    }
    removed.step_by(3).for_each(|key| assert!(transaction.remove(key).unwrap()));
    transaction
}

/// Part of it is in the tables, and part only in the log.
fn build(path: &Path, options: &Options) -> Database {
    let db = options.create(path, Schema::new(60, Metric::L2)).unwrap();
    change(&db, 0..2500, 0..0).commit().unwrap();
    db.checkpoint().unwrap();
    change(&db, 2500..3000, 0..300).commit().unwrap();
    db
}

#[test]
fn reopening_gives_the_same_lists_and_computes_no_distance() {
    reopen_after_building(true);
    reopen_after_building(false);
}

fn reopen_after_building(online: bool) {
    let (folder, killed) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let db = build(folder.path(), &Options::new().online(online));
    let before = all_lists(&db);
    assert!(
        before
            .iter()
            .any(|(id, list)| id.level == 1 && list.occlusions().iter().any(|&occlusion| occlusion > 0))
    );
    // What the writer itself worked with is what the store gives back.
    let writer = db.handle.for_writing().unwrap().take_turn(crate::system::Deadline::NEVER).unwrap();
    // Dense blocks leave no list in its memory, so it has only those that the second transaction needed.
    assert!(before.iter().all(|(id, list)| writer.graph.cached(*id).map_or(!online, |kept| kept == list)));
    drop(writer);
    // The files of an open database are just what a kill would leave.
    for (name, _) in db.stats().unwrap().files {
        std::fs::copy(folder.path().join(&name), killed.path().join(&name)).unwrap();
    }
    db.close().unwrap();

    for (path, read_only, commits) in
        [(&folder, false, 0), (&killed, true, 1), (&killed, false, 1), (&killed, false, 0)]
    {
        let db = Options::new().read_only(read_only).open(path).unwrap();
        assert_eq!(all_lists(&db), before);
        assert_eq!(db.neighbors(2999).unwrap().len(), 40);
        let stats = db.stats().unwrap();
        assert_eq!(
            (stats.distance_computations, stats.recovered_commits, stats.dropped_log_tail),
            (0, commits, false)
        );
    }
}

#[test]
fn a_dropped_transaction_leaves_no_trace() {
    let folders = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let [db, untouched] = [0, 1].map(|index| build(folders[index].path(), &Options::new().memory(8 << 20)));
    let (lists, before) = (all_lists(&db), db.stats().unwrap());

    let transaction = change(&db, 5000..8000, 1000..2000);
    assert!(db.stats().unwrap().files > before.files, "the transaction should have reached the files");
    drop(transaction);
    assert_eq!((all_lists(&db), db.stats().unwrap().files), (lists, before.files));

    // The slots are used again, for other vectors, and nothing remembers the old ones.
    for db in [&db, &untouched] {
        let mut transaction = db.begin_write().unwrap();
        (0..100).for_each(|key| transaction.insert(9000 + key, &[key as f32 / 100.0; 60]).unwrap());
        transaction.commit().unwrap();
    }
    assert_eq!(all_lists(&db), all_lists(&untouched));
}

#[test]
fn the_graph_is_the_same_on_any_number_of_threads() {
    let graph =
        |threads| all_lists(&build(tempfile::tempdir().unwrap().path(), &Options::new().threads(threads)));
    let alone = graph(1);
    assert!([2, 5].into_iter().all(|threads| graph(threads) == alone));
}

#[test]
fn restoring_and_compacting_keep_the_lists_and_compute_no_distance() {
    let (folder, other) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let db = build(folder.path(), &Options::new());
    let (before, distances) = (lists_by_key(&db), db.stats().unwrap().distance_computations);
    db.snapshot(other.path().join("snapshot")).unwrap();
    let restored = Database::restore(other.path().join("snapshot"), other.path().join("db")).unwrap();
    db.compact().unwrap();
    for (copy, distances) in [(&restored, 0), (&db, distances)] {
        assert!(lists_by_key(copy) == before);
        let stats = copy.stats().unwrap();
        assert_eq!((stats.distance_computations, stats.reclaimable_bytes), (distances, 0));
    }
    assert!(restored.iter().map(Result::unwrap).eq(db.iter().map(Result::unwrap)));
}

#[test]
fn lists_that_are_held_back_reach_the_log_before_they_are_evicted() {
    let folder = tempfile::tempdir().unwrap();
    let db = Options::new()
        .memory(4 << 20)
        .create(folder.path(), Schema::new(60, Metric::L2).neighbors(120))
        .unwrap();
    change(&db, 0..2900, 0..0).commit().unwrap();
    let (stored, writer) =
        (all_lists(&db), db.handle.for_writing().unwrap().take_turn(crate::system::Deadline::NEVER).unwrap());
    let cached: Vec<_> =
        stored.iter().filter_map(|(id, list)| Some((writer.graph.cached(*id)?, list))).collect();
    assert!((1..2900).contains(&cached.len()), "{} lists are cached", cached.len());
    assert!(cached.iter().all(|(cached, stored)| cached == stored));
    drop(writer);
    db.close().unwrap();
    assert_eq!(Database::check(folder.path()).unwrap().problems, []);
}
