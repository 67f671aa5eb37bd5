//! `.txt` files, and the encodings of all text.

use serde_json::json;

use crate::harness::{floats, gzip, imported, refused};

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
    assert_eq!(imported("a.txt", &windows, ""), expected);
    refused("a.txt", &windows, "--encoding utf-8", &["line 1", "--encoding"]);
    assert_eq!(imported("a.txt", &windows, "--encoding windows-1252"), expected);
    refused("a.txt", [little(&marked), vec![0x00, 0xd8, 0x20, 0x00]].concat(), "", &["line 3", "UTF-16"]);
}

fn keys_in(encoding: &'static encoding_rs::Encoding, keys: &[&str]) -> Vec<u8> {
    encoding.encode(&keys.iter().map(|key| format!("{key},0.5\n")).collect::<String>()).0.into_owned()
}

#[test]
fn code_pages_are_told_apart_or_refused() {
    use encoding_rs::{MACINTOSH, SHIFT_JIS, WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};
    for (encoding, keys) in [
        (WINDOWS_1252, ["Köln", "naïve"]),
        (WINDOWS_1251, ["груша", "яблоко"]),
        (SHIFT_JIS, ["いちじく", "りんご"]),
    ] {
        let expected = json!([[keys[0], [0.5], null], [keys[1], [0.5], null]]);
        assert_eq!(imported("a.csv", keys_in(encoding, &keys), ""), expected);
    }
    refused("a.csv", keys_in(WINDOWS_1250, &["żółta"]), "", &["żółta", "¿ó³ta", "--encoding"]);
    refused("a.csv", keys_in(MACINTOSH, &["café"]), "", &["--encoding"]);
    let mixed = ["é,1\nè,2\n".as_bytes(), b"K\xf6ln,3\n"].concat();
    refused("a.csv", mixed, "", &["line 3", "not UTF-8"]);
    let late = "a,1\n".repeat(100_000).bytes().chain(*b"K\xf6ln,2\n").collect::<Vec<_>>();
    assert_eq!(imported("a.csv", late, "")[0][0], "Köln");
}

#[test]
fn words_may_hold_spaces() {
    let expected =
        json!([[". . .", [3.0, 4.0], null], ["route 66", [5.0, 6.0], null], ["the", [1.0, 2.0], null]]);
    assert_eq!(imported("a.txt", "the 1 2\n. . . 3 4\nroute 66\t5 6\n", ""), expected);
    refused("a.txt", "the 1 2\nof 3 4\nroute 66 5 6\n", "", &["line 3", "found 3"]);
}

#[test]
fn a_word_cut_within_a_character_is_marked() {
    let expected = json!([["caf\u{fffd}", [3.0, 4.0], null], ["über", [1.0, 2.0], null]]);
    assert_eq!(imported("a.vec", b"2 2\n\xc3\xbcber 1 2\ncaf\xc3 3 4\n", ""), expected);
}

#[test]
fn word2vec_binary_is_read_with_line_breaks_or_without() {
    let file = |header: &str, end: &[u8]| {
        [header.as_bytes(), b"the ", &floats(&[1.0, 2.0]), end, b"caf\xc3 ", &floats(&[3.0, 4.0]), end]
            .concat()
    };
    let expected = json!([["caf\u{fffd}", [3.0, 4.0], null], ["the", [1.0, 2.0], null]]);
    assert_eq!(imported("a.bin", file("2 2\n", b"\n"), ""), expected);
    assert_eq!(imported("a.gz", gzip(file("2 2\n", b"")), ""), expected);
    refused("a.bin", file("3 2\n", b"\n"), "", &["row 3", "cut short"]);
    refused("a.bin", file("1 2\n", b"\n"), "", &["row 2", "more follows"]);
}

#[test]
fn a_header_names_the_ids() {
    let expected = json!([[12, [1.5, 2.0], null], [907, [0.5, 1.0], null]]);
    let savetxt = "# id x y\n9.070000e+02 5.000000e-01 1.0\n1.200000e+01 1.500000e+00 2.0\n# end\n";
    for form in [
        savetxt.into(),
        savetxt.replace(' ', ",").replace("#,", "# "),
        "Points\nid x y\n907 0.5 1\n12 1.5 2\n".into(),
    ] {
        assert_eq!(imported("a.txt", &form, ""), expected, "{form}");
    }
    assert_eq!(imported("a.txt", "# 0 1\n0.5 1\n", ""), json!([[0, [0.5, 1.0], null]]));
}

#[test]
fn a_spreadsheets_unicode_text_is_a_table() {
    let text = "\u{feff}id\tname\tx\ty\r\n7\ta b\t0.5\t1\r\n".encode_utf16().flat_map(u16::to_le_bytes);
    assert_eq!(imported("a.txt", text.collect::<Vec<_>>(), ""), json!([[7, [0.5, 1.0], {"name": "a b"}]]));
}
