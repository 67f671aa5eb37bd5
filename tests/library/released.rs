//! The files of every released format version, in `tests/released/`. They are never changed, and
//! every later release must find in them what [`histories`] put there.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use knndb::{Database, Element, Error, Filter, Key, KeyKind, Metric, Options, Schema, Search, Vector};

use crate::support::{files, lay_out, place};

const VERSIONS: [u32; 2] = [1, 2];
const NEIGHBORS: usize = 5;
/// Of a history's transactions, so many are in the tables and the rest only in the log.
const CHECKPOINTED: usize = 2;

type Contents = (Vector<'static>, Option<Vec<u8>>);
/// `None` removes the key.
type Rows = Vec<(Key, Option<Contents>)>;

struct History {
    version: u32,
    name: &'static str,
    schema: Schema,
    transactions: Vec<Rows>,
}

/// Scatters numbers below 1,009. A crate's generator might change its sequence.
fn scatter(number: u64, salt: u64) -> u32 {
    ((number + 1).pow(2) * (7919 + 104_729 * salt) % 1009) as u32
}

/// Each half has inserts, copies, payloads, replacements and removals. There is an entry level.
fn transactions(version: u32, key: fn(u64) -> Key, vector: fn(u64) -> Vector<'static>) -> Vec<Rows> {
    let text = |number: u64| match version {
        1 => format!("item {number}"),
        _ => format!(r#"{{"number": {number}, "tags": ["all", "t{}"]}}"#, number % 5),
    };
    let payload =
        |number: u64| [None, Some(Vec::new()), Some(text(number).into_bytes())][number as usize % 3].clone();
    let put = |number, source| (key(number), Some((vector(source), payload(source + number))));
    let half = |first: u64| {
        let removals = (first..first + 8).map(|number| (key(number), None));
        let others =
            [put(first + 10, first + 200), put(first + 300, first + 11), put(first + 301, first + 11)];
        [(first..first + 50).map(|number| put(number, number)).collect(), removals.chain(others).collect()]
    };
    let mut transactions = [half(0), half(50)].concat();
    transactions.push(vec![(key(20), None), put(21, 400), (key(22), Some((vector(22), Some(vec![0, 255]))))]);
    transactions
}

fn histories(version: u32) -> [History; 2] {
    let point = |number| (0..3).map(|axis| scatter(number, axis) as f32 / 8.0).collect::<Vec<_>>().into();
    let set = |number| {
        let members =
            (0..3 + number % 6).map(|salt| scatter(number, salt) % 30).chain([1000 + number as u32]);
        members.collect::<std::collections::BTreeSet<_>>().into_iter().collect::<Vec<_>>().into()
    };
    [
        History {
            version,
            name: "points",
            schema: Schema::new(3, Metric::L2),
            transactions: transactions(version, |number| Key::Integer(number << 55), point),
        },
        History {
            version,
            name: "sets",
            schema: Schema::new(0, Metric::Jaccard).element(Element::Set).key_kind(KeyKind::Text),
            transactions: transactions(version, |number| Key::Text(format!("clé {number}")), set),
        },
    ]
    .map(|history| History {
        schema: history.schema.neighbors(NEIGHBORS).insert_effort(50).propagation_depth(3),
        ..history
    })
}

fn folder(version: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/released/{version}"))
}

fn commit(db: &Database, rows: &Rows) {
    let mut transaction = db.begin_write().unwrap();
    for (key, contents) in rows {
        match contents {
            Some((vector, Some(payload))) => transaction.insert_with_payload(key, vector, payload).unwrap(),
            Some((vector, None)) => transaction.insert(key, vector).unwrap(),
            None => assert!(transaction.remove(key).unwrap()),
        }
    }
    transaction.commit().unwrap();
}

/// From format 2 on, each database has these indexes, and its payloads are JSON.
const INDEXES: [&str; 2] = ["number", "tags"];

fn assert_holds(db: &Database, history: &History) {
    let indexes = db.indexes().unwrap();
    assert_eq!(indexes, INDEXES[..if history.version > 1 { 2 } else { 0 }]);
    let has_tag =
        |item: &knndb::Item| item.payload.as_ref().is_some_and(|bytes| bytes.ends_with(br#""t1"]}"#));
    let tagged = db.iter().map(Result::unwrap).filter(has_tag).count() as u64;
    assert_eq!(
        (db.count(&Filter::field("tags").eq("t1")).unwrap(), tagged > 0),
        (tagged, history.version > 1)
    );
    assert_eq!(db.schema(), &history.schema);
    let latest: BTreeMap<_, _> = history.transactions.iter().flatten().cloned().collect();
    let expected: Vec<_> = latest.into_iter().filter_map(|(key, contents)| Some((key, contents?))).collect();
    let found: Vec<_> =
        db.iter().map(Result::unwrap).map(|item| (item.key, (item.vector, item.payload))).collect();
    assert_eq!((found.len(), db.len()), (87, 87));
    assert_eq!(found, expected);
    for (key, _) in &expected {
        let (graph, exact) =
            (db.neighbors(key).unwrap(), db.search_key(key, &Search::new(NEIGHBORS).exact(true)).unwrap());
        assert_eq!(graph.len(), NEIGHBORS);
        assert!(
            graph.iter().zip(&exact).all(|(a, b)| (a.distance - b.distance).abs() < 1e-4),
            "{key}: {graph:?}"
        );
    }
}

/// What opens must also go on working.
fn assert_holds_and_takes_writes(db: Database, path: &Path, history: &History) {
    assert_holds(&db, history);
    let rows = &history.transactions[0][..8];
    commit(&db, &rows.to_vec());
    commit(&db, &rows.iter().map(|(key, _)| (key.clone(), None)).collect());
    db.compact().unwrap();
    db.close().unwrap();
    assert_eq!(Database::check(path).unwrap().problems, []);
    assert_holds(&Database::open(path).unwrap(), history);
}

#[test]
fn every_released_database_opens_with_its_log() {
    for (version, history) in
        VERSIONS.into_iter().flat_map(|version| histories(version).map(|history| (version, history)))
    {
        let (_folder, path) = lay_out(&files(&folder(version).join(history.name)));
        assert_eq!(Database::check(&path).unwrap().problems, []);
        let db = Options::new().read_only(true).open(&path).unwrap();
        let stats = db.stats().unwrap();
        assert_eq!(
            (stats.format_version, stats.recovered_commits, stats.distance_computations),
            (version, 3, 0)
        );
        assert_holds(&db, &history);
        assert!(files(&path) == files(&folder(version).join(history.name)), "a reader changed a file");

        // The first writer upgrades it, beside that reader.
        let commits = stats.commit_number;
        let (before, writer) = (db.view(), Database::open(&path).unwrap());
        let stats = writer.stats().unwrap();
        assert_eq!((stats.format_version, stats.commit_number, stats.distance_computations), (2, commits, 0));
        assert_holds_and_takes_writes(writer, &path, &history);
        assert_holds(&db, &history);
        assert_eq!((db.stats().unwrap().commit_number, db.stats().unwrap().format_version), (commits + 2, 2));
        assert!(before.iter().map(Result::unwrap).eq(db.iter().map(Result::unwrap)));
    }
}

/// The first release locks the directory, and knows nothing else of other handles.
#[test]
fn a_database_of_the_first_format_is_not_shared_with_the_first_release() {
    let original = files(&folder(1).join("points"));
    let (_folder, path) = lay_out(&original);
    let first_release = std::fs::File::open(&path).unwrap();
    let read = || Options::new().read_only(true).open(&path);

    first_release.lock_shared().unwrap();
    assert!(matches!(Database::open(&path), Err(Error::InUse { process: None, .. })));
    assert!(files(&path) == original);
    first_release.lock().unwrap();
    assert!(matches!(read(), Err(Error::InUse { .. })));
    first_release.unlock().unwrap();

    let reader = read().unwrap();
    assert!(first_release.try_lock().is_err(), "its writer could harm a reader");
    drop(reader);
    let other = Schema::new(4, Metric::L2);
    assert!(matches!(Database::open_or_create(&path, other), Err(Error::InvalidSettings(_))));
    assert!(files(&path) == original, "a refused writer upgraded it");
    Database::open(&path).unwrap();
    assert_eq!(std::fs::read(path.join("manifest")).unwrap()[8..12], 2u32.to_le_bytes());
}

#[test]
fn every_released_snapshot_restores() {
    for (version, history) in
        VERSIONS.into_iter().flat_map(|version| histories(version).map(|history| (version, history)))
    {
        let (snapshot, (_folder, path)) =
            (folder(version).join(format!("{}.snapshot", history.name)), place());
        assert_holds_and_takes_writes(Database::restore(snapshot, &path).unwrap(), &path, &history);
    }
}

/// With `KNNDB_RELEASE` set, this writes the files of a new version.
#[test]
fn the_current_version_is_among_the_released() {
    for history in histories(VERSIONS[VERSIONS.len() - 1]) {
        let (_folder, path) = place();
        let db = Database::create(&path, history.schema.clone()).unwrap();
        let mut transaction = db.begin_write().unwrap();
        INDEXES.iter().for_each(|field| assert!(transaction.create_index(field).unwrap()));
        transaction.commit().unwrap();
        history.transactions[..CHECKPOINTED].iter().for_each(|rows| commit(&db, rows));
        db.checkpoint().unwrap();
        history.transactions[CHECKPOINTED..].iter().for_each(|rows| commit(&db, rows));
        assert_holds(&db, &history);
        let version = db.stats().unwrap().format_version;
        let target = folder(version).join(history.name);
        if std::env::var_os("KNNDB_RELEASE").is_some() && !target.exists() {
            std::fs::create_dir_all(&target).unwrap();
            files(&path).iter().for_each(|(name, bytes)| std::fs::write(target.join(name), bytes).unwrap());
            db.snapshot(target.with_extension("snapshot")).unwrap();
        }
        assert!(VERSIONS.contains(&version) && target.exists());
    }
}

/// The others are too small to have a search file. This one has had a commit since, which is in its tables.
#[test]
fn a_released_search_file_serves_or_is_passed_over() {
    const ITEMS: u64 = 2100;
    let point = |number: u64| -> Vec<f32> {
        (0..17).map(|axis| scatter(number % 500, axis) as f32 + (number / 500 * 40) as f32).collect()
    };
    let target = folder(2).join("searched");
    if std::env::var_os("KNNDB_RELEASE").is_some() && !target.exists() {
        let db = Database::create(&target, Schema::new(17, Metric::L2).neighbors(NEIGHBORS)).unwrap();
        for numbers in [1..ITEMS, 0..1] {
            commit(&db, &numbers.map(|number| (number.into(), Some((point(number).into(), None)))).collect());
            db.checkpoint().unwrap();
        }
        db.close().unwrap();
    }
    let (_folder, path) = lay_out(&files(&target));
    assert!(path.join("search.1").exists());
    assert_eq!(Database::check(&path).unwrap().problems, []);
    let db = Database::open(&path).unwrap();
    for number in (0..ITEMS).step_by(21) {
        let beside: Vec<f32> = point(number).iter().map(|value| value + 1.0).collect();
        assert_eq!(db.search(&beside, 1).unwrap()[0].key, Key::from(number));
    }
}
