//! `index`, `count`, and `--filter`.

use serde_json::json;

use crate::harness::Scratch;

const RED: &str = r#"{"color":"red"}"#;

#[test]
fn a_filter_serves_each_command_the_same_with_an_index_and_without() {
    for indexes in [json!([]), json!(["color"])] {
        let scratch = Scratch::with_line();
        if indexes != json!([]) {
            assert_eq!(scratch.json("index db color"), json!({"indexes": ["color"]}));
        }
        assert_eq!(
            (&scratch.json("index db")["indexes"], &scratch.json("info db")["indexes"]),
            (&indexes, &indexes)
        );
        assert_eq!(
            [scratch.json("count db"), scratch.json(&format!("count db --filter {RED}"))],
            [json!({"count": 5}), json!({"count": 3})]
        );
        for flag in [&format!("--filter {RED}"), "--where color=red"] {
            let hits = &scratch.json(&format!("search db --key 3 -k 2 {flag}"))["hits"];
            assert_eq!(hits, &json!([{"key": 2, "distance": 4.0}, {"key": 0, "distance": 7.0}]));
        }
        assert_eq!(scratch.json(&format!("export db red.jsonl --filter {RED}"))["items"], 3);
        assert_eq!(scratch.text("red.jsonl").matches("red").count(), 3);
        assert_eq!(scratch.json(&format!("remove db --filter {RED}")), json!({"removed": 3, "missing": 0}));
        assert_eq!(scratch.json("count db"), json!({"count": 2}));
        assert_eq!(scratch.json("index db color --drop"), json!({"indexes": []}));
    }
}

#[test]
fn a_wrong_filter_is_bad_usage_and_a_misspelt_field_is_pointed_out() {
    let scratch = Scratch::with_line();
    scratch.run(r#"remove db --filter {"color":{"$like":"r"}}"#).fails(2, &["$like"]);
    scratch.run(&format!("remove db 1 --filter {RED}")).fails(2, &["--filter"]);
    assert!(scratch.run("index db colour").done().stderr.contains("no payload has the field"));
    assert_eq!(scratch.json("count db"), json!({"count": 5}));
}

#[test]
fn an_import_declares_indexes() {
    let scratch = Scratch::new();
    scratch.write("shop.csv", "id,x,color,size\n0,0,red,S\n1,1,blue,S\n2,3,red,L\n");
    scratch.run("import db shop.csv --index color --index size").done();
    assert_eq!(scratch.json("index db"), json!({"indexes": ["color", "size"]}));
    assert_eq!(scratch.json(&format!("count db --filter {RED}")), json!({"count": 2}));
    scratch.run("check db").done();
}
