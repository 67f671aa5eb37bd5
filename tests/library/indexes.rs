//! Filters on payloads, with indexes and without, against a plain model.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use fastrand::Rng;
use knndb::{Database, Error, Filter, Metric, Options, Scalar, Schema, Search, SimulatedDisk, View};
use serde_json::{Value, json};

use crate::support::*;

const FIELDS: [&str; 4] = ["a", "b", "a.b", "c.d"];

/// Each item's place on a line, and its payload.
type Model = BTreeMap<u64, (f32, Option<Value>)>;

fn values_at<'v>(value: &'v Value, path: Option<&str>, found: &mut Vec<&'v Value>) {
    match (value, path) {
        (Value::Array(members), _) if !members.is_empty() => {
            members.iter().for_each(|member| values_at(member, path, found))
        }
        (_, None) => found.push(value),
        (Value::Object(members), Some(path)) => {
            for (key, member) in members {
                if path == key {
                    values_at(member, None, found);
                } else if let Some(rest) = path.strip_prefix(&format!("{key}.")) {
                    values_at(member, Some(rest), found);
                }
            }
        }
        _ => {}
    }
}

fn compare(a: &Value, b: &Value) -> Option<Ordering> {
    // The floats here are whole or halves.
    let doubled = |number: &serde_json::Number| {
        number.as_i128().map_or((number.as_f64().unwrap() * 2.0) as i128, |whole| whole * 2)
    };
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => Some(doubled(a).cmp(&doubled(b))),
        (Value::String(a), Value::String(b)) => Some(a.cmp(b)),
        _ => (a == b).then_some(Ordering::Equal),
    }
}

fn passes(filter: &Value, payload: Option<&Value>) -> bool {
    filter.as_object().unwrap().iter().all(|(name, operand)| {
        let mut found = Vec::new();
        if let Some(object) = payload.filter(|payload| payload.is_object()) {
            values_at(object, Some(name), &mut found);
        }
        let any = |operand, test: fn(Ordering) -> bool| {
            found.iter().any(|value| compare(value, operand).is_some_and(test))
        };
        let among = |list: &'_ Value| {
            list.as_array()
                .unwrap()
                .iter()
                .any(|member| found.iter().any(|value| compare(value, member) == Some(Ordering::Equal)))
        };
        match (name.as_str(), operand) {
            ("$and", Value::Array(parts)) => parts.iter().all(|part| passes(part, payload)),
            ("$or", Value::Array(parts)) => parts.iter().any(|part| passes(part, payload)),
            ("$not", _) => !passes(operand, payload),
            (_, Value::Object(operators)) => {
                operators.iter().all(|(operator, operand)| match operator.as_str() {
                    "$eq" => any(operand, Ordering::is_eq),
                    "$ne" => !any(operand, Ordering::is_eq),
                    "$gt" => any(operand, Ordering::is_gt),
                    "$gte" => any(operand, Ordering::is_ge),
                    "$lt" => any(operand, Ordering::is_lt),
                    "$lte" => any(operand, Ordering::is_le),
                    "$in" => among(operand),
                    "$nin" => !among(operand),
                    _ => *operand != found.is_empty(),
                })
            }
            _ => any(operand, Ordering::is_eq),
        }
    })
}

fn ordered(rng: &mut Rng) -> Value {
    match rng.u8(..8) {
        0 => json!([(1u64 << 63) + 1, 1 << 63, u64::MAX][rng.usize(..3)]),
        1 => json!([2f64.powi(63), -0.0, 1.0, 1.5, -2.5][rng.usize(..5)]),
        2 => json!(["1", "", "é", "a\0", "a"][rng.usize(..5)]),
        // An index cuts long texts short.
        3 => json!("x".repeat(rng.usize(255..259)) + ["", "a", "z"][rng.usize(..3)]),
        _ => json!(rng.i64(-2..5)),
    }
}

fn scalar(rng: &mut Rng) -> Value {
    if rng.u8(..6) == 0 { json!([None, Some(true), Some(false)][rng.usize(..3)]) } else { ordered(rng) }
}

fn value(rng: &mut Rng, depth: u8) -> Value {
    match rng.u8(..10) {
        0 | 1 if depth < 4 => (0..rng.usize(..4)).map(|_| value(rng, depth + 1)).collect(),
        2 | 3 if depth < 4 => object(rng, depth + 1),
        _ => scalar(rng),
    }
}

