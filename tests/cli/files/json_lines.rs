//! JSON Lines in, and the round trip through `export`.

use knndb::{Database, Element, Key, KeyKind, Metric, Schema, Vector};
use serde_json::json;

use crate::harness::{Scratch, imported, refused};

#[test]
fn other_fields_become_the_payload() {
    let lines = r#"{"ID": "a", "price": 3, "Embedding": [1, 2], "tags": ["x"]}

        {"Embedding": [3, 4e0], "ID": "b"}"#;
    let expected = json!([["a", [1.0, 2.0], {"price": 3, "tags": ["x"]}], ["b", [3.0, 4.0], null]]);
    assert_eq!(imported("a.jsonl", lines, ""), expected);
    assert_eq!(imported("a.jsonl", r#"{"id":4,"x":1,"y":2}"#, ""), json!([[4, [1.0, 2.0], null]]));
}

#[test]
fn bad_lines_are_named() {
    let after_good = |line: &str| format!("{{\"id\":1,\"vector\":[1]}}\n{line}\n");
    refused("a.jsonl", after_good(r#"{"vector":[1]}"#), "", &["line 2", "\"id\""]);
    refused("a.jsonl", after_good(r#"{"id":2.5,"vector":[1]}"#), "", &["line 2", "2.5"]);
    refused("a.jsonl", after_good(r#"{"id":2,"vector":[null]}"#), "", &["line 2", "null"]);
    refused("a.jsonl", after_good(r#"{"id":2,"vector":[NaN]}"#), "", &["line 2", "NaN"]);
    refused("a.jsonl", after_good(r#"{"id":2,"vector":[1,2]}"#), "", &["line 2", "found 2"]);
    refused("a.jsonl", after_good(r#"{"id":2,"id":3,"vector":[1]}"#), "", &["line 2", "twice"]);
    refused("a.jsonl", "{\"vector\":[1]}\n{\"id\":2,\"vector\":[1]}", "", &["line 2", "every line a key"]);
    refused("a.jsonl", r#"{"id":1,"vector":[NaN,1]}"#, "", &["line 1", "NaN"]);
}

#[test]
fn keys_may_be_negative_or_written_as_floats() {
    let lines = |keys: [&str; 2]| keys.map(|key| format!("{{\"id\":{key},\"vector\":[1]}}\n")).concat();
    assert_eq!(imported("a.jsonl", lines(["7", "-2"]), ""), json!([["-2", [1.0], null], ["7", [1.0], null]]));
    assert_eq!(imported("a.jsonl", lines(["7.0", "9"]), ""), json!([[7, [1.0], null], [9, [1.0], null]]));
}

#[test]
fn nan_in_a_payload_becomes_null() {
    let line = r#"{"id":1,"vector":[1],"a":NaN,"b":[-Infinity,Infinity],"c":"NaN \" NaN"}"#;
    let payload = json!({"a": null, "b": [null, null], "c": "NaN \" NaN"});
    assert_eq!(imported("a.jsonl", line, ""), json!([[1, [1.0], payload]]));
}

#[test]
fn a_list_may_be_text_or_a_batch_of_one() {
    for vector in [r#""[0.5, 1.5]""#, r#""0.5 1.5""#, "[[0.5, 1.5]]", r#"["0.5", "1.5"]"#] {
        let line = format!(r#"{{"id":1,"tags":"a","values":{vector}}}"#);
        assert_eq!(imported("a.jsonl", line, ""), json!([[1, [0.5, 1.5], {"tags": "a"}]]), "{vector}");
    }
    refused("a.jsonl", r#"{"embedding":[[1,2],[3,4]]}"#, "--vector-columns embedding", &["several"]);
}

#[test]
fn dotted_paths_reach_into_objects() {
    let line = r#"{"meta":{"name":"a"},"year":1999,"data":[{"model":"m","embedding":[0.5,1.5]}]}"#;
    let payload = json!({"year": 1999, "data": [{"model": "m"}]});
    for flags in ["--key-column meta.name --vector-columns data.0.embedding", "--key-column meta.name"] {
        assert_eq!(imported("a.jsonl", line, flags), json!([["a", [0.5, 1.5], payload]]));
    }
    let dotted = r#"{"a.b":[1],"a":{"b":[2]}}"#;
    assert_eq!(imported("a.jsonl", dotted, "--vector-columns a.b"), json!([[0, [1.0], {"a": {"b": [2]}}]]));
}

#[test]
fn other_numbers_do_not_stand_in_for_a_nested_vector() {
    for line in [
        r#"{"year":1999,"data":{"emb":[0.5,1.5]}}"#,
        r#"{"a":0.5,"b":1.5,"data":[{"embedding":[1]},{"embedding":[2]}]}"#,
        r#"{"a":0.5,"b":1.5,"data":{"embedding":null}}"#,
        r#"{"tags":[3,4],"data":{"emb":[0.5,1.5]}}"#,
        r#"{"sparse":{"indices":[3,4],"values":[0.5,1.5]}}"#,
    ] {
        refused("a.jsonl", line, "", &["--vector-columns"]);
    }
}

#[test]
fn export_then_import_gives_the_same_items() {
    let awkward = vec![0.1, -0.0, f32::from_bits(1), 7.038531e-26, 16_777_216.0, 1e15];
    let cases: [(Element, usize, Metric, Vector); 7] = [
        (Element::F32, 6, Metric::L2, awkward.into()),
        (Element::F16, 3, Metric::L2, Vector::F16(vec![0x0001, 0x7bff, 0xb555].into())),
        (Element::U8, 2, Metric::L2, vec![0_u8, 255].into()),
        (Element::I8, 2, Metric::L2, vec![-128_i8, 127].into()),
        (Element::Bits, 16, Metric::Hamming, vec![0x80_u8, 3].into()),
        (Element::Set, 0, Metric::Jaccard, vec![3, 16_777_217, u32::MAX].into()),
        (Element::Set, 0, Metric::Jaccard, Vec::<u32>::new().into()),
    ];
    let deep = "[".repeat(200) + &"]".repeat(200);
    let payloads: [&[u8]; 8] =
        [b"{\"b\": 1.50, \"a\":[]}", b"null", b"", b"\xff\0", b"{\n}", b" 7", b"\"text\"", deep.as_bytes()];
    let formats = if cfg!(feature = "parquet") { &["jsonl", "parquet"][..] } else { &["jsonl"] };
    for (case, (element, dimensions, metric, vector)) in cases.into_iter().enumerate() {
        let kind = if case % 2 == 0 { KeyKind::Text } else { KeyKind::Integer };
        let key = |n: u64| if kind == KeyKind::Text { Key::from(n.to_string()) } else { Key::from(n) };
        let scratch = Scratch::new();
        let schema = Schema::new(dimensions, metric).element(element).key_kind(kind);
        let db = Database::create(scratch.path("db"), schema.clone()).unwrap();
        let mut tx = db.begin_write().unwrap();
        tx.insert(key(u64::MAX), &vector).unwrap();
        (0..)
            .zip(payloads)
            .for_each(|(n, payload)| tx.insert_with_payload(key(n), &vector, payload).unwrap());
        tx.commit().unwrap();
        let contents = |db: &Database| {
            let parts = |item: knndb::Item| (item.key, item.vector.as_bytes().to_vec(), item.payload);
            db.view().iter().map(Result::unwrap).map(parts).collect::<Vec<_>>()
        };
        let original = contents(&db);
        db.close().unwrap();

        for format in formats {
            scratch.run(&format!("export db out.{format}")).done();
            scratch.run(&format!("import {format} out.{format}")).done();
            let copy = Database::open(scratch.path(format)).unwrap();
            assert_eq!(
                (copy.schema(), contents(&copy)),
                (&schema, original.clone()),
                "{element} as {format}"
            );
        }
    }
}
