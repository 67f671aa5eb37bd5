//! `search`, `neighbors`, `get`, `remove`, `duplicates` and `bench`.

use knndb::Options;
use serde_json::{Value, json};

use crate::harness::Scratch;

fn keys(hits: &Value) -> Value {
    hits.as_array().unwrap().iter().map(|hit| hit["key"].clone()).collect()
}

#[test]
fn json_lines_are_spelled_as_promised() {
    let scratch = Scratch::with_line();
    // Commands that only read share the database with other readers.
    let _reader = Options::new().read_only(true).open(scratch.path("db")).unwrap();
    assert_eq!(
        scratch.pipe("search db - -k 2 --json", "0.25\n14\n").done().stdout,
        "{\"query\":0,\"hits\":[{\"key\":0,\"distance\":0.25},{\"key\":1,\"distance\":0.75}]}\n\
         {\"query\":1,\"hits\":[{\"key\":4,\"distance\":1.0},{\"key\":3,\"distance\":7.0}]}\n"
    );
    let stdout = |line| scratch.run(line).done().stdout;
    assert_eq!(
        stdout("neighbors db 3 -k 1 --json"),
        "{\"key\":3,\"neighbors\":[{\"key\":2,\"distance\":4.0}]}\n"
    );
    assert_eq!(stdout("get db 2 --json"), "{\"key\":2,\"vector\":[3.0],\"payload\":{\"color\":\"red\"}}\n");
    assert_eq!(keys(&scratch.json("neighbors db 3 --reverse")["neighbors"]), json!([4]));
}

#[test]
fn search_takes_a_key_a_radius_and_conditions() {
    let scratch = Scratch::with_line();
    let found = |flags: &str| keys(&scratch.json(&format!("search db --key 2 {flags}"))["hits"]);
    assert_eq!(found(""), json!([1, 0, 3, 4]));
    assert_eq!(found("-k 0"), json!([]));
    assert_eq!(found("-k 18446744073709551615 --effort 1"), json!([1, 0, 3, 4]));
    assert_eq!(found("--radius 3.5 --exact"), json!([1, 0]));
    assert_eq!(found("--where color=red"), json!([0, 4]));
    assert_eq!(found("--where color=red --where color=blue"), json!([]));
    let hit = json!({"key": 1, "distance": 2.0, "payload": {"color": "blue"}});
    assert_eq!(scratch.json("search db --key 2 -k 1 --payloads")["hits"], json!([hit]));
    assert_eq!(scratch.json("neighbors db 2 -k 1 --payloads")["neighbors"], json!([hit]));
}

#[test]
fn conditions_compare_by_the_type_of_the_field() {
    let scratch = Scratch::new();
    let values = ["5", "5.0", "\"5\"", "[4,5]", "true", "9007199254740993", "\"5.0\""];
    let lines: String =
        (0..).zip(values).map(|(x, value)| format!("{{\"vector\":[{x}],\"v\":{value}}}\n")).collect();
    scratch.pipe("import db -", lines).done();
    scratch.write("q.txt", "0");
    let found = |value: &str| keys(&scratch.json(&format!("search db q.txt --where v={value}"))["hits"]);
    assert_eq!(found("5"), json!([0, 1, 2, 3]));
    assert_eq!(found("true"), json!([4]));
    assert_eq!(found("9007199254740992"), json!([]));
    scratch.run("search db q.txt --where v>=5").fails(2, &["equality"]);
}

#[test]
fn a_likely_mistake_gets_a_hint() {
    let scratch = Scratch::with_line();
    let hint = |flags: &str| scratch.run(&format!("search db --key 2 {flags}")).done().stderr;
    assert_eq!(
        hint("--where color=pink --where colour=red"),
        "no payload that was tested has the field \"colour\"\n"
    );
    assert_eq!((hint("--where color=pink"), hint("--where color=red -k 0")), (String::new(), String::new()));

    scratch.run("search db 2").fails(1, &["--key"]);
    scratch.run("import line.csv db").fails(2, &["the database comes first"]);
    scratch.write("priced.csv", "id,x,price\n9,1,250\n");
    for command in ["search", "import"] {
        scratch
            .run(&format!("{command} db priced.csv"))
            .fails(2, &["found 2 (", "\"price\"); see --vector-columns"]);
    }
}

