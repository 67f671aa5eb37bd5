//! Cutting the power before every operation of a workload, and again during recovery.
//!
//! `KNNDB_POWER_CUTS` sets how many cuts to make at least, and `KNNDB_SEED` the first seed.

use std::collections::BTreeSet;

use super::plan;
use crate::testing::simulation::{Action, Choices, History, Plan, Scene, Verdict};

const STEPS: usize = 30;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect("a whole number"))
}

/// Returns the number of power cuts.
fn cut_everywhere(plan: &Plan, seed: u64) -> Verdict<u64> {
    let choices = &mut Choices::new(seed, &[]);
    let (more, look) = (Plan { steps: 2, ..plan.clone() }, Plan { steps: 0, ..plan.clone() });
    let mut cuts = 0;
    let first = Scene::empty(plan).live(plan, choices)?;
    for (number, (event, killed)) in first.kills().enumerate() {
        let mut cut_twice = || -> Verdict {
            let second = killed.after_power_cut(choices).live(&more, choices)?;
            // Half of the second cuts fall within the first operations, which are recovery's.
            let within = if choices.rng.bool() { 16 } else { second.events.len() };
            let third =
                second.kill_after(choices.below(within)).after_power_cut(choices).live(&more, choices)?;
            third.kill_after(usize::MAX).after_power_cut(choices).live(&look, choices)?;
            cuts += 3;
            // A kill leaves unsynced writes in sight, and the next life must not rely on them.
            if matches!(event.action, Action::Sync(_)) {
                let second = killed.live(&more, choices)?;
                for count in [choices.below(6), choices.below(12), choices.below(second.events.len())] {
                    second.kill_after(count).after_power_cut(choices).live(&look, choices)?;
                    cuts += 1;
                }
            }
            Ok(())
        };
        cut_twice().map_err(|why| {
            format!("KNNDB_SEED={seed}, before operation {number} on {:?}: {why}", event.path)
        })?;
    }
    Ok(cuts)
}

#[test]
fn no_power_cut_loses_an_acknowledged_commit_or_splits_a_transaction() {
    let (mut seed, mut cuts) = (setting("KNNDB_SEED", 0), 0);
    while cuts < setting("KNNDB_POWER_CUTS", 6000) {
        cuts += cut_everywhere(&plan(seed, STEPS), seed).unwrap();
        seed += 1;
    }
    println!("{cuts} power cuts, up to seed {seed}");
}

/// Cuts where a missing sync shows: soon after it, in this life or, after a kill, in the next.
fn cut_after_ignored_syncs(plan: &Plan, seed: u64) -> Verdict {
    let choices = &mut Choices::new(seed, &[]);
    let (more, look) = (Plan { steps: 1, ..plan.clone() }, Plan { steps: 0, ..plan.clone() });
    let is_ignored = |action: &Action| matches!(action, Action::Sync(site) if Some(*site) == plan.ignored);
    let cut_soon_after = |history: &History, choices: &mut Choices| -> Verdict {
        let mut since = usize::MAX;
        for (event, killed) in history.kills() {
            if since < 8 {
                killed.after_power_cut(choices).live(&look, choices)?;
            }
            since = if is_ignored(&event.action) { 0 } else { since.saturating_add(1) };
        }
        Ok(())
    };
    let first = Scene::empty(plan).live(plan, choices)?;
    cut_soon_after(&first, choices)?;
    for (_, killed) in first.kills().filter(|(event, _)| matches!(event.action, Action::Sync(_))) {
        cut_soon_after(&killed.live(&more, choices)?, choices)?;
    }
    Ok(())
}

#[test]
fn leaving_out_any_one_sync_is_caught() {
    let mut sites = BTreeSet::new();
    for seed in 0..4 {
        let plan = plan(seed, STEPS);
        let history = Scene::empty(&plan).live(&plan, &mut Choices::new(seed, &[])).unwrap();
        sites.extend(
            history
                .events
                .iter()
                .filter_map(|event| if let Action::Sync(site) = event.action { Some(site) } else { None }),
        );
    }
    assert_eq!(
        sites.len(),
        syncs_in_source(std::path::Path::new("src")),
        "a sync is never reached: {sites:#?}"
    );
    for site in sites {
        let caught = (0..12).find_map(|seed| {
            cut_after_ignored_syncs(&Plan { ignored: Some(site), ..plan(seed, STEPS) }, seed).err()
        });
        println!("{site}: {}", caught.unwrap_or_else(|| panic!("nothing missed the sync at {site}")));
    }
}

/// The calls of the disk's two syncs, outside the tests.
fn syncs_in_source(path: &std::path::Path) -> usize {
    if path.ends_with("tests") || path.ends_with("simulation") {
        return 0;
    }
    if path.is_dir() {
        return path.read_dir().unwrap().map(|entry| syncs_in_source(&entry.unwrap().path())).sum();
    }
    let source = std::fs::read_to_string(path).unwrap();
    source.matches("file.sync()").count() + source.matches(".sync_directory(").count()
}
