//! The bodies of the targets in `fuzz/`. This module exists only in a fuzzing build.
//!
//! Random bytes would only ever meet a checksum. So each target starts from a real database and
//! treats its input as patches: either to the files as they lie, which must never change an
//! answer, or to records that then get valid checksums, which must never cause a panic.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::lives::{Choices, Model, Plan, Scene, Workload, verify};
use crate::engine::upkeep::transcribe::Renumbering;
use crate::progress::{Task, Watcher};
use crate::store::{Batch, Creation, Header, Monitor, Operation, records, write_generation};
use crate::system::Deadline;
use crate::{Element, KeyKind, Metric, Options, Schema, Search};

/// Makes syncs free.
#[derive(Debug)]
struct Unsynced;

impl Monitor for Unsynced {
    fn before(&self, _: &Path, _: Operation<'_>) -> std::io::Result<()> {
        Ok(())
    }
}

fn options() -> Options {
    let mut options = Options::new().threads(1).memory(4 << 20);
    options.settings.disk.monitor = Some(Arc::new(Unsynced));
    options.settings.lacks_background = true;
    options
}

fn workload(variety: u8) -> Workload {
    let schema = match variety % 2 {
        0 => Schema::new(20, Metric::L2),
        _ => Schema::new(0, Metric::Jaccard).element(Element::Set).key_kind(KeyKind::Text),
    };
    Workload { schema: schema.neighbors(5), keys: 80, rows: 40 }
}

/// A database as a kill left it, with commits both in its tables and in its log.
struct Specimen {
    workload: Workload,
    files: Vec<(String, Vec<u8>)>,
    model: Model,
    snapshot: Vec<u8>,
    /// The records of the snapshot, and of one more transaction.
    contents: Vec<u8>,
    next_records: Vec<u8>,
    contents_state: crate::store::State,
    next_state: crate::store::State,
}

fn specimen(variety: u8) -> &'static Specimen {
    static SPECIMENS: [OnceLock<Specimen>; 2] = [const { OnceLock::new() }; 2];
    SPECIMENS[usize::from(variety % 2)].get_or_init(|| {
        let (folder, workload) = (tempfile::tempdir().unwrap(), workload(variety));
        let db = options().create(folder.path(), workload.schema.clone()).unwrap();
        let mut model = Model::new();
        let commit = |model: &mut Model, seed, rounds| {
            let (mut transaction, choices) =
                (db.begin_write().unwrap(), &mut Choices::new(seed, &[0, 12, 255]));
            (0..rounds).for_each(|_| workload.change(&mut transaction, model, choices).unwrap());
            transaction.commit().unwrap();
        };
        commit(&mut model, 1, 20);
        db.checkpoint().unwrap();
        (2..4).for_each(|seed| commit(&mut model, seed, 1));
        let read = |(name, _): (String, u64)| {
            (std::fs::read(folder.path().join(&name)).map(|bytes| (name, bytes))).unwrap()
        };
        let files = db.stats().unwrap().files.into_iter().map(read).collect();

        let (mut snapshot, mut contents, before) =
            (Vec::new(), Vec::new(), db.handle.first_engine().version());
        db.snapshot_to(&mut snapshot).unwrap();
        let meter = &mut Watcher::default().begin(Task::Snapshot, None).unwrap();
        let renumbering = Renumbering::new(&db.handle.first_engine().config, &before.image, meter).unwrap();
        let contents_state = renumbering
            .transcribe(&before.image, &mut |batch| Ok(contents.extend(batch.body())), meter)
            .unwrap();

        commit(&mut model.clone(), 4, 1);
        let (after, mut batch) = (db.handle.first_engine().version(), Batch::default());
        after.image.records_since(&before.image).for_each(|record| batch.push(record));
        let (next_records, next_state) = (batch.body().to_vec(), *after.image.state());
        Specimen {
            workload: workload.clone(),
            files,
            model,
            snapshot,
            contents,
            next_records,
            contents_state,
            next_state,
        }
    })
}

/// Each four bytes of `patches` change one byte, or cut the rest off.
fn patched(bytes: &[u8], patches: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for &[low, middle, high, value] in patches.as_chunks().0 {
        let offset = u32::from_le_bytes([low, middle, high, 0]) as usize % bytes.len().max(1);
        match bytes.get_mut(offset) {
            Some(byte) if value != 0 => *byte ^= value,
            _ => bytes.truncate(offset),
        }
    }
    bytes
}