fn object(rng: &mut Rng, depth: u8) -> Value {
    Value::Object(
        (0..rng.usize(..5))
            .map(|_| (["a", "b", "a.b", "c", "d"][rng.usize(..5)].into(), value(rng, depth)))
            .collect(),
    )
}

fn filter(rng: &mut Rng, depth: u8) -> Value {
    let operator = |rng: &mut Rng| match rng.usize(..9) {
        kind @ 0..4 => (["$gt", "$gte", "$lt", "$lte"][kind].to_owned(), ordered(rng)),
        kind @ 4..6 => (["$eq", "$ne"][kind - 4].into(), scalar(rng)),
        kind @ 6..8 => (["$in", "$nin"][kind - 6].into(), (0..rng.usize(..5)).map(|_| scalar(rng)).collect()),
        _ => ("$exists".into(), json!(rng.bool())),
    };
    let entry = |rng: &mut Rng| match rng.usize(..9) {
        kind @ 0..2 if depth < 2 => {
            (["$and", "$or"][kind].to_owned(), (0..rng.usize(..4)).map(|_| filter(rng, depth + 1)).collect())
        }
        2 if depth < 2 => ("$not".into(), filter(rng, depth + 1)),
        3 => (FIELDS[rng.usize(..4)].into(), scalar(rng)),
        _ => (
            FIELDS[rng.usize(..4)].into(),
            Value::Object((0..rng.usize(1..3)).map(|_| operator(rng)).collect()),
        ),
    };
    Value::Object((0..1 + rng.usize(..4) / 3).map(|_| entry(rng)).collect())
}

fn parse(filter: &Value) -> Filter {
    Filter::parse(&filter.to_string()).unwrap()
}

fn assert_agrees(view: &View<'_>, model: &Model, rng: &mut Rng, filters: usize) {
    for _ in 0..filters {
        let (json, query) = (filter(rng, 0), f32::from(rng.u16(..400)) + 0.25);
        let (filter, indexes) = (parse(&json), view.indexes().unwrap());
        let mut expected: Vec<u64> = model
            .iter()
            .filter(|(_, (_, payload))| passes(&json, payload.as_ref()))
            .map(|(key, _)| *key)
            .collect();
        let found: Vec<_> =
            view.iter().matching(&filter).keys().map(|key| key.unwrap().as_integer().unwrap()).collect();
        assert_eq!(
            (&found, view.count(&filter).unwrap()),
            (&expected, expected.len() as u64),
            "{json} with {indexes:?}"
        );

        let search = Search::new(4)
            .matching(&filter)
            .among((0..400).filter(|key| key % 5 != 0))
            .filter(|key, _| *key != 7.into());
        expected.retain(|key| key % 5 != 0 && *key != 7);
        expected.sort_by(|a, b| (model[a].0 - query).abs().total_cmp(&(model[b].0 - query).abs()));
        expected.truncate(4);
        assert_eq!(keys(&view.search_with(&[query], &search).unwrap()), expected, "{json} with {indexes:?}");
    }
}

/// Some items share a vector.
fn change(db: &Database, model: &mut Model, rng: &mut Rng, with_indexes: bool) {
    let (mut transaction, mut next) = (db.begin_write().unwrap(), model.clone());
    for _ in 0..[3, 3, 120][rng.usize(..3)] {
        let (key, field) = (rng.u64(..400), FIELDS[rng.usize(..4)]);
        let payload =
            [None, Some(value(rng, 0)), Some(object(rng, 0)), Some(object(rng, 0))][rng.usize(..4)].clone();
        let (text, json) = (payload.as_ref().map(Value::to_string), filter(rng, 1));
        match (rng.u8(..200), next.get_mut(&key)) {
            (0..4, _) if with_indexes => _ = transaction.create_index(field).unwrap(),
            (4, _) if with_indexes => _ = transaction.drop_index(field).unwrap(),
            (5, _) => {
                let (before, json) = (next.len(), json!({"$and": [json, {"a": {"$gt": 1}}]}));
                next.retain(|_, (_, payload)| !passes(&json, payload.as_ref()));
                assert_eq!(
                    transaction.remove_matching(&parse(&json)).unwrap(),
                    (before - next.len()) as u64,
                    "{json}"
                );
            }
            (6..30, _) => assert_eq!(transaction.remove(key).unwrap(), next.remove(&key).is_some()),
            (30..90, Some(item)) => {
                transaction.set_payload(key, text.as_deref().map(str::as_bytes)).unwrap();
                item.1 = payload;
            }
            _ => {
                let place = rng.u16(..400).into();
                transaction.insert_with_payload(key, &[place], text.unwrap_or("not JSON".into())).unwrap();
                next.insert(key, (place, payload));
            }
        }
    }
    if rng.u8(..6) > 0 {
        transaction.commit().unwrap();
        *model = next;
    }
}

