//! Readers beside a writer, with either held up before each of its operations.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::power_cuts::cut_everywhere;
use super::{plan, released};
use crate::system::Mutex;
use crate::testing::lives::{Choices, Model, Plan, Scene, Workload, verify};
use crate::{Database, Error, Metric, Options, Schema, SimulatedDisk};

#[test]
fn a_reader_at_any_step_of_the_writer_sees_one_commit_that_no_power_cut_takes_back() {
    for seed in 0..3 {
        let (plan, choices) = (plan(seed, 25), &mut Choices::new(seed, &[]));
        let (watched, look) = (Plan { is_watched: true, ..plan.clone() }, plan.of_steps(0));
        let first = Scene::empty(&plan).live(&watched, choices).unwrap();
        for (number, killed) in first.kills().enumerate() {
            killed.after_power_cut(choices).live(&look, choices).unwrap();
            // The readers of a crashed database follow its next writer's recovery. In the earliest it was just made.
            if killed.next_sync().is_some() && (number < 200 || number % 3 == 0) {
                let second = killed
                    .live(&watched.of_steps(1), choices)
                    .unwrap_or_else(|why| panic!("{}: {why}", killed.moment));
                for count in [0, 3, choices.below(second.len())] {
                    second.kill_after(count).after_power_cut(choices).live(&look, choices).unwrap();
                }
            }
        }
    }
}

/// A writer whose every state is known.
struct Writer {
    options: Options,
    path: Arc<Path>,
    workload: Workload,
    choices: Choices,
    db: Option<Database>,
    states: Vec<Model>,
}

impl Writer {
    fn db(&mut self) -> Database {
        let open = || self.options.open_or_create(&self.path, self.workload.schema.clone()).unwrap();
        self.db.get_or_insert_with(open).clone()
    }

    fn commit(&mut self) {
        let (db, mut model) = (self.db(), self.states.last().cloned().unwrap_or_default());
        let mut transaction = db.begin_write().unwrap();
        (0..3).for_each(|_| self.workload.change(&mut transaction, &mut model, &mut self.choices).unwrap());
        transaction.commit().unwrap();
        self.states.push(model);
    }

    /// With `is_killed`, the transaction stays in the files as a torn tail.
    fn abandon(&mut self, is_killed: bool) {
        let (db, mut model) = (self.db(), self.states.last().cloned().unwrap_or_default());
        let mut transaction = db.begin_write().unwrap();
        (0..12).for_each(|_| self.workload.change(&mut transaction, &mut model, &mut self.choices).unwrap());
        if is_killed {
            std::mem::forget(transaction);
            self.db = None;
        }
    }

    fn act(&mut self, actions: &str) {
        for action in actions.split_whitespace() {
            match action {
                "commit" => self.commit(),
                "undo" => self.abandon(false),
                "kill" => self.abandon(true),
                "checkpoint" => self.db().checkpoint().unwrap(),
                "compact" => self.db().compact().unwrap(),
                "close" => self.db = None,
                _ => unreachable!("{action}"),
            }
        }
    }
}

/// Returns false if the reader had no such operation.
fn interrupt_reader(before: &str, at: u64, meanwhile: &'static str, seed: u64) -> bool {
    let [own, readers] = [(); 2].map(|()| SimulatedDisk::new().unwrap());
    let (options, path) = (Options::new().threads(1).memory(4 << 20), own.path().join("db"));
    let (workload, choices) = (plan(seed, 0).workload, Choices::new(seed, &[]));
    let mut writer = Writer {
        options: options.clone().simulated_disk(&own),
        path: path.clone().into(),
        workload,
        choices,
        db: None,
        states: Vec::new(),
    };
    let (start, since) = before.split_once('|').unwrap_or((before, ""));
    let options = options.simulated_disk(&readers).read_only(true);
    writer.act(start);
    let old = before.contains('|').then(|| options.open(&path).unwrap());
    writer.act(since);

    let (oldest, writer, operations) =
        (writer.states.len() - 1, Arc::new(Mutex::new(writer)), Arc::new(AtomicU64::new(0)));
    let (acting, counted) = (writer.clone(), operations.clone());
    *readers.recorder.hook.lock() = Some(Arc::new(move |_| {
        if counted.fetch_add(1, Relaxed) == at {
            acting.lock().act(meanwhile);
        }
    }));
    let what = format!("after {before:?}, with {meanwhile:?} at operation {at}");
    let reader = old.unwrap_or_else(|| options.open(&path).unwrap_or_else(|error| panic!("{what}: {error}")));
    let view = reader.view();
    *readers.recorder.hook.lock() = None;

    // Later checkpoints would reuse the view's pages, if it had not pinned them in time.
    let writer = &mut *writer.lock();
    let newest = writer.states.len();
    writer.act("commit checkpoint commit checkpoint commit checkpoint");
    let found: Result<Model, _> = view.iter().map(|item| item.map(|item| (item.key.clone(), item))).collect();
    let found = found.unwrap_or_else(|error| panic!("{what}: {error}"));
    assert!(writer.states[oldest..newest].contains(&found), "{what}");
    assert_eq!(verify(&reader).as_ref(), Ok(&writer.states[newest + 2]), "{what}");
    operations.load(Relaxed) > at
}

