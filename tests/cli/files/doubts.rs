//! Tables that allow two readings are refused, and the flag that is named gives each.

use serde_json::{Value, json};

use crate::harness::{Scratch, imported, refused};

fn column(items: &Value, part: usize) -> Value {
    items.as_array().unwrap().iter().map(|item| item[part].clone()).collect()
}

#[test]
fn a_quote_mark_swallows_no_rows() {
    let table = "id,title,x\n1,\"Untitled,1\n2,b,2\n3,12\",3\n";
    refused("a.csv", table, "", &["line 2", "--quotes yes", "--quotes no"]);
    assert_eq!(column(&imported("a.csv", table, "--quotes no"), 0), json!([1, 2, 3]));
    assert_eq!(column(&imported("a.csv", table, "--quotes yes"), 0), json!([1]));
    let late = format!("id\ttitle\tx\n{}1\t\"Untitled\t1\n2\t12\"\t3\n", "0\ta\t0\n".repeat(300));
    refused("a.tsv", late, "", &["line 302", "--quotes no"]);
}

#[test]
fn a_repeating_index_loses_no_rows() {
    let table = ",x\n0,0.5\n1,1.5\n0,2.5\n";
    refused("a.csv", table, "", &["line 4", "--key-column none", "--key-column position:1"]);
    assert_eq!(column(&imported("a.csv", table, "--key-column none"), 1), json!([[0.5], [1.5], [2.5]]));
    assert_eq!(column(&imported("a.csv", table, "--key-column position:1"), 1), json!([[2.5], [1.5]]));
}

#[test]
fn keys_that_differ_in_spaces_are_not_merged() {
    let table = "key,x\nthe,1\n of,2\n the,3\n";
    refused("a.csv", table, "", &["line 4", "--trim no", "--trim yes"]);
    assert_eq!(column(&imported("a.csv", table, "--trim no"), 0), json!([" of", " the", "the"]));
    assert_eq!(column(&imported("a.csv", table, "--trim yes"), 0), json!(["of", "the"]));
    assert_eq!(column(&imported("a.csv", "x, key\n1, a\n2, a\n", ""), 1), json!([[2.0]]));
}

#[test]
fn a_numeric_header_is_no_item() {
    for (name, table) in [
        ("a.txt", "0 1 2\n0.5 1.5 2.5\n"),
        ("a.csv", "1,2,3\n0.5,1.5,2.5\n"),
        ("a.csv", "400,410,420\n0.5,1.5,2.5\n"),
    ] {
        refused(name, table, "", &["--header yes", "--header no"]);
        assert_eq!(imported(name, table, "--header yes"), json!([[0, [0.5, 1.5, 2.5], null]]));
        assert_eq!(column(&imported(name, table, "--header no"), 0), json!([0, 1]));
    }
}

#[test]
fn no_id_or_count_joins_the_vector() {
    let rows = "907,0.5,1.5\n12,2.5,3.5\n48,4.5,5.5\n";
    for header in ["user_id,a,b\n", "item,x,y\n", "count,d0,d1\n", "views,a,b\n", ""] {
        let table = header.to_owned() + rows;
        refused("a.csv", &table, "", &["--key-column"]);
        assert_eq!(imported("a.csv", &table, "--key-column 1")[0], json!([12, [2.5, 3.5], null]));
        assert_eq!(
            imported("a.csv", &table, "--vector-columns 1..3")[0],
            json!([0, [907.0, 0.5, 1.5], null])
        );
    }
    refused("a.csv", "id,d0,d1,price\na,1,2,0.5\n", "", &["\"price\"", "--vector-columns"]);
    refused("a.txt", rows.replace(',', " "), "", &["--key-column 1", "--key-column none"]);
    assert_eq!(
        imported("a.txt", rows.replace(',', " "), "--key-column none")[0][1],
        json!([907.0, 0.5, 1.5])
    );
    let counted = "the 907 0.5 1.5\nof 12 2.5 3.5\n\" 48 4.5 5.5\n";
    refused("a.txt", counted, "", &["--vector-columns"]);
    assert_eq!(
        imported("a.txt", counted, "--vector-columns 3..4")[0],
        json!(["\"", [4.5, 5.5], {"column 2": 48}])
    );
}

#[test]
fn a_stray_number_is_not_the_vector() {
    let table = "id,year,features\n7,1999,0.5 1.5\n";
    refused("a.csv", table, "", &["\"year\"", "\"features\"", "--vector-columns"]);
    assert_eq!(
        imported("a.csv", table, "--vector-columns features"),
        json!([[7, [0.5, 1.5], {"year": 1999}]])
    );
    refused("a.csv", "id,price,blob\n7,9.5,AAAAPw==\n", "", &["\"price\"", "--vector-columns"]);
}

#[test]
fn a_second_separator_takes_no_number() {
    assert_eq!(imported("a.csv", "pear;0.5,1.5,2.5\n", ""), json!([["pear", [0.5, 1.5, 2.5], null]]));
    assert_eq!(imported("a.csv", "7;0.5,1.5,2.5\n", ""), json!([[7, [0.5, 1.5, 2.5], null]]));
    refused("a.csv", "7,[0.5,1.5,2.5]\n", "", &["line 1", "list is split"]);
    refused("a.txt", "pear [0.5, 1.5, 2.5]\n", "", &["line 1", "list is split"]);
    refused("a.csv", "pear,0.5;1.5;2.5\n", "", &["separator", "--delimiter"]);
    refused("a.txt", "pear,0.5 1.5 2.5\n", "", &["separator", "--delimiter"]);
    assert_eq!(imported("a.txt", "pear,0.5 1.5 2.5\n", "--delimiter ,")[0][1], json!([0.5, 1.5, 2.5]));
}

#[test]
fn a_number_may_be_a_name_or_a_position() {
    let table = "item,0,1,2\n7,4,5,6\n";
    refused("a.csv", table, "--key-column 1", &["name:1", "position:1"]);
    refused("a.csv", table, "--vector-columns 2..4", &["name:2", "position:2"]);
    let key = |flags| imported("a.csv", table, flags)[0][0].clone();
    assert_eq!([key("--key-column position:1"), key("--key-column name:1 --vector-columns 0")], [7, 5]);
    for range in ["0..2", "position:2..4"] {
        assert_eq!(
            imported("a.csv", table, &format!("--vector-columns {range}"))[0][1],
            json!([4.0, 5.0, 6.0])
        );
    }
}

#[test]
fn a_range_of_numbered_names_goes_by_number() {
    let table = "d0,d1,d10,d2\n0.5,1.5,10.5,2.5\n";
    assert_eq!(imported("a.csv", table, "--vector-columns d0..d10")[0][1], json!([0.5, 1.5, 2.5, 10.5]));
    refused("a.csv", table, "--vector-columns d0..d2", &["ambiguous", "\"d10\"", "position:1..4"]);
}

#[test]
fn columns_out_of_order_are_not_compared_by_position() {
    let scratch = Scratch::new();
    scratch.pipe("import db -", "id,x,y\n1,0,5\n2,5,0\n").done();
    for command in ["search db -", "bench db -", "import db -"] {
        scratch.pipe(command, "y,x\n5,0\n").fails(2, &["order", "--vector-columns"]);
    }
    let answer = scratch.pipe("search db - --vector-columns x,y -k 1 --json", "y,x\n5,0\n").lines();
    assert_eq!(answer[0]["hits"], json!([{"key": 1, "distance": 0.0}]));
    assert!(
        scratch.pipe("import other -", "y,x\n5,0\n").done().stderr.contains("out of their natural order")
    );
}
