//! Files past a limit are refused, and large ones read, within a small cap on memory.
#![cfg(target_os = "linux")]

use std::fs::File;
use std::process::Command;

use crate::harness::{BINARY, Run, Scratch, gzip, npy};

fn import_capped(scratch: &Scratch, name: &str, mebibytes: u32) -> Run {
    let script = format!("ulimit -v {} && exec \"$0\" import db {name}", mebibytes << 10);
    Command::new("sh").args(["-c", &script, BINARY]).current_dir(scratch.path("")).output().unwrap().into()
}

#[track_caller]
fn refused_under_cap(name: &str, bytes: impl AsRef<[u8]>, words: &[&str]) {
    let scratch = Scratch::new();
    scratch.write(name, bytes);
    import_capped(&scratch, name, 256).fails(2, words);
    assert_eq!(scratch.names(), [name]);
}

#[test]
fn headers_are_not_believed() {
    refused_under_cap("a.npy", npy("<f4", false, "1000000000000, 128", &[]), &["claims 1000000000000 rows"]);
    refused_under_cap("a.npy", npy("<f4", true, "1000000000, 128", &[]), &["cut short"]);
    refused_under_cap("a.npy", npy("<f4", false, "1, 1000000000000", &[]), &["65536"]);
    refused_under_cap("a.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff", &["limit"]);
    refused_under_cap("a.fvecs", i32::MAX.to_le_bytes(), &["row 1", "65536"]);
    refused_under_cap("a.txt", "1000000000000 2\na 1 2\n", &["claims 1000000000000 rows"]);
}

#[test]
fn a_line_of_a_gigabyte_is_refused() {
    let endless = gzip("1,".repeat(1 << 19)).repeat(1024);
    for name in ["a.txt.gz", "a.csv.gz", "a.jsonl.gz", "a.json.gz", "a.gz"] {
        refused_under_cap(name, &endless, &["line 1", "48 MiB"]);
    }
}

#[test]
fn a_row_of_too_many_numbers_is_refused() {
    refused_under_cap("a.csv", "1,".repeat(8 << 20), &["line 1", "more columns"]);
    refused_under_cap("a.txt", "1 ".repeat(8 << 20), &["line 1", "65536"]);
    refused_under_cap(
        "a.jsonl",
        format!("{{{}\"a\":1}}", "\"a\":1,".repeat(1 << 20)),
        &["line 1", "more fields"],
    );
}

#[test]
fn deep_json_is_refused() {
    let deep = "[".repeat(1_000_000) + &"]".repeat(1_000_000);
    refused_under_cap("a.jsonl", format!("{{\"vector\":[1],\"x\":{deep}}}"), &["line 1", "nests deeper"]);
    refused_under_cap("a.jsonl", deep, &["line 1", "nests deeper"]);
}

/// Some text, and then `repeated` to 1 GiB, as small as zstd makes it.
fn gigabyte(start: &str, repeated: &str) -> Vec<u8> {
    let pack = |text: &str| zstd::encode_all(text.as_bytes(), 1).unwrap();
    [pack(start), pack(&repeated.repeat((1 << 20) / repeated.len())).repeat(1024)].concat()
}

#[test]
fn a_file_that_unpacks_without_end_is_refused() {
    refused_under_cap("a.txt.zst", gigabyte("", "1 2\n").repeat(8), &["unpacks to more"]);
    for (start, repeated) in [("", "# a\n"), ("{\"a\":[", "1,")] {
        refused_under_cap("a.zst", gigabyte(start, repeated), &["more rows or lines than it has bytes"]);
    }
    refused_under_cap(
        "a.h5.zst",
        gigabyte("", "\0"),
        &[if cfg!(feature = "hdf5") { "unpacks to more" } else { "feature" }],
    );
    refused_under_cap("a.txt.zst", gigabyte("1 2\n", "\n"), &["empty lines"]);
    refused_under_cap("a.csv.zst", gigabyte("1,2\n", ",\n"), &["empty lines"]);
    for (start, repeated) in [
        ("[[1],", " "),
        ("[{\"a\":\"", "a"),
        ("{\"a\":\"", "a"),
        ("{\"vector\":[", "1.0625000000000000000000000000000000000000000000000000000000000,"),
    ] {
        refused_under_cap("a.json.zst", gigabyte(start, repeated), &["48 MiB"]);
    }
    for start in ["", "{\"data\":", "[[1],"] {
        refused_under_cap("a.json.zst", gigabyte(start, "["), &["nests deeper"]);
    }
}

#[test]
fn json_larger_than_memory_is_read_to_its_last_row() {
    let text = format!("\"{}\"", "a".repeat(1 << 16));
    let rows = format!("{{\"vector\":[1],\"text\":{text}}},").repeat(2047);
    let columns =
        format!("\"text\":[{}{text}],\"vectors\":[{}", format!("{text},").repeat(2047), "[1],".repeat(2047));
    for json in [format!("{{\"data\":[{rows}{{\"vector\":[1,2]}}]}}"), format!("{{{columns}[1,2]]}}")] {
        let scratch = Scratch::new();
        scratch.write("a.json", json);
        import_capped(&scratch, "a.json", 96).fails(2, &["row 2048", "found 2"]);
    }
}

#[test]
fn an_array_larger_than_memory_is_read_to_its_last_row() {
    use std::os::unix::fs::FileExt;
    for fortran in [false, true] {
        let (scratch, header) = (Scratch::new(), npy("<f8", fortran, "131072, 128", &[]));
        scratch.write("a.npy", &header);
        let file = File::options().write(true).open(scratch.path("a.npy")).unwrap();
        file.write_all_at(&f64::NAN.to_le_bytes(), header.len() as u64 + (128 << 20) - 8).unwrap();
        import_capped(&scratch, "a.npy", 96).fails(2, &["row 131072", "NaN"]);
    }
}
