//! Tests that need the database's insides: its disk, its lists and their λ.

mod checkpoints;
mod disk_errors;
mod model;
mod power_cuts;
mod reopening;
mod sharing;

use std::sync::Arc;

use super::lives::{Choices, Model, Plan, Scene, Workload, verify};
use super::simulation::{Action, Event, FileSystem};
use crate::{Database, Element, KeyKind, Metric, Options, Schema};

/// Varies with the seed: fixed or varying lengths, either kind of commit, and each way to be made.
fn plan(seed: u64, steps: usize) -> Plan {
    let schema = match seed % 2 {
        0 => Schema::new(50, Metric::L2),
        _ => Schema::new(0, Metric::Jaccard).element(Element::Set).key_kind(KeyKind::Text),
    };
    let workload = Workload { schema: schema.neighbors(5), keys: 60, rows: 30 };
    let origin = (seed % 5 == 3).then(|| snapshot_of_some_items(&workload));
    Plan { sync_commits: seed % 3 != 2, in_place: seed % 4 == 1, origin, ..Plan::new(workload, steps) }
}

fn snapshot_of_some_items(workload: &Workload) -> (Arc<[u8]>, Arc<Model>) {
    let folder = tempfile::tempdir().unwrap();
    let db = Database::create(folder.path(), workload.schema.clone()).unwrap();
    let (mut transaction, mut model, mut choices) =
        (db.begin_write().unwrap(), Model::new(), Choices::new(0, &[]));
    (0..10).for_each(|_| workload.change(&mut transaction, &mut model, &mut choices).unwrap());
    transaction.commit().unwrap();
    let mut bytes = Vec::new();
    db.snapshot_to(&mut bytes).unwrap();
    (bytes.into(), model.into())
}

/// A database of format 1. With `is_unsynced`, its writer was killed just before the sync of its tables' root.
fn released(name: &str, is_unsynced: bool) -> (Scene, Plan) {
    let path = std::path::Path::new("tests/released/1").join(name);
    let db = Options::new().read_only(true).open(&path).unwrap();
    let read = |(name, _): (String, u64)| (name.clone(), std::fs::read(path.join(name)).unwrap());
    let files: Vec<_> = db.stats().unwrap().files.into_iter().map(read).collect();
    let mut disk = FileSystem::with_folder("db", &files);
    if is_unsynced {
        // The same root in place of the earlier copy, as closing leaves it: without redb's mark of an open file.
        let tables = &files.iter().find(|(name, _)| name == "tables.1").unwrap().1;
        let turn = |block: usize| u64::from_le_bytes(*tables[block * 4096 + 4080..].first_chunk().unwrap());
        let later = if turn(1) > turn(2) { 1 } else { 2 };
        let mut root = tables[later * 4096..][..4096].to_vec();
        root[17] &= !2;
        root[4080..4088].copy_from_slice(&(turn(later) + 1).to_le_bytes());
        let mut hasher = crc32fast::Hasher::new_with_initial(
            u32::from_le_bytes(*tables[36..].first_chunk().unwrap()) ^ (3 - later) as u32,
        );
        hasher.update(&root[..4092]);
        root[4092..].copy_from_slice(&hasher.finalize().to_le_bytes());
        disk.apply(&Event {
            path: "db/tables.1".into(),
            action: Action::Write((3 - later) * 4096, root.into()),
            mark: 0,
        });
    }
    let plan = Plan::new(Workload { schema: db.schema().clone(), keys: 60, rows: 30 }, 3);
    (Scene::with_database(disk, verify(&db).unwrap()), plan)
}
