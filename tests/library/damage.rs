use knndb::{Database, Element, Error, Hit, Item, Metric, Options, Result, Schema};

use crate::support::*;

type Files = Vec<(String, Vec<u8>)>;

/// The files of a database of 740 sets, as a kill leaves them and after closing. Two commits are
/// only in the killed one's log.
fn specimens() -> [Files; 2] {
    let (_folder, path) = place();
    let db =
        Database::create(&path, Schema::new(0, Metric::Jaccard).element(Element::Set).neighbors(5)).unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    for keys in [0..700, 700..720, 720..740] {
        let mut transaction = db.begin_write().unwrap();
        for key in keys.clone() {
            transaction
                .insert_with_payload(key, (0..12).map(|_| rng.u32(..60)).collect::<Vec<_>>(), key.to_string())
                .unwrap();
        }
        transaction.commit().unwrap();
        if keys.start == 0 {
            db.checkpoint().unwrap();
        }
    }
    let killed = files(&path);
    db.close().unwrap();
    [killed, files(&path)]
}

/// The status file holds no data, so no damage to it is noticed.
fn with_data(files: &Files) -> impl Iterator<Item = (usize, &(String, Vec<u8>))> {
    files.iter().enumerate().filter(|(_, (name, _))| name != "status")
}

/// Every item, and for some their neighbours and a search. Damage may fail any of these reads.
fn read_all(db: &Database) -> Vec<Result<(Option<Item>, Vec<Hit>)>> {
    let read = |key: u64| {
        let item = db.get(key)?;
        let hits = match (&item, key % 20) {
            (Some(item), 0) => db.search(&item.vector, 3)?,
            (Some(_), 1) => db.neighbors(key)?,
            _ => Vec::new(),
        };
        Ok((item, hits))
    };
    (0..745).map(read).collect()
}

/// Returns whether `check` found anything. If not, nothing may have changed.
fn examine(damaged: &Files, name: &str, intact: &[(Option<Item>, Vec<Hit>)], what: &str) -> bool {
    let (_folder, path) = lay_out(damaged);
    let report = Database::check(&path).unwrap_or_else(|error| panic!("{what}: {error}"));
    let names_it = |file: &std::path::Path, detail: &str| file.ends_with(name) || detail.contains(name);
    assert!(
        report.is_ok() || report.problems.iter().any(|problem| names_it(&problem.file, &problem.detail)),
        "{what}: {report:?}"
    );
    assert!(files(&path) == *damaged, "{what}: check changed a file");
    for read_only in [true, false] {
        let reads = Options::new()
            .read_only(read_only)
            .open(&path)
            .map_or_else(|error| vec![Err(error)], |db| read_all(&db));
        for (read, intact) in reads.into_iter().zip(intact) {
            match read {
                Ok(read) => assert_eq!(&read, intact, "{what}"),
                Err(Error::Damaged { .. }) if !report.is_ok() => {}
                Err(error) => panic!("{what}: {error}"),
            }
        }
    }
    !report.is_ok()
}

fn intact(specimen: &Files) -> Vec<(Option<Item>, Vec<Hit>)> {
    let (_folder, path) = lay_out(specimen);
    read_all(&Database::open(path).unwrap()).into_iter().map(Result::unwrap).collect()
}

#[test]
fn flipped_bytes_and_cuts_are_reported_or_change_nothing() {
    for specimen in specimens() {
        let intact = intact(&specimen);
        for (index, (name, bytes)) in with_data(&specimen) {
            let mut rng = fastrand::Rng::with_seed(index as u64);
            // Each of the first blocks holds something of its own, at its start.
            let heads = (0..6).flat_map(|block| [0, 9, 13, 45].map(|offset| block * 4096 + offset));
            let offsets: Vec<usize> = heads
                .chain((0..40).map(|_| rng.usize(..bytes.len())))
                .filter(|&offset| offset < bytes.len())
                .collect();
            let mut noticed = [0, 0];
            for offset in offsets {
                let mut damaged = specimen.clone();
                damaged[index].1[offset] ^= 1 << rng.u8(..8);
                noticed[0] +=
                    usize::from(examine(&damaged, name, &intact, &format!("{name} flipped at {offset}")));
                damaged[index].1.truncate(offset);
                noticed[1] +=
                    usize::from(examine(&damaged, name, &intact, &format!("{name} cut at {offset}")));
            }
            // An empty log has only its header to lose, which three of the offsets are in.
            assert!(noticed.iter().all(|&count| count >= 3), "{name}: {noticed:?}");
        }
    }
}

#[test]
fn a_missing_or_foreign_file_is_an_error_that_names_it() {
    let ([killed, _], [foreign, _]) = (specimens(), specimens());
    for (index, (name, _)) in with_data(&killed) {
        let (mut missing, mut mixed) = (killed.clone(), killed.clone());
        missing.remove(index);
        mixed[index] = foreign[index].clone();
        for (damaged, is_named) in [(missing, true), (mixed, name != "manifest")] {
            let (_folder, path) = lay_out(&damaged);
            assert!(
                matches!(Database::open(&path), Err(Error::Damaged { path, .. }) if path.ends_with(name) || !is_named),
                "{name}"
            );
            assert!(!Database::check(&path).unwrap().is_ok());
            assert_eq!(files(&path).len(), damaged.len());
        }
    }
}