#[test]
fn a_reader_that_is_held_up_at_any_step_still_sees_one_recent_commit() {
    let befores = [
        "commit checkpoint commit",
        "commit kill",
        "commit | commit commit",
        "commit | checkpoint commit",
        "commit close | commit",
    ];
    let meanwhiles = [
        "commit undo",
        "commit checkpoint commit checkpoint commit checkpoint",
        "commit compact commit",
        "commit kill commit",
        "commit close",
    ];
    for (seed, before) in (0..).zip(befores) {
        for meanwhile in meanwhiles {
            let operations = (0..).take_while(|&at| interrupt_reader(before, at, meanwhile, seed)).count();
            assert!(operations >= 4, "{before}: {operations}");
        }
    }
}

#[test]
fn no_power_cut_during_an_upgrade_loses_anything_or_lets_the_first_release_at_newer_files() {
    for (seed, name) in [(0, "points"), (1, "sets")] {
        let ((start, plan), choices) = (released(name, name == "sets"), &mut Choices::new(seed, &[]));
        start.live(&Plan { is_watched: true, ..plan.clone() }, choices).unwrap();
        let history = start.live(&plan, choices).unwrap();
        cut_everywhere(&history, &plan, choices).unwrap();

        let mut versions = Vec::new();
        for killed in history.kills() {
            let disk = killed.after_power_cut(choices).disk().unwrap();
            let path = disk.path().join("db");
            let version = std::fs::read(path.join("manifest")).unwrap()[8];
            let db = Options::new().read_only(true).simulated_disk(&disk).open(&path).unwrap();
            assert!(
                version == 2
                    || (db.stats().unwrap().commit_number, db.stats().unwrap().recovered_commits) == (5, 3)
            );
            versions.push(version);
        }
        assert_eq!((versions[0], versions[versions.len() - 1]), (1, 2));
    }
}

/// `change` makes options those of another kind of host.
fn unshared(change: impl Fn(&mut Options)) -> (tempfile::TempDir, Options, Options) {
    let (folder, mut options) = (tempfile::tempdir().unwrap(), Options::new());
    change(&mut options);
    options.create(folder.path(), Schema::new(1, Metric::L2)).unwrap();
    (folder, options.clone().read_only(true), options)
}

#[test]
fn on_a_network_a_writer_keeps_out_every_other_host_and_readers_keep_out_writers() {
    let (folder, remote_reader, remote_writer) =
        unshared(|options| options.settings.disk.is_other_host = true);
    let (local_reader, local_writer) = (Options::new().read_only(true), Options::new());
    let all = [&remote_reader, &remote_writer, &local_reader, &local_writer];
    let may_join =
        [[true, false, true, false], [false; 4], [true, false, true, true], [false, false, true, false]];
    for (first, expected) in all.into_iter().zip(may_join) {
        let _held = first.open(&folder).unwrap();
        let joined = all.map(|second| match second.open(&folder) {
            Err(Error::InUse { .. }) => false,
            opened => opened.unwrap().is_empty(),
        });
        assert_eq!(joined, expected, "{first:?}");
    }
}

#[test]
fn without_locks_on_ranges_readers_share_and_a_writer_is_alone() {
    let (folder, reader, writer) = unshared(|options| options.settings.disk.lacks_range_locks = true);
    let readers = [(); 2].map(|()| reader.open(&folder).unwrap());
    assert!(matches!(writer.open(&folder), Err(Error::InUse { .. })));
    drop(readers);
    let _held = writer.open(&folder).unwrap();
    assert!([reader, writer].iter().all(|options| matches!(options.open(&folder), Err(Error::InUse { .. }))));
}