/// The records in `bytes`, up to the first that is malformed.
fn batch_of(bytes: &[u8]) -> Batch {
    let mut batch = Batch::default();
    records(bytes).flatten().for_each(|record| batch.push(record));
    batch
}

impl Specimen {
    fn lay_out(&self, name: &str, patches: &[u8]) -> tempfile::TempDir {
        let folder = tempfile::tempdir().unwrap();
        for (file, bytes) in &self.files {
            std::fs::write(
                folder.path().join(file),
                patched(bytes, if file.starts_with(name) { patches } else { &[] }),
            )
            .unwrap();
        }
        folder
    }

    /// Damage to one file is an error or changes nothing.
    fn damage(&self, name: &str, patches: &[u8]) {
        let folder = self.lay_out(name, patches);
        let is_sound = options().check(folder.path()).is_ok_and(|report| report.is_ok());
        if let Ok(db) = options().read_only(true).open(folder.path()) {
            // Losing a log's last commits together with both watermarks looks just like a crash.
            if name == "log" && db.stats().unwrap().recovered_commits < 2 {
                let [intact, found] = [self.files[0].1.clone(), patched(&self.files[0].1, patches)]
                    .map(|log| log[4096..8300].to_vec());
                assert_ne!(intact, found, "commits were dropped in silence");
                return;
            }
            self.model.values().for_each(|item| {
                assert!(db.get(&item.key).map_or(!is_sound, |found| found.as_ref() == Some(item)))
            });
            assert!(!is_sound || verify(&db).as_ref() == Ok(&self.model));
        } else {
            assert!(!is_sound);
        }
        self.exercise(folder.path());
    }

    /// Does everything with a database. Errors are fine.
    fn exercise(&self, path: &Path) {
        let _ = options().check(path);
        let Ok(db) = options().open(path) else { return };
        let choices = &mut Choices::new(0, &[]);
        let query = self.workload.vector(choices);
        let _ = (db.search_with(&query, &Search::new(2).effort(2)), db.search(&query, 99), db.iter().count());
        self.model.keys().step_by(16).for_each(|key| drop((db.neighbors(key), db.reverse_neighbors(key))));
        if let Ok(mut transaction) = db.begin_write() {
            self.model
                .keys()
                .step_by(16)
                .for_each(|key| drop(transaction.insert(key, self.workload.vector(choices))));
            let _ = transaction.commit();
        }
        let _ = (db.checkpoint(), db.compact());
    }
}

/// The log's file, or the records of its last transaction.
pub fn log(input: &[u8]) {
    let [variety, patches @ ..] = input else { return };
    let specimen = specimen(*variety);
    if variety & 2 == 0 {
        return specimen.damage("log", patches);
    }
    let folder = specimen.lay_out("log", &[]);
    let db = options().open(folder.path()).unwrap();
    let (mut writer, mut image) = (
        db.handle.for_writing().unwrap().take_turn(Deadline::NEVER).unwrap(),
        db.handle.first_engine().version().image.clone(),
    );
    let bytes = patched(&specimen.next_records, patches);
    for record in records(&bytes).flatten() {
        match record {
            crate::store::Record::Vector(vector) => {
                writer.store.append_vectors(&mut image, [vector].into_iter()).unwrap()
            }
            // The writer's index takes memory in proportion to the slot.
            crate::store::Record::List { id, .. } if id.slot.0 > 100_000 => {}
            crate::store::Record::Commit(_) => {}
            _ => writer.store.batch.push(record),
        }
    }
    writer.store.commit(&mut image, specimen.next_state, true).unwrap();
    db.handle.first_engine().stop("as if killed".into());
    drop((writer, image));
    drop(db);
    specimen.exercise(folder.path());
}

/// The files of the segment, and the manifest.
pub fn segment(input: &[u8]) {
    let [variety, patches @ ..] = input else { return };
    specimen(*variety)
        .damage(["vectors", "vectors", "offsets", "manifest"][usize::from(variety >> 1) % 4], patches);
}

