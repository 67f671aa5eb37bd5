//! Several files, folders of parts, and keys in a file of their own.

use std::fs;

use serde_json::json;

use crate::harness::{Scratch, floats, npy};

fn with_files(files: &[(&str, &str)]) -> Scratch {
    let scratch = Scratch::new();
    for (name, text) in files {
        fs::create_dir_all(scratch.path(name).parent().unwrap()).unwrap();
        scratch.write(name, text);
    }
    scratch
}

#[test]
fn rows_are_numbered_on_in_the_order_given() {
    let scratch =
        with_files(&[("b.txt", "1\n2\n"), ("none.csv", "x\n"), ("a.json", "[[3]]"), ("bad.txt", "4\n5 6\n")]);
    scratch.run("import db b.txt a.json bad.txt").fails(2, &["bad.txt", "line 2"]);
    assert!(!scratch.path("db").exists());
    scratch.run("import db b.txt").done();
    scratch.run("import db b.txt none.csv a.json --resume").done();
    assert_eq!(scratch.items("db"), json!([[0, [1.0], null], [1, [2.0], null], [2, [3.0], null]]));
}

#[test]
fn files_must_agree() {
    let scratch = with_files(&[
        ("a.csv", "id,u,v\n1,1,2\n"),
        ("turned.csv", "v,u,id\n4,3,2\n"),
        ("other.csv", "id,u,t\n3,5,6\n"),
        ("keyless.csv", "u,v\n7,8\n"),
        ("frame.csv", ",u,v\n0,1,2\n"),
    ]);
    scratch.write("bytes.npy", npy("|u1", false, "1, 2", &[1, 2]));
    scratch.run("import db a.csv other.csv").fails(2, &["other.csv", "\"t\"", "\"v\""]);
    scratch.run("import db a.csv keyless.csv").fails(2, &["keyless.csv", "have keys"]);
    scratch.run("import db frame.csv frame.csv").fails(2, &["index repeats"]);
    scratch.run("import db bytes.npy keyless.csv").fails(2, &["u8", "f32", "--element"]);
    scratch.run("import db - -").fails(2, &["only once"]);
    scratch.run("import db a.csv turned.csv").done();
    assert_eq!(scratch.items("db"), json!([[1, [1.0, 2.0], null], [2, [3.0, 4.0], null]]));
}

#[test]
fn a_folder_gives_its_parts_in_natural_order() {
    let scratch = with_files(&[
        ("parts/part10.csv", "2\n"),
        ("parts/part2.csv", "1\n"),
        ("parts/year=2/part0.csv", "3\n"),
        ("parts/_SUCCESS", ""),
        ("parts/.part2.csv.crc", "crc"),
        ("parts/README.md", "Parts"),
    ]);
    assert!(scratch.run("import db parts").done().stderr.contains("README.md"));
    assert_eq!(scratch.items("db"), json!([[0, [1.0], null], [1, [2.0], null], [2, [3.0], null]]));
    scratch.write("parts/more.jsonl", "[4]");
    scratch.run("import db parts").fails(2, &["several formats"]);
    fs::create_dir(scratch.path("parts/_delta_log")).unwrap();
    scratch.run("import db parts").fails(2, &["Delta"]);
}

#[test]
fn keys_come_from_a_file_of_their_own() {
    let scratch = with_files(&[
        ("keys.txt", " a\r\nb, c\r\n"),
        ("keys.json", r#"[" a", "b, c"]"#),
        ("keys.jsonl", "{\"n\":1,\"name\":\" a\"}\n{\"n\":2,\"name\":\"b, c\"}"),
        ("ids.csv", "id\n7\n9\n"),
    ]);
    scratch.write("v.npy", npy("<f4", false, "2, 1", &floats(&[1.0, 2.0])));
    let expected = json!([[" a", [1.0], null], ["b, c", [2.0], null]]);
    for (db, flags) in ["keys.txt", "keys.json", "keys.jsonl --key-column name"].into_iter().enumerate() {
        scratch.run(&format!("import {db} v.npy --keys {flags}")).done();
        assert_eq!(scratch.items(&db.to_string()), expected);
    }
    scratch.run("import ids v.npy --keys ids.csv").done();
    for db in ["0", "ids"] {
        scratch.run(&format!("export {db} out.npy --force")).done();
        scratch.run(&format!("import copy{db} out.npy --keys out.keys.npy")).done();
        assert_eq!(scratch.items(&format!("copy{db}")), scratch.items(db));
    }
    assert_eq!(scratch.items("ids"), json!([[7, [1.0], null], [9, [2.0], null]]));
}

#[test]
fn there_must_be_a_key_for_each_row() {
    let scratch = with_files(&[
        ("v.txt", "1\n2\n3\n"),
        ("one", "a\n"),
        ("four", "a\nb\nc\nd\n"),
        ("keyed.txt", "a 1\n"),
    ]);
    scratch.run("import db v.txt --keys one").fails(2, &["1 key for 3 rows"]);
    scratch.run("import db v.txt --keys four").fails(2, &["4 keys for 3 rows"]);
    scratch.run("import db keyed.txt --keys one").fails(2, &["keys of their own"]);
    assert!(!scratch.path("db").exists());
}
