//! CSV and TSV, as people save them.

use serde_json::json;

use crate::harness::{Scratch, imported, refused};

#[test]
fn saved_forms_give_the_same_items_as_a_clean_file() {
    let expected = json!([[7, [1.5, -2.0], {"name": "a, b"}], [9, [0.25, 4.0], {"name": "c"}]]);
    for form in [
        "id,x,y,name\n7,1.5,-2,\"a, b\"\n9,0.25,4,c\n",
        "\u{feff}ID,X,Y,name\r\n7,1.5,-2,\"a, b\"\r\n9,0.25,4,c",
        "id;x;y;name\n7;1,5;-2;a, b\n9;0,25;4;c\n",
        "sep=;\nid;x;y;name\n7;1.5;-2;a, b\n9;0.25;4;c\n",
        "id\tx\ty\tname\n7\t1.5\t-2\ta, b\n9\t0.25\t4\tc\n",
        "Products,,,\nExported,2024,,\n,,,\nid,x,y,name\n7,1.5,-2,\"a, b\"\n,,,\n\n9,0.25,4,c\n",
        "Products, spring\nid,x,y,name,\n7, 1.5 ,\u{2212}2,\"a, b\",\n9,\"0.25\",4,c,\n",
        "id,x,y,name\n7.0,1.5,-2.0,\"a, b\"\n9.0,0.25,4.0,c\n",
        ",x,y,name\n7,1.5,-2,\"a, b\"\n9,0.25,4,c\n",
        ",id,0,1,name\n0,7,1.5,-2,\"a, b\"\n1,9,0.25,4,c\n",
        "key,name,embedding\n7,\"a, b\",\"[1.5, -2]\"\n9,c,\"[0.25\n 4.]\"\n",
    ] {
        assert_eq!(imported("a.csv", form, ""), expected, "{form}");
    }
}

#[test]
fn a_header_is_optional() {
    let numbered = json!([[0, [0.5, 1.0, 2.0], null]]);
    assert_eq!(imported("a.csv", "0.5,1,2\n", ""), numbered);
    assert_eq!(imported("a.csv", "0,1,2\n0.5,1.0,2.0\n", ""), numbered);
    assert_eq!(imported("a.tsv", "a\t1\nb\t2\n", ""), json!([["a", [1.0], null], ["b", [2.0], null]]));
}

#[test]
fn import_says_what_it_took_for_what_and_flags_override_it() {
    let table = "sku,price,x,y,z\nA1,9.90,1,2,3\n";
    let scratch = Scratch::new();
    scratch.write("a.csv", table);
    let notes = scratch.run("import db a.csv").done().stderr;
    assert!(
        notes.contains("vector: 4 numbers, from \"price\", \"x\", \"y\", \"z\"\npayload: \"sku\""),
        "{notes}"
    );
    let expected = json!([["A1", [1.0, 2.0, 3.0], {"price": 9.9}]]);
    assert_eq!(imported("a.csv", table, "--key-column SKU --vector-columns x..z"), expected);
    assert_eq!(
        imported(
            "a.dat",
            table.replace(',', ":"),
            "--format csv --delimiter : --key-column 1 --vector-columns 3,4,5"
        ),
        expected
    );
    assert_eq!(imported("a.csv", "id,x\n5,1\n", "--key-column none"), json!([[0, [1.0], {"id": 5}]]));
    refused("a.csv", table, "--key-column code", &["no column \"code\"", "\"sku\""]);
    refused("a.fvecs", [0; 4], "--key-column 1", &["does not apply"]);
}

#[test]
fn keys_keep_their_spelling() {
    assert_eq!(
        imported("a.csv", "id,x\n7,1\n007,2\n", ""),
        json!([["007", [2.0], null], ["7", [1.0], null]])
    );
    assert_eq!(imported("a.csv", "id,x\n7,1\n", "--key-kind text"), json!([["7", [1.0], null]]));
    assert_eq!(imported("a.csv", "id,x\n18446744073709551615,1\n", ""), json!([[u64::MAX, [1.0], null]]));
}

