//! `.txt` files, and the encodings of all text.

use serde_json::json;

use crate::harness::{imported, refused};

#[test]
fn plain_numbers_may_have_comments_and_blank_lines() {
    let expected = json!([[0, [1.0, -2.5], null], [1, [300.0, 0.5], null]]);
    assert_eq!(imported("a.txt", "# x y\n  1\t-2.5\n\n3e2   .5 \n", ""), expected);
    assert_eq!(imported("a.txt", "x y\n1 -2,5\n300 0,5\n", "--header yes --decimal comma"), expected);
}

#[test]
fn words_that_look_like_numbers_or_comments_are_still_words() {
    let expected = json!([
        ["#", [1.0], null],
        ["2008", [2.0], null],
        ["nan", [4.0], null],
        ["of", [5.0], null],
        ["the", [3.0], null]
    ]);
    let rows = "# 1\n2008 2\nthe 3\nnan 4\nof 5\n";
    assert_eq!(imported("glove.txt", rows, ""), expected);
    assert_eq!(imported("word2vec.vec", format!("5 1\n{rows}"), ""), expected);
}

#[test]
fn a_word2vec_header_is_held_to_its_count() {
    assert_eq!(imported("a.txt", "1 2\n7 0.5 1.5\n", ""), json!([[7, [0.5, 1.5], null]]));
    assert_eq!(imported("a.txt", "1 1\n7 2\n", ""), json!([[0, [1.0, 1.0], null], [1, [7.0, 2.0], null]]));
    refused("a.txt", "3 2\na 1 2\nb 3 4\n", "", &["promises 3 rows"]);
}

#[test]
fn one_mistyped_number_makes_no_keys() {
    refused("a.txt", "1 2\n3 4\nx5 6\n", "", &["line 3", "\"x5\"", "--key-column 1"]);
    refused("a.txt", "x1 2\n3 4\n5 6\n", "", &["line 1", "\"x1\""]);
    assert_eq!(imported("a.txt", "9 2\n", "--key-column 1"), json!([[9, [2.0], null]]));
}

#[test]
fn jaccard_reads_sets() {
    let expected = json!([[0, [2, 3], null], [1, [1, 5, 9, u32::MAX], null]]);
    assert_eq!(imported("a.txt", "2 3\n9 1 4294967295 5 1\n", "--metric jaccard"), expected);
    refused("a.txt", "1 2\n3 -4\n", "--metric jaccard", &["line 2", "set member"]);
}

#[test]
fn encodings_and_line_endings_change_nothing() {
    let text = "café 1 2\r\nthé 3 4\r\n";
    let expected = json!([["café", [1.0, 2.0], null], ["thé", [3.0, 4.0], null]]);
    let marked = format!("\u{feff}{text}");
    let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let big = marked.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in
        [marked.clone().into_bytes(), little(&marked), little(text), big, text.replace('\n', "").into()]
    {
        assert_eq!(imported("a.txt", bytes, ""), expected);
    }
    let windows: Vec<u8> = text.chars().map(|c| c as u8).collect();
    refused("a.txt", &windows, "", &["line 1", "--encoding"]);
    assert_eq!(imported("a.txt", &windows, "--encoding windows-1252"), expected);
    refused("a.txt", [little(&marked), vec![0x00, 0xd8, 0x20, 0x00]].concat(), "", &["line 3", "UTF-16"]);
}