#[test]
fn many_queries_are_answered_in_order() {
    let answers = Scratch::with_line().pipe("search db - -k 1 --json", "0\n15\n7\n".repeat(1500)).lines();
    assert_eq!(answers.len(), 4500);
    for (index, answer) in answers.iter().enumerate() {
        assert_eq!(
            (&answer["query"], keys(&answer["hits"])),
            (&json!(index), json!([([0, 4, 3][index % 3])]))
        );
    }
}

#[test]
fn a_bad_query_is_named() {
    let scratch = Scratch::with_line();
    assert_eq!(scratch.pipe("search db -", "1\nnan\n").fails(2, &["line 2", "NaN"]).stdout, "");
    scratch.pipe("search db -", "1 2\n").fails(2, &["line 1", "found 2"]);
}

#[test]
fn absent_keys_are_reported_as_such() {
    let scratch = Scratch::with_line();
    assert_eq!(scratch.json("remove db 1 99"), json!({"removed": 1, "missing": 1}));
    for line in ["neighbors db 1", "get db 1", "search db --key 1"] {
        scratch.run(line).fails(1, &["no item"]);
    }
    scratch.pipe("remove db 0 --keys -", "2\nthree\n").fails(2, &["line 2", "three"]);
    let removed = scratch.pipe("remove db 0 --keys - --json", "\u{feff}2\r\n\r\n3\r\n").lines();
    assert_eq!(removed, [json!({"removed": 3, "missing": 0})]);
    assert_eq!(scratch.items("db"), json!([[4, [15.0], {"color": "red"}]]));
}

#[test]
fn text_cannot_command_the_terminal() {
    let scratch = Scratch::new();
    scratch.pipe("import db -", "{\"id\":\"a\\u001b[2J\",\"vector\":[1],\"x\":\"\u{9b}\"}").done();
    let shown = scratch.pipe("search db - --payloads", "1").done().stdout;
    assert!(shown.contains("a\\u{1b}[2J") && !shown.contains(['\x1b', '\u{9b}']), "{shown:?}");
}

#[test]
fn bench_counts_ties_as_hits() {
    let scratch = Scratch::new();
    scratch.pipe("import db -", "1\n".repeat(30) + "2\n3\n").done();
    let lines = scratch.pipe("bench db - --effort 10,50 --json", "1\n2.5\n").lines();
    assert_eq!(lines.iter().map(|line| line["effort"].clone()).collect::<Value>(), json!([10, 50]));
    for line in lines {
        assert_eq!((&line["recall"], &line["graph_recall"]), (&json!(1.0), &json!(1.0)));
        assert!(line["queries_per_second"].is_f64());
    }
}

#[test]
fn bench_needs_no_queries() {
    let scratch = Scratch::with_line();
    let [line] = &scratch.run("bench db --json").lines()[..] else { panic!("expected one line") };
    assert_eq!((&line["recall"], &line["graph_recall"]), (&json!(1.0), &json!(1.0)));
    assert_eq!(scratch.run("bench db --effort 10,20 --json").lines().len(), 2);
}

#[test]
fn duplicates_come_largest_first() {
    let scratch = Scratch::new();
    scratch.pipe("import db - --online", "9\n1\n5\n1.4\n9\n1.8\n").done();
    let groups = |radius| scratch.run(&format!("duplicates db --radius {radius} --json")).lines();
    assert_eq!(groups("0.5"), [json!({"keys": [1, 3, 5]}), json!({"keys": [0, 4]})]);
    assert_eq!((groups("0"), groups("-1")), (vec![json!({"keys": [0, 4]})], vec![]));
    assert_eq!(scratch.run("duplicates db --radius 0").done().stdout, "0\t4\n");
    scratch.run("duplicates db --radius nan").fails(2, &["NaN"]);
}
