//! Tests that need the database's insides: its disk, its lists and their λ.

mod disk_errors;
mod model;
mod power_cuts;
mod reopening;

use std::sync::Arc;

use super::simulation::{Choices, Model, Plan, Workload};
use crate::{Database, Element, KeyKind, Metric, Schema};

/// Varies with the seed: fixed or varying lengths, either kind of commit, and each way to be made.
fn plan(seed: u64, steps: usize) -> Plan {
    let schema = match seed % 2 {
        0 => Schema::new(50, Metric::L2),
        _ => Schema::new(0, Metric::Jaccard).element(Element::Set).key_kind(KeyKind::Text),
    };
    let workload = Workload { schema: schema.neighbors(5), keys: 60, rows: 30 };
    let origin = (seed % 5 == 3).then(|| snapshot_of_some_items(&workload));
    Plan {
        workload,
        steps,
        sync_commits: seed % 3 != 2,
        in_place: seed % 4 == 1,
        origin,
        fault: None,
        ignored: None,
    }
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
