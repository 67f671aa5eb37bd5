//! What `import` does to a database, whatever the format.

use knndb::Database;
use serde_json::{Value, json};

use crate::harness::{Scratch, refused};

fn numbers(values: std::ops::Range<u32>) -> String {
    values.map(|value| format!("{value}\n")).collect()
}

#[test]
fn each_batch_is_reported() {
    let scratch = Scratch::new();
    let lines = scratch.pipe("import db - --batch 2 --json", numbers(0..5)).lines();
    assert_eq!(lines[..3], [2, 4, 5].map(|rows| json!({"committed": rows})));
    assert_eq!((lines.len(), &lines[3]["imported"]), (4, &json!(5)));
    assert!(lines[3]["seconds"].is_f64() && lines[3]["distance_computations"].is_u64());
}

#[test]
fn replaced_rows_are_counted() {
    let scratch = Scratch::with_line();
    let run = scratch.pipe("import db - --json", "id,x\n4,1\n9,2\n9,3\n").done();
    assert!(run.stderr.contains("2 rows had a key already in use"), "{run:?}");
    assert_eq!(run.lines()[1]["replaced"], 2);
}

#[test]
fn rows_are_numbered_past_the_highest_key() {
    let scratch = Scratch::new();
    scratch.pipe("import db - --first-key 10", "1\n2\n").done();
    scratch.pipe("import db -", "3\n").done();
    scratch.pipe("import db - --first-key 10", "4\n").done();
    assert_eq!(scratch.items("db"), json!([[10, [4.0], null], [11, [2.0], null], [12, [3.0], null]]));
    scratch.pipe("import db - --first-key 18446744073709551615", "1\n2\n").fails(2, &["largest key"]);
}

#[test]
fn a_bad_row_changes_nothing() {
    let scratch = Scratch::with_line();
    let before = scratch.items("db");
    scratch.pipe("import db - --batch 10", numbers(0..999) + "inf\n").fails(2, &["line 1000", "inf"]);
    scratch.pipe("import db -", "1 2\n").fails(2, &["line 1", "found 2"]);
    scratch.pipe("import db -", "id,x\n1,1\nb,2\n").fails(2, &["line 3", "integer key"]);
    assert_eq!(scratch.items("db"), before);
    refused("a.txt", "1 1\n0 0\n", "--metric cosine", &["line 2", "zero vector"]);
    refused("a.txt", "", "", &["no rows"]);
    refused("a.txt", "1\n", "--metric hamming --element f32", &["hamming"]);
}

#[test]
fn settings_are_stored_and_may_not_be_contradicted() {
    let scratch = Scratch::new();
    let flags =
        "--metric l1 --element f16 --neighbors 7 --insert-effort 99 --propagation-depth 1 --key-kind text";
    scratch.write("a.txt", "a 1 2\n");
    for _ in 0..2 {
        scratch.run(&format!("import db a.txt {flags} --threads 1 --memory 64M")).done();
    }
    let info = scratch.json("info db");
    let expected = json!({"items": 1, "dimensions": 2, "metric": "l1", "element": "f16", "neighbors": 7,
        "format_version": 2, "insert_effort": 99, "propagation_depth": 1, "key_kind": "text"});
    expected.as_object().unwrap().iter().for_each(|(name, value)| assert_eq!(&info[name], value, "{name}"));
    for flag in
        ["--metric l2", "--element f32", "--neighbors 8", "--insert-effort 9", "--propagation-depth 0"]
    {
        scratch.run(&format!("import db a.txt {flag}")).fails(2, &[flag, "contradicts"]);
    }
    scratch.pipe("import db -", "1 2\n").fails(2, &["text keys"]);
}

#[test]
fn an_interrupted_import_is_resumed() {
    let scratch = Scratch::new();
    let file = "5\n6\n5\n7\n8\n";
    scratch.pipe("import db -", "100\n5\n").done();
    // What a run that was killed after its first batch leaves.
    scratch.pipe("import db -", &file[..6]).done();
    let expected: Value =
        (0..).zip([100.0, 5.0, 5.0, 6.0, 5.0, 7.0, 8.0]).map(|(key, x)| json!([key, [x], null])).collect();
    for imported in [2, 0] {
        let lines = scratch.pipe("import db - --resume --json", file).lines();
        assert_eq!(lines.last().unwrap()["imported"], imported);
        assert_eq!(scratch.items("db"), expected);
    }
    scratch.pipe("import db - --resume", "6\n0\n7\n8\n").fails(2, &["line 2", "cannot resume"]);

    scratch.pipe("import words - --resume", "a 1\n").done();
    assert_eq!(scratch.pipe("import words - --resume --json", "a 1\nb 2\n").lines()[1]["imported"], 1);
    assert_eq!(scratch.items("words"), json!([["a", [1.0], null], ["b", [2.0], null]]));
}

#[test]
fn a_closed_pipe_stops_a_search_quietly_and_an_import_not_at_all() {
    let scratch = Scratch::new();
    scratch.write("a.txt", numbers(0..6));
    for line in ["import db a.txt --batch 2 --json", "search db a.txt", "info db"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = scratch.command(line);
        let status = command.stdout(writer.try_clone().unwrap()).stderr(writer).status().unwrap();
        assert_eq!(status.code(), Some(0), "{line}");
    }
    assert_eq!(scratch.json("info db")["items"], 6);
}

#[test]
fn what_cannot_be_done_exits_1() {
    let scratch = Scratch::with_line();
    scratch.run("import db absent.csv").fails(1, &["absent.csv"]);
    scratch.run("info absent").fails(1, &["no database"]);
    let _writer = Database::open(scratch.path("db")).unwrap();
    scratch.run("import db line.csv").fails(1, &["in use"]);
    scratch.run("remove db 0").fails(1, &["in use"]);
}

#[test]
fn only_the_default_batch_shrinks_to_fit_in_memory() {
    let scratch = Scratch::new();
    scratch.write("a.txt", (0..6000).map(|row| format!("{row:x>4000} {row}\n")).collect::<String>());
    scratch.run("import db a.txt --memory 4M --neighbors 2 --batch 6000").fails(2, &["--batch"]);
    let lines = scratch.run("import db a.txt --memory 4M --json").lines();
    assert!(lines.len() > 2, "{lines:?}");
    assert_eq!(
        (&lines.last().unwrap()["imported"], &scratch.json("info db")["items"]),
        (&json!(6000), &json!(6000))
    );
}
