//! Cutting the power before every operation of a workload, and again during recovery.
//!
//! `KNNDB_POWER_CUTS` sets how many cuts each test makes at least, and `KNNDB_SEED` the first seed.

use std::collections::{BTreeMap, BTreeSet};

use super::{plan, released};
use crate::testing::lives::{Choices, History, Plan, Scene, Verdict, Workload};
use crate::testing::simulation::Action;
use crate::{Fault, Metric, Schema};

const STEPS: usize = 30;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect("a whole number"))
}

fn run_seeds(least_cuts: u64, cut: impl Fn(&Plan, u64) -> Verdict<u64>) {
    let (mut seed, mut cuts) = (setting("KNNDB_SEED", 0), 0);
    while cuts < setting("KNNDB_POWER_CUTS", least_cuts) {
        let plan = Plan { overlaps: true, ..plan(seed, STEPS) };
        cuts += cut(&plan, seed).unwrap_or_else(|why| panic!("KNNDB_SEED={seed}, {why}"));
        seed += 1;
    }
    println!("{cuts} power cuts, up to seed {seed}");
}

/// Returns the number of power cuts.
pub(super) fn cut_everywhere(first: &History, plan: &Plan, choices: &mut Choices) -> Verdict<u64> {
    let (more, look, mut cuts) = (plan.of_steps(2), plan.of_steps(0), 0);
    for (number, killed) in first.kills().enumerate() {
        let mut cut_twice = || -> Verdict {
            let second = killed.after_power_cut(choices).live(&more, choices)?;
            // Half of the second cuts fall within the first operations, which are recovery's.
            let within = if choices.rng.bool() { 20 } else { second.len() };
            let third =
                second.kill_after(choices.below(within)).after_power_cut(choices).live(&more, choices)?;
            third.kill_after(usize::MAX).after_power_cut(choices).live(&look, choices)?;
            cuts += 3;
            // A kill leaves unsynced writes in sight, and the next life must not rely on them.
            if killed.next_sync().is_some() {
                let second = killed.live(&more, choices)?;
                for count in [choices.below(8), choices.below(16), choices.below(second.len())] {
                    second.kill_after(count).after_power_cut(choices).live(&look, choices)?;
                    cuts += 1;
                }
            }
            Ok(())
        };
        cut_twice().map_err(|why| format!("operation {number}, {}: {why}", killed.moment))?;
    }
    Ok(cuts)
}

#[test]
fn no_power_cut_loses_an_acknowledged_commit_or_splits_a_transaction() {
    run_seeds(6000, |plan, seed| {
        let choices = &mut Choices::new(seed, &[]);
        cut_everywhere(&Scene::empty(plan).live(plan, choices)?, plan, choices)
    });
}

/// Fails each sync of the life that `start` leads to. The process ends at once or later, and the next one
/// finds the pages that were never written.
fn cut_after_failed_syncs(start: &Scene, plan: &Plan, seed: u64) -> Verdict<u64> {
    let (more, look) = (plan.of_steps(2), plan.of_steps(0));
    let (choices, mut from, mut cuts) = (&mut Choices::new(seed, &[]), 0, 0);
    loop {
        let failing = Plan { fault: Some(Fault::at_sync_from(from)), ..plan.clone() };
        let history = start.live(&failing, &mut Choices::new(seed, &[]))?;
        let Some(at_once) = history.kill_at_failure() else { return Ok(cuts) };
        for ended in [at_once, history.kill_after(usize::MAX)] {
            let reopened = ended
                .live(&more, choices)
                .map_err(|why| format!("after a failed sync from {from} on: {why}"))?;
            for count in [choices.below(8), choices.below(16), choices.below(reopened.len()), usize::MAX] {
                let cut = reopened.kill_after(count).after_power_cut(choices);
                cut.live(&look, choices)
                    .map_err(|why| format!("after a failed sync from {from} on, {}: {why}", cut.moment))?;
                cuts += 1;
            }
        }
        from = history
            .disk()
            .recorder
            .notes
            .lock()
            .failure
            .as_ref()
            .map_or(u64::MAX, |failure| failure.operations);
    }
}

#[test]
fn no_power_cut_after_a_failed_sync_and_a_restart_loses_anything() {
    run_seeds(6000, |plan, seed| {
        let (start, choices) = (Scene::empty(plan), &mut Choices::new(seed, &[]));
        let mut cuts = cut_after_failed_syncs(&start, plan, seed)?;
        // The syncs of a recovery may fail too.
        let first = start.live(plan, choices)?;
        for killed in
            first.kills().filter(|killed| killed.next_sync().is_some()).skip(choices.below(16)).step_by(16)
        {
            cuts += cut_after_failed_syncs(&killed, &plan.of_steps(0), seed)?;
        }
        Ok(cuts)
    });
}

#[test]
fn the_workloads_commit_in_the_middle_of_checkpoints_and_compactions() {
    let (mut in_checkpoints, mut in_compactions) = (0, 0);
    for seed in 0..6 {
        let plan = Plan { overlaps: true, ..plan(seed, STEPS) };
        let history = Scene::empty(&plan).live(&plan, &mut Choices::new(seed, &[])).unwrap();
        // The generation of the tables that have been written since their last sync.
        let mut unsynced = None;
        for event in &history.disk().recorder.notes.lock().events {
            let name = event.path.file_name().unwrap_or_default().to_str().unwrap();
            match (&name.split('.').collect::<Vec<_>>()[..], &event.action) {
                (&["tables", generation], Action::Write(..)) => unsynced = Some(generation),
                (["tables", _], Action::Sync(_)) => unsynced = None,
                (&["log", generation, _], Action::Write(..)) if unsynced == Some(generation) => {
                    in_checkpoints += 1
                }
                (["log", _, _], Action::Write(..)) if unsynced.is_some() => in_compactions += 1,
                _ => {}
            }
        }
    }
    assert!(in_checkpoints > 0 && in_compactions > 0, "{in_checkpoints} and {in_compactions}");
}

