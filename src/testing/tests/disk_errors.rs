//! Failing each operation of a workload in turn.

use std::io::ErrorKind;

use super::plan;
use crate::Fault;
use crate::testing::lives::{Choices, History, Plan, Scene, Verdict};

/// What the life itself must show is in `Life::judge`. After it, nothing acknowledged may be lost
/// to reopening and writing on, nor to a power cut before or after that.
fn fail(plan: &Plan, seed: u64, operation: u64, fault: Fault) -> Verdict {
    let failing = Plan { fault: Some(fault), ..plan.clone() };
    let after = Scene::empty(plan).live(&failing, &mut Choices::new(seed, &[]))?.kill_after(usize::MAX);
    let (choices, more) = (&mut Choices::new(operation, &[]), Plan { steps: 2, ..plan.clone() });
    after.after_power_cut(choices).live(&Plan { steps: 0, ..plan.clone() }, choices)?;
    let reopened = after.live(&more, choices)?;
    reopened
        .kill_after(choices.below(2 * reopened.len()))
        .after_power_cut(choices)
        .live(&more, choices)
        .map(drop)
}

fn fail_each_operation(variety: u64, kind: ErrorKind, is_short: bool) {
    let plan = plan(variety, 12);
    let has_everything = |whole: &History| {
        let notes = whole.disk().recorder.notes.lock();
        let made =
            |ending: &str| notes.events.iter().any(|event| event.path.to_string_lossy().ends_with(ending));
        made("log.1.2") && made("tables.2") && made(".partial")
    };
    let lives =
        (0..100).map(|seed| (seed, Scene::empty(&plan).live(&plan, &mut Choices::new(seed, &[])).unwrap()));
    let mut full_lives = lives.filter(|(_, whole)| has_everything(whole));
    let (seed, whole) = full_lives.next().expect("a workload with a checkpoint, a compaction and a snapshot");
    for (operation, is_lasting) in
        (0..whole.disk().operations()).flat_map(|operation| [(operation, false), (operation, true)])
    {
        let fault = Fault::at(operation).kind(kind).short(is_short).lasting(is_lasting);
        fail(&plan, seed, operation, fault).unwrap_or_else(|why| panic!("seed {seed}, {fault:?}: {why}"));
    }
}

#[test]
fn an_input_output_error_is_reported_and_loses_nothing() {
    fail_each_operation(0, ErrorKind::Other, false);
}

#[test]
fn no_space_is_reported_and_loses_nothing_even_in_a_restore() {
    fail_each_operation(3, ErrorKind::StorageFull, false);
}

#[test]
fn a_short_write_is_reported_and_loses_nothing_even_without_synced_commits() {
    fail_each_operation(5, ErrorKind::WriteZero, true);
}
