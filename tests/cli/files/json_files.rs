//! JSON that fills its file.

use serde_json::{Value, json};

use crate::harness::{gzip, imported, refused};

/// Asserts what the text gives, on one line and spread over many.
#[track_caller]
fn gives(text: &str, flags: &str, expected: &Value) {
    assert_eq!(&imported("a.json", text, flags), expected, "{text}");
    assert_eq!(&imported("a.gz", gzip(text.replace(',', " ,\r\n  ")), flags), expected, "{text}");
}

#[test]
fn rows_are_found_in_each_usual_shape() {
    let rows = r#"{"id":7,"t":"a","embedding":[0.5,1]},{"id":9,"t":"b","embedding":[2,3]}"#;
    for text in [
        format!("[{rows}]"),
        rows.replace("},{", "}{"),
        format!(r#"{{"object":"list","data":[{rows}],"usage":{{"tokens":8}}}}"#),
        format!(r#"{{"time":0.1,"result":{{"points":[{rows}],"next":null}}}}"#),
        r#"{"ids":[7,9],"t":["a","b"],"embeddings":[[0.5,1],[2,3]],"model":"m"}"#.into(),
        r#"{"id":{"0":7,"1":9},"t":{"0":"a","1":"b"},"embedding":{"0":[0.5,1],"1":[2,3]}}"#.into(),
        r#"{"7":{"t":"a","embedding":[0.5,1]},"9":{"t":"b","embedding":[2,3]}}"#.into(),
        r#"{"columns":["t","x","y"],"index":[7,9],"data":[["a",0.5,1],["b",2,3]]}"#.into(),
    ] {
        gives(&text, "", &json!([[7, [0.5, 1.0], {"t": "a"}], [9, [2.0, 3.0], {"t": "b"}]]));
    }
}

#[test]
fn bare_vectors_are_numbered_or_named() {
    for text in ["[[0.5,1],[2,3]]", "[0.5,1][2,3]", r#"{"model":"m","embeddings":{"float":[[0.5,1],[2,3]]}}"#]
    {
        gives(text, "--format json", &json!([[0, [0.5, 1.0], null], [1, [2.0, 3.0], null]]));
    }
    for text in
        [r#"{"id":[0.5,1],"of":[2,3]}"#, r#"[["id",[0.5,1]],["of",[2,3]]]"#, r#"[["id",0.5,1],["of",2,3]]"#]
    {
        gives(text, "", &json!([["id", [0.5, 1.0], null], ["of", [2.0, 3.0], null]]));
    }
}

#[test]
fn one_object_may_be_one_row() {
    let text = r#"{"id":7,"embedding":[0.5,1],"boxes":[[1,2]],"parts":[{"size":[3]}]}"#;
    gives(text, "", &json!([[7, [0.5, 1.0], {"boxes": [[1, 2]], "parts": [{"size": [3]}]}]]));
    gives(r#"{"id":7,"vector":[[0.5,1]]}"#, "", &json!([[7, [0.5, 1.0], null]]));
    gives(r#"{"a":[0.5,1],"b":[2,3]}"#, "--vector-columns a", &json!([[0, [0.5, 1.0], {"b": [2, 3]}]]));
    gives(r#"{"x":0.5,"y":1}"#, "", &json!([[0, [0.5, 1.0], null]]));
}

#[test]
fn an_object_with_two_readings_is_refused() {
    let text = r#"{"x":[0.5,1],"y":[2,3]}"#;
    refused("a.json", text, "", &["--entries rows", "--entries columns"]);
    gives(text, "--entries rows", &json!([["x", [0.5, 1.0], null], ["y", [2.0, 3.0], null]]));
    gives(text, "--entries columns", &json!([[0, [0.5, 2.0], null], [1, [1.0, 3.0], null]]));

    let text = r#"{"train":[[1],[2]],"test":[[3]]}"#;
    refused("a.json", text, "", &["\"train\"", "\"test\"", "--array"]);
    gives(text, "--array test", &json!([[0, [3.0], null]]));

    let text = r#"{"shape":[3,1],"data":[[1],[2],[3]]}"#;
    refused("a.json", text, "", &["\"shape\"", "\"data\"", "--entries fields", "--array"]);
    assert_eq!(imported("a.json", text, "--array data")[2], json!([2, [3.0], null]));
    assert_eq!(imported("a.json", text, "--entries fields")[0][1], json!([3.0, 1.0]));
    refused("a.json", r#"{"a":[1],"b":[2],"a":[3]}"#, "", &["row 3", "repeats"]);
}

#[test]
fn damage_is_named() {
    refused("a.json", "[[1],[2]", "", &["row 3", "not complete"]);
    refused("a.json", "[[1],[2]]x", "", &["byte 10"]);
    refused("a.json", "[[1] [2]]", "", &["row 2", "expected ','"]);
    refused("a.json", r#"{"data":[{"vector":[1]},{"vec"#, "", &["not complete"]);
    refused("a.json", r#"{"ids":[1],"vectors":[[1],[2]]}"#, "", &["\"ids\" has 1", "\"vectors\" has 2"]);
    refused("a.json", r#"{"a":[null,1],"b":[2,3]}"#, "", &["row 1", "null"]);
    refused(
        "a.json",
        r#"{"id":{"0":7,"1":9},"vector":{"1":[1],"0":[2]}}"#,
        "--entries columns",
        &["row 1", "\"1\""],
    );
}