#[test]
fn ambiguous_files_name_the_flag_that_settles_them() {
    let thousands = "id;x\n1;1.234\n2;5.678\n";
    refused("a.csv", thousands, "", &["line 2", "1.234", "--decimal"]);
    assert_eq!(imported("a.csv", thousands, "--decimal point")[0][1], json!([1.234]));
    refused("a.csv", "0,1\n0.5,1.5\n", "", &["line 1", "--header"]);
    refused("a.csv", "0,1,2\n3,4,5\n", "", &["line 1", "--header"]);
    assert_eq!(imported("a.csv", "0,1,2\n3,4,5\n", "--header no")[0][1], json!([0.0, 1.0, 2.0]));
    refused("a.csv", "a,b\n[1],[2]\n", "", &["--vector-columns"]);
}

#[test]
fn bad_rows_are_named() {
    refused("a.csv", "id,x,y\n1,1,2\n2,oops,3\n3,4,5\n", "", &["line 3", "\"x\"", "\"oops\""]);
    refused("a.csv", "id,x,y\n1,1,2\n\n2,,3\n", "", &["line 4", "found nothing"]);
    refused("a.csv", "id,x,y\n1,1,2\n2,3\n", "", &["line 3", "expected 3 cells, found 2"]);
    refused("a.csv", "id,x\n1,1\n,2\n", "", &["line 3", "empty"]);
    refused("a.csv", "id,x\n1,0.5\n2,\"1,234.5\"\n", "", &["line 3", "thousands"]);
    refused("a.csv", "id,x,note\n1,1,\"open\n2,2,b\n", "", &["line 2", "never closed"]);
    refused("a.csv", "id,vector\n1,[1 2 ... 9]\n", "", &["line 2", "shortened"]);
    refused("a.csv", "id,price,embedding\n1,2,none yet\n", "", &["\"embedding\""]);
    refused("a.csv", "id,x\n1,1\n2,2\nTotal,3\n", "", &["line 4", "Total"]);
    refused("a.csv", "1\n2,3\n4,5\n", "", &["line 1"]);
}

#[test]
fn lists_are_read_as_programs_print_them() {
    for list in [
        "[np.float32(0.5), np.float32(-1.5)]",
        "[[0.5, -1.5]]",
        "array([ 0.5, -1.5], dtype=float32)",
        "tensor([[0.5, -1.5]])",
        "0.5,-1.5",
        "0.5 -1.5",
        "0.5;-1.5",
    ] {
        let table = format!("id,features,phone\n7,\"{list}\",555 0100\n");
        assert_eq!(imported("a.csv", table, ""), json!([[7, [0.5, -1.5], {"phone": "555 0100"}]]), "{list}");
    }
    assert_eq!(
        imported("a.csv", "id,x,y,at\n7,1,2,0.5 1.5\n", ""),
        json!([[7, [1.0, 2.0], {"at": "0.5 1.5"}]])
    );
}

#[test]
fn quote_marks_that_enclose_nothing_stay_text() {
    let titles = |table: &str| {
        let items = imported("a.csv", table, "");
        Vec::from_iter(items.as_array().unwrap().iter().map(|item| item[2]["t"].as_str().unwrap().to_owned()))
    };
    assert_eq!(titles("id\tt\tx\n1\t\"Untitled\t1\n2\tb\t2\n3\t12\"\t3\n"), ["\"Untitled", "b", "12\""]);
    assert_eq!(titles("id\tt\tx\n1\t\"a\nb\"\t1\n2\t\"c\"\"\"\t2\n"), ["a\nb", "c\""]);
    assert_eq!(
        titles("id,t,x\n1,\"Hi, you\" she said,1\n2, \"a, b\" ,2\n"),
        ["\"Hi, you\" she said", "a, b"]
    );
    assert_eq!(titles("id,t,x\n1,\"say \\\"hi\\\"\",1\n2,\"C:\\\",2\n"), ["say \"hi\"", "C:\\"]);
}

#[test]
fn a_row_of_totals_is_told_from_the_word() {
    refused("a.csv", "id,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "", &["line 4", "Total"]);
    assert_eq!(
        imported("a.csv", "id,x,y\na,1,2\nb,3,4\ntotal,4,7\n", "")[2],
        json!(["total", [4.0, 7.0], null])
    );
}

#[test]
fn a_title_may_be_in_a_code_page() {
    let table = b"Messwerte f\xfcr K\xf6ln;;\r\nid;x;y\r\n7;0,5;-1,25\r\n";
    assert_eq!(imported("a.csv", table, ""), json!([[7, [0.5, -1.25], null]]));
}