/// The tables' file, or the lists, entries and state in it.
pub fn tables(input: &[u8]) {
    let [variety, patches @ ..] = input else { return };
    let specimen = specimen(*variety);
    if variety & 6 == 0 {
        return specimen.damage("tables", patches);
    }
    let (of_state, of_contents) = patches.split_at(if variety & 6 == 2 { patches.len().min(4) } else { 0 });
    let stored = patched(zerocopy::IntoBytes::as_bytes(&specimen.contents_state.to_stored()), of_state);
    let Some((state, _)) = crate::store::State::read(&stored) else { return };
    let (folder, schema) = (tempfile::tempdir().unwrap(), &specimen.workload.schema);
    let mut batch = batch_of(&patched(&specimen.contents, of_contents));
    let made = Creation {
        disk: &options().settings.disk,
        path: folder.path(),
        schema: &schema.to_stored(),
        wait: Default::default(),
    }
    .make(|directory| {
        write_generation(directory, schema.vector_bytes(), 1 << 20, |sink| {
            sink(&mut batch)?;
            Ok(state)
        })
    });
    if made.map(drop).is_ok() {
        specimen.exercise(folder.path());
    }
}

/// A snapshot is refused, or gives a sound database.
pub fn snapshot(input: &[u8]) {
    let [variety, patches @ ..] = input else { return };
    let specimen = specimen(*variety);
    let mut bytes = patched(&specimen.snapshot, patches);
    if variety & 2 != 0 {
        bytes = with_valid_checksums(&bytes).unwrap_or(bytes);
    }
    let folder = tempfile::tempdir().unwrap();
    match options().restore_from(&bytes[..], folder.path().join("db")) {
        Ok(db) => assert!(verify(&db).is_ok_and(|items| variety & 2 != 0 || items == specimen.model)),
        Err(_) => assert_eq!(folder.path().read_dir().unwrap().count(), 0),
    }
}

fn with_valid_checksums(snapshot: &[u8]) -> Option<Vec<u8>> {
    let (header, mut rest) = snapshot.split_at_checked(Header::SIZE)?;
    let (mut mended, mut previous) = (header.to_vec(), u32::from_le_bytes(*header.last_chunk()?));
    while let Some(size) = crate::store::Frame::claimed_size(rest) {
        let frame;
        (frame, rest) = rest.split_at_checked(size)?;
        let mut batch = batch_of(&frame[crate::store::HEAD_BYTES..]);
        let (frame, checksum) = batch.frame(0, previous).ok()?;
        mended.extend(frame);
        previous = checksum;
    }
    Some(mended)
}

/// Transactions, checkpoints, compactions and snapshots, with kills and power cuts between.
pub fn operations(input: &[u8]) {
    let [variety, seed, script @ ..] = input else { return };
    let (sync_commits, in_place) = (variety & 2 == 0, variety & 4 == 0);
    let mut plan =
        Plan { sync_commits, in_place, is_watched: variety & 24 == 0, ..Plan::new(workload(*variety), 0) };
    let (mut scene, choices) = (Scene::empty(&plan), &mut Choices::new(u64::from(*seed), script));
    for _ in 0..3 {
        plan.steps = choices.below(10);
        let (moment, is_power_cut) = (choices.below(256), choices.below(3) > 0);
        let history = scene.live(&plan, choices).unwrap();
        scene = history.kill_after(moment * (history.len() + 1) / 256);
        if is_power_cut {
            scene = scene.after_power_cut(choices);
        }
    }
    scene.live(&Plan { steps: 0, ..plan }, choices).unwrap();
}

/// A filter is refused or works, and gives the same with an index as without. The input's first line is the filter,
/// and each other line a payload.
pub fn filter(input: &[u8]) {
    let mut lines = input.split(|&byte| byte == b'\n');
    let Some(Ok(filter)) = lines.next().map(|text| crate::Filter::parse(&String::from_utf8_lossy(text)))
    else {
        return;
    };
    let folder = tempfile::tempdir().unwrap();
    let db = options().create(folder.path(), Schema::new(1, Metric::L2)).unwrap();
    let mut transaction = db.begin_write().unwrap();
    for (key, payload) in (0..).zip(lines) {
        transaction.insert_with_payload(key, &[(key / 2) as f32], payload).unwrap();
    }
    transaction.commit().unwrap();
    let passing = || db.iter().matching(&filter).keys().collect::<Result<Vec<_>, _>>().unwrap();
    let without = passing();

    let mut transaction = db.begin_write().unwrap();
    for field in ["a", "b", "a.b"] {
        transaction.create_index(field).unwrap();
    }
    transaction.commit().unwrap();
    assert_eq!((passing(), db.count(&filter).unwrap()), (without.clone(), without.len() as u64));
}