/// Cuts where a missing sync shows: soon after it, in this life or, after a kill, in the next.
fn cut_after_ignored_syncs(start: &Scene, plan: &Plan, seed: u64) -> Verdict {
    let choices = &mut Choices::new(seed, &[]);
    let (more, look) = (plan.of_steps(1), Plan { is_watched: false, ..plan.of_steps(0) });
    let cut_soon_after = |history: &History, choices: &mut Choices| -> Verdict {
        let mut since = usize::MAX;
        for killed in history.kills() {
            if since < 10 {
                killed.after_power_cut(choices).live(&look, choices)?;
            }
            since = if killed.next_sync() == plan.ignored { 0 } else { since.saturating_add(1) };
        }
        Ok(())
    };
    let first = start.live(&Plan { is_watched: false, ..plan.clone() }, choices)?;
    cut_soon_after(&first, choices)?;
    for killed in first.kills().filter(|killed| killed.next_sync().is_some()) {
        cut_soon_after(&killed.live(&more, choices)?, choices)?;
    }
    Ok(())
}

/// Kills a recovery soon after the missing sync. A reader is then the first to look, and must not see too much.
fn cut_after_a_later_reader(start: &Scene, plan: &Plan, seed: u64) -> Verdict {
    let choices = &mut Choices::new(seed, &[]);
    let [look, watched] = [false, true].map(|is_watched| Plan { is_watched, ..plan.of_steps(0) });
    let first = start.live(&Plan { is_watched: false, ..plan.clone() }, choices)?;
    for killed in first.kills().filter(|killed| killed.next_sync().is_some()) {
        let recovery = killed.live(&look, choices)?;
        for killed in recovery.kills().skip_while(|killed| killed.next_sync() != plan.ignored).take(4) {
            let seen = killed.live(&watched, choices)?;
            for killed in seen.kills().take(3) {
                killed.after_power_cut(choices).live(&look, choices)?;
            }
        }
    }
    Ok(())
}

#[test]
fn leaving_out_any_one_sync_is_caught() {
    // Each sync, and whether only a reader makes it.
    let (mut sites, mut of_upgrades) = (BTreeMap::new(), BTreeSet::new());
    for seed in 0..4 {
        let (plan, choices) = (plan(seed, STEPS), &mut Choices::new(seed, &[]));
        let first = Scene::empty(&plan).live(&plan, choices).unwrap();
        let mut note = |history: &History, is_watched| {
            for site in history.kills().filter_map(|killed| killed.next_sync()) {
                sites.entry(site).or_insert(is_watched);
            }
        };
        note(&first, false);
        for killed in first.kills().filter(|killed| killed.next_sync().is_some()).step_by(9) {
            for is_watched in [false, true] {
                note(&killed.live(&Plan { is_watched, ..plan.of_steps(0) }, choices).unwrap(), is_watched);
            }
        }
    }
    let ((released, upgrading), mut missed) = (released("points", true), Vec::new());
    for site in released
        .live(&upgrading, &mut Choices::new(0, &[]))
        .unwrap()
        .kills()
        .filter_map(|killed| killed.next_sync())
    {
        if !sites.contains_key(&site) && of_upgrades.insert(site) {
            let plan = Plan { ignored: Some(site), ..upgrading.of_steps(0) };
            if (0..40).all(|seed| cut_after_ignored_syncs(&released, &plan, seed).is_ok()) {
                missed.push(site);
            }
        }
    }
    assert_eq!(
        sites.len() + of_upgrades.len(),
        syncs_in_source("src".as_ref()),
        "a sync is never reached: {sites:#?}"
    );
    for (site, is_watched) in sites {
        let caught = (0..12).find_map(|seed| {
            let plan = Plan { ignored: Some(site), is_watched, ..plan(seed, STEPS) };
            let start = Scene::empty(&plan);
            cut_after_ignored_syncs(&start, &plan, seed)
                .and_then(|()| cut_after_a_later_reader(&start, &plan, seed))
                .err()
        });
        match caught {
            Some(why) => println!("{site}: {why}"),
            None => missed.push(site),
        }
    }
    assert!(missed.is_empty(), "nothing missed these syncs: {missed:#?}");
}

/// The calls of the disk's syncs, in the library.
fn syncs_in_source(path: &std::path::Path) -> usize {
    if path.ends_with("testing") || path.ends_with("bin") {
        return 0;
    }
    if path.is_dir() {
        return path.read_dir().unwrap().map(|entry| syncs_in_source(&entry.unwrap().path())).sum();
    }
    let source = std::fs::read_to_string(path).unwrap();
    ["file.sync()", "folder.sync()", "folder.sync_parent()"]
        .iter()
        .map(|call| source.matches(call).count())
        .sum()
}

#[test]
fn no_power_cut_during_an_import_in_dense_blocks_loses_anything() {
    let workload = Workload { schema: Schema::new(20, Metric::L2).neighbors(5), keys: 250, rows: 200 };
    let plan = Plan { overlaps: true, ..Plan::new(workload, 6) };
    let (choices, look) = (&mut Choices::new(0, &[]), plan.of_steps(0));
    let mut cuts = 0;
    for _ in 0..4 {
        let history = Scene::empty(&plan).live(&plan, choices).unwrap();
        for killed in history.kills() {
            killed
                .after_power_cut(choices)
                .live(&look, choices)
                .unwrap_or_else(|why| panic!("{}: {why}", killed.moment));
            cuts += 1;
        }
    }
    assert!(cuts > 400, "{cuts}");
}