fn follow_the_model(seed: u64, with_indexes: bool) {
    let (rng, mut disk, mut model) = (&mut Rng::with_seed(seed), SimulatedDisk::new().unwrap(), Model::new());
    for life in 0..4 {
        let (options, path) = (Options::new().memory(4 << 20).simulated_disk(&disk), disk.path().join("db"));
        let db = options.open_or_create(&path, Schema::new(1, Metric::L2)).unwrap();
        let follower = options.clone().read_only(true).open(&path).unwrap();
        let mut states = vec![model.clone()];
        // The moments so far have the mark of the life before.
        let earlier_moments = disk.moments().count() - 1;
        disk.mark(0);
        for _ in 0..12 {
            let (earlier, before) = (db.view(), model.clone());
            change(&db, &mut model, rng, with_indexes);
            disk.mark(states.len() as u64);
            states.push(model.clone());
            match rng.u8(..8) {
                0 => db.checkpoint().unwrap(),
                1 => db.compact().unwrap(),
                _ => {}
            }
            assert_agrees(&db.view(), &model, rng, 12);
            assert_agrees(&follower.view(), &model, rng, 6);
            assert_agrees(&earlier, &before, rng, 3);
        }
        db.snapshot(disk.path().join("snapshot")).unwrap();
        let restored =
            options.restore(disk.path().join("snapshot"), disk.path().join(life.to_string())).unwrap();
        assert_eq!(restored.indexes().unwrap(), db.indexes().unwrap());
        assert_agrees(&restored.view(), &model, rng, 12);

        let late: Vec<_> =
            disk.moments().skip(earlier_moments).filter(|moment| (6..11).contains(&moment.mark())).collect();
        let moment = &late[rng.usize(..late.len())];
        let after = moment.power_cut(seed).unwrap();
        let (path, options) = (after.path().join("db"), Options::new().simulated_disk(&after));
        assert_eq!(options.check(&path).unwrap().problems, []);
        let found: Vec<_> = items(&options.read_only(true).open(&path).unwrap());
        let is_found = |state: &&Model| {
            let text =
                |payload: &Option<Value>| payload.as_ref().map(|payload| payload.to_string().into_bytes());
            let json = |item: &knndb::Item| item.payload.clone().filter(|bytes| bytes != b"not JSON");
            let expected =
                state.iter().map(|(key, (place, payload))| ((*key).into(), vec![*place], text(payload)));
            found
                .iter()
                .map(|item| (item.key.clone(), item.vector.to_f32().unwrap(), json(item)))
                .eq(expected)
        };
        model = states[moment.mark() as usize..][..2]
            .iter()
            .find(is_found)
            .expect("the last or the next state")
            .clone();
        drop((db, follower, restored));
        disk = after;
    }
}

#[test]
fn filters_follow_a_plain_model_with_indexes_and_without() {
    (0..5).for_each(|seed| follow_the_model(seed, seed > 0));
}