#[test]
fn the_status_file_may_be_garbled_cut_foreign_or_missing() {
    let ([killed, closed], [foreign, _]) = (specimens(), specimens());
    for specimen in [killed, closed] {
        let (intact, index) =
            (intact(&specimen), specimen.iter().position(|(name, _)| name == "status").unwrap());
        for bytes in
            [Some(vec![0xA5; 500]), Some(vec![1; 9]), Some(Vec::new()), Some(foreign[index].1.clone()), None]
        {
            let mut damaged = specimen.clone();
            match bytes {
                Some(bytes) => damaged[index].1 = bytes,
                None => drop(damaged.remove(index)),
            }
            assert!(!examine(&damaged, "status", &intact, "status"));
        }
    }
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let [_, closed] = specimens();
    for (index, _) in with_data(&closed) {
        let mut newer = closed.clone();
        let (name, bytes) = &mut newer[index];
        bytes[8] = 3;
        let checksum = crc32fast::hash(&bytes[..36]);
        bytes[36..40].copy_from_slice(&checksum.to_le_bytes());
        let expected = format!("{name} has format version 3, and this release reads up to version 2");
        let (_folder, path) = lay_out(&newer);
        let error = Database::open(path).unwrap_err();
        assert!(
            matches!(error, Error::UnsupportedVersion { found: 3, .. })
                && error.to_string().ends_with(&expected),
            "{error}"
        );
    }
}

#[test]
fn a_torn_tail_is_dropped_and_the_application_is_told() {
    let (_folder, path, db) = filled(Metric::L2, &points(1, 100, 8));
    let before = files(&path);
    insert(&db, 100, &points(2, 100, 8));
    let mut torn = files(&path);
    // The crash came in the middle of the second commit's write: before its sync, and so before the
    // watermarks in the log's first three blocks moved on.
    let end = torn[0].1.iter().rposition(|&byte| byte != 0).unwrap();
    torn[0].1[..3 * 4096].copy_from_slice(&before[0].1[..3 * 4096]);
    torn[0].1.truncate(end - 100);
    let (_folder, path) = lay_out(&torn);
    assert!(Database::check(&path).unwrap().is_ok());
    for was_dropped in [true, false] {
        let db = Database::open(&path).unwrap();
        assert_eq!((db.len(), db.stats().unwrap().dropped_log_tail), (100, was_dropped));
    }
}

#[test]
fn salvage_saves_what_is_intact_and_names_what_is_not() {
    let [killed, closed] = specimens();
    let (_folder, path) = lay_out(&closed);
    let all = items(&Database::open(path).unwrap());
    let salvage = |specimen: &Files, name: &str, damage: &dyn Fn(&mut Vec<u8>)| {
        let mut damaged = specimen.clone();
        damage(&mut damaged.iter_mut().find(|file| file.0.starts_with(name)).unwrap().1);
        let (folder, path) = lay_out(&damaged);
        let report = Options::new().salvage(&path, folder.path().join("new")).unwrap();
        assert!(files(&path) == damaged && Database::check(folder.path().join("new")).unwrap().is_ok());
        let saved = items(&Database::open(folder.path().join("new")).unwrap());
        assert!(
            saved.len() as u64 == report.items
                && saved.iter().all(|item| all.contains(item))
                && !report.is_ok()
        );
        let lost: Vec<_> =
            all.iter().filter(|item| !saved.contains(item)).map(|item| item.key.clone()).collect();
        let mut named: Vec<_> = report.problems.into_iter().filter_map(|problem| problem.key).collect();
        named.sort();
        (lost, named)
    };
    let (lost, named) = salvage(&closed, "vectors", &|bytes| bytes[5000] ^= 1);
    assert_eq!((lost.len(), &lost), (1, &named));
    let (lost, named) = salvage(&closed, "vectors", &|bytes| bytes.truncate(20_000));
    assert!((100..600).contains(&lost.len()) && lost == named);
    assert_eq!(salvage(&closed, "manifest", &Vec::clear).0, []);
    assert_eq!(salvage(&killed, "log", &Vec::clear).0.len(), 40);
    assert_eq!(
        salvage(&killed, "log", &|bytes| *bytes.iter_mut().rfind(|byte| **byte != 0).unwrap() ^= 1).0.len(),
        20
    );

    let spoil_payload = |bytes: &mut Vec<u8>| {
        let places: Vec<_> = (0..bytes.len() - 4).filter(|&at| bytes[at..at + 4] == *b"\x01345").collect();
        places.into_iter().for_each(|at| bytes[at] ^= 1);
    };
    let (lost, named) = salvage(&closed, "tables", &spoil_payload);
    assert!(
        lost.contains(&345.into()) && lost.len() < 300 && lost == named,
        "{} lost, {} named",
        lost.len(),
        named.len()
    );
}

#[test]
fn a_damaged_or_cut_snapshot_is_refused_and_leaves_nothing() {
    let (_folder, _, db) = filled(Metric::L2, &points(1, 50, 4));
    let mut snapshot = Vec::new();
    db.snapshot_to(&mut snapshot).unwrap();
    let (folder, path) = place();
    for offset in
        (0..130).chain((130..snapshot.len()).step_by(401)).chain(snapshot.len() - 130..snapshot.len())
    {
        let mut flipped = snapshot.clone();
        flipped[offset] ^= 0x10;
        for damaged in [&flipped[..], &snapshot[..offset], &[&snapshot[..], b"x"].concat()] {
            assert!(
                matches!(Options::new().restore_from(damaged, &path), Err(Error::Damaged { .. })),
                "at {offset}"
            );
            assert_eq!(folder.path().read_dir().unwrap().count(), 0);
        }
    }
    assert_eq!(items(&Options::new().restore_from(&snapshot[..], &path).unwrap()), items(&db));
}