#[test]
fn a_wrong_filter_is_refused_with_its_cause() {
    let deep = r#"{"$or":[{"a":1},{"$and":[{"a":1},"#.repeat(40) + "{}" + &"]}]}".repeat(40);
    let wide = json!({"$or": vec![json!({"a": 1}); 10_001]}).to_string();
    for (json, cause) in [
        (r#"{"a": {"$regex": "x"}}"#, "$regex"),
        (r#"{"$nor": []}"#, "$nor"),
        (r#"{"a": {"$gt": true}}"#, "$gt"),
        (r#"{"a": {"$in": 3}}"#, "$in"),
        (r#"{"a": {"$in": [[3]]}}"#, "$in"),
        (r#"{"a": {"$exists": 1}}"#, "$exists"),
        (r#"{"$and": {"a": 1}}"#, "$and"),
        (r#"{"$not": [{"a": 1}]}"#, "$not"),
        (r#"{"a": [1]}"#, "\"a\""),
        (r#"{"a": {"b": 1}}"#, "\"a.b\""),
        (r#"{"a": 1} x"#, "not JSON"),
        ("[]", "an object"),
        (&deep, "64 deep"),
        (&"[".repeat(1 << 20), "64 deep"),
        (&wide, "10000 conditions"),
        (&" ".repeat(5 << 20), "the limit"),
    ] {
        assert!(
            matches!(Filter::parse(json), Err(Error::InvalidFilter(why)) if why.contains(cause)),
            "{json:.40}"
        );
    }

    let (_folder, _, db) = filled(Metric::L2, &[vec![0.0]]);
    let a = || Filter::field("a");
    let chain = (0..5000).fold(a().eq(0), |chain, number| chain.or(a().eq(number)));
    assert_eq!(db.count(&!chain).unwrap(), 1);
    let tower = (0..100_000).fold(a().eq(0), |tower, number| !tower.or(a().eq(number)));
    for wrong in [a().lt(f64::NAN), a().gte(Scalar::Null), Filter::field("").exists(), tower] {
        let (search, mut transaction) = (Search::new(1).matching(&wrong), db.begin_write().unwrap());
        assert!(matches!(db.search_with(&[0.0f32], &search), Err(Error::InvalidFilter(_))));
        assert!(matches!(transaction.remove_matching(&wrong), Err(Error::InvalidFilter(_))));
        transaction.commit().unwrap();
    }
}

#[test]
fn odd_payloads_are_indexed_and_only_those_that_nest_too_deep_are_refused() {
    let (_folder, _, db) = filled(Metric::L2, &[vec![0.0]]);
    let nested = |depth: usize| format!(r#"{{"a": {}1{}}}"#, "[".repeat(depth - 1), "]".repeat(depth - 1));
    let mut transaction = db.begin_write().unwrap();
    transaction.create_index("a").unwrap();
    assert!(matches!(
        transaction.insert_with_payload(0, &[0.0f32], nested(129)),
        Err(Error::InvalidPayload(_))
    ));
    let long = format!(r#"{{"a": "{}"}}"#, "x".repeat(1 << 20));
    let payloads = [
        &nested(128),
        r#" {"a": 2, "a": 1.0} "#,
        r#"{"\u0061": 1, "b": "\ud800"}"#,
        r#"{"a": 1e400}"#,
        r#"{"a": 0.1}"#,
        &long,
        r#"{"a": 1"#,
        &"{".repeat(999),
    ];
    for (key, payload) in (1..).zip(payloads) {
        transaction.insert_with_payload(key, &[key as f32], payload).unwrap();
    }
    transaction.commit().unwrap();
    let passing = |filter| keys(&db.search_with(&[0.0f32], &Search::new(9).matching(&filter)).unwrap());
    let a = || Filter::field("a");
    assert_eq!(
        [a().eq(1), a().gt(f64::MAX), a().eq(0.1f32), a().eq("x".repeat(1 << 20))].map(passing),
        [vec![1, 2, 3], vec![4], vec![5], vec![6]]
    );
}

#[test]
fn an_index_that_outgrows_one_transaction_and_the_cache_is_built_used_and_cleared() {
    let (folder, path) = place();
    let db = Options::new().memory(4 << 20).create(&path, Schema::new(1, Metric::L2)).unwrap();
    let mut transaction = db.begin_write().unwrap();
    for key in 0..3000u64 {
        let payload =
            json!({"words": Vec::from_iter((0..30).map(|word| format!("word {}", key * 30 + word)))});
        transaction.insert_with_payload(key, &[key as f32], payload.to_string()).unwrap();
    }
    transaction.commit().unwrap();
    let mut transaction = db.begin_write().unwrap();
    assert!(transaction.create_index("words").unwrap() && !transaction.create_index("words").unwrap());
    transaction.commit().unwrap();
    assert!(db.stats().unwrap().commit_number > 3);
    let has_late_word = (0..3000)
        .filter(|key| (0..30).any(|word| *format!("word {}", key * 30 + word) >= *"word 3"))
        .count() as u64;
    for _ in 0..2 {
        assert_eq!(db.count(&Filter::field("words").gte("word 3")).unwrap(), has_late_word);
        assert_eq!(db.count(&Filter::field("words").eq("word 3000")).unwrap(), 1);
    }
    assert!(db.stats().unwrap().memory_bytes <= 8 << 20);
    let report = Options::new().salvage(&path, folder.path().join("salvaged")).unwrap();
    assert_eq!(
        (report.problems, reader(&folder.path().join("salvaged")).indexes().unwrap()),
        (Vec::new(), vec!["words".to_owned()])
    );

    db.compact().unwrap();
    let (with, mut transaction) = (size(&path), db.begin_write().unwrap());
    assert!(transaction.drop_index("words").unwrap());
    transaction.commit().unwrap();
    db.compact().unwrap();
    assert!(db.indexes().unwrap().is_empty() && size(&path) < with - (2 << 20));
}

/// Each way of searching is met here: the ordinary walk, the confined one, and the scan.
#[test]
fn recall_holds_however_many_pass_and_wherever_they_lie() {
    let (_folder, path) = place();
    let db = Database::create(&path, Schema::new(24, Metric::L2).neighbors(20)).unwrap();
    let mut transaction = db.begin_write().unwrap();
    for field in ["number", "side"] {
        transaction.create_index(field).unwrap();
    }
    for (key, mut point) in (0..).zip(points(1, 24_000, 24)) {
        point[6..].iter_mut().for_each(|value| *value /= 20.0);
        let payload = json!({"number": key, "side": point[0], "plain": key % 10}).to_string();
        transaction.insert_with_payload(key, point, payload).unwrap();
    }
    transaction.commit().unwrap();
    remove(&db, (0..24_000).step_by(17));
    let mut queries = points(2, 30, 24);
    queries.iter_mut().for_each(|query| query[0] = -2.0);
    let (number, side) = (Filter::field("number"), Filter::field("side"));
    for filter in [
        number.clone().lt(12_000),
        number.clone().gte(100).and(number.clone().lt(340)),
        number.clone().lt(5),
        side.clone().gt(-0.5),
        side.clone().gt(2.0),
        !side.lt(0.0).or(number.lt(500)),
        Filter::field("plain").eq(3),
    ] {
        for effort in [20, 100] {
            let recall = search_recall(&db, &queries, &Search::new(10).effort(effort).matching(&filter));
            assert!(recall >= if effort == 100 { 0.99 } else { 0.9 }, "{recall} at {effort} for {filter:?}");
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_first_filtered_query_reads_no_payload_but_those_of_its_hits() {
    const PAYLOAD_BYTES: u64 = 16_000;
    let bytes_read = || -> u64 {
        let counts = std::fs::read_to_string("/proc/thread-self/io").unwrap();
        counts.lines().find_map(|line| line.strip_prefix("rchar: ")).unwrap().parse().unwrap()
    };
    let ((_folder, path), rows) = (place(), points(1, 3000, 8));
    let db = Database::create(&path, Schema::new(8, Metric::L2).neighbors(10)).unwrap();
    let mut transaction = db.begin_write().unwrap();
    transaction.create_index("group").unwrap();
    for (key, row) in (0..).zip(&rows) {
        let payload = json!({"group": key % 100, "text": "x".repeat(PAYLOAD_BYTES as usize)});
        transaction.insert_with_payload(key, row, payload.to_string()).unwrap();
    }
    transaction.commit().unwrap();
    db.close().unwrap();

    for groups in [1, 10, 60] {
        let db = Options::new().read_only(true).threads(1).open(&path).unwrap();
        let (search, before) = (Search::new(10).matching(&Filter::field("group").lt(groups)), bytes_read());
        let hits = db.search_with(&[0.0f32; 8], &search.payloads(true)).unwrap();
        let payloads = (bytes_read() - before) / PAYLOAD_BYTES;
        assert!(hits.len() == 10 && hits.iter().all(|hit| hit.payload.is_some()));
        // The index and the entry levels take as much as some ten more.
        assert!((10..27).contains(&payloads), "{groups} groups: as much as {payloads} payloads");
    }
}
