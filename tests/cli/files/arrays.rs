//! `.npy`, `.fvecs`, `.fbin` and their kin.

use serde_json::{Value, json};

use crate::harness::{Scratch, floats, gzip, imported, npy, refused, zip};

fn two_rows() -> Value {
    json!([[0, [1.0, 2.0, 3.0], null], [1, [4.0, 5.0, 6.0], null]])
}

fn encode(kind: &str, number: u8) -> Vec<u8> {
    match kind {
        "f2" => half::f16::from(number).to_le_bytes().into(),
        "f4" => f32::from(number).to_le_bytes().into(),
        "f8" => f64::from(number).to_le_bytes().into(),
        _ => u64::from(number).to_le_bytes()[..kind[1..].parse().unwrap()].into(),
    }
}

#[test]
fn every_layout_gives_the_same_rows() {
    let scratch = Scratch::new();
    let mut files = 0;
    for kind in ["f2", "f4", "f8", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8"] {
        for (order, fortran) in [('<', false), ('>', false), ('<', true), ('>', true)] {
            let numbers = if fortran { [1, 4, 2, 5, 3, 6] } else { [1, 2, 3, 4, 5, 6] };
            let mut numbers = numbers.map(|number| encode(kind, number));
            if order == '>' {
                numbers.iter_mut().for_each(|bytes| bytes.reverse());
            }
            scratch.write("a.npy", npy(&format!("{order}{kind}"), fortran, "2, 3", &numbers.concat()));
            scratch.run("import db a.npy --element f32").done();
            files += 1;
        }
    }
    let rows = two_rows();
    let expected: Value = (0..2 * files).map(|key| json!([key, rows[key % 2][1], null])).collect();
    assert_eq!(scratch.items("db"), expected);
}

#[test]
fn the_element_type_comes_from_the_file() {
    for (kind, element) in [("f2", "f16"), ("f8", "f32"), ("u1", "u8"), ("i1", "i8"), ("i8", "f32")] {
        let scratch = Scratch::new();
        scratch.write("a.npy", npy(&format!("<{kind}"), false, "1,", &encode(kind, 7)));
        scratch.run("import db a.npy").done();
        assert_eq!(scratch.json("info db")["element"], element);
        assert_eq!(scratch.json("get db 0")["vector"][0].as_f64(), Some(7.0));
    }
}

#[test]
fn a_fortran_array_is_read_across_blocks() {
    // Rows of 512 KiB make blocks of 16.
    let (rows, columns) = (18, 65_536);
    let number = |row: usize, column: usize| (row * 7 + column % 5) as f64;
    let data =
        (0..columns).flat_map(|column| (0..rows).flat_map(move |row| number(row, column).to_le_bytes()));
    let scratch = Scratch::new();
    scratch.write("a.npy", npy("<f8", true, "18, 65536", &data.collect::<Vec<_>>()));
    scratch.run("import db a.npy --element u8").done();
    for row in [0, 15, 16, 17] {
        let expected: Value = (0..columns).map(|column| number(row, column) as u8).collect();
        assert!(scratch.json(&format!("get db {row}"))["vector"] == expected, "row {row}");
    }
}

#[test]
fn gzip_and_standard_input_need_no_flag() {
    let by_column = npy("<f4", true, "2, 3", &floats(&[1.0, 4.0, 2.0, 5.0, 3.0, 6.0]));
    assert_eq!(imported("a.npy.gz", gzip(&by_column), ""), two_rows());
    let forms = [
        &by_column[..],
        b"1 2 3\n4 5 6\n",
        b"1,2,3\n4,5,6\n",
        b"x\ty\tz\n1\t2\t3\n4\t5\t6",
        b"[1,2,3]\n[4,5,6]",
    ];
    for form in forms {
        let scratch = Scratch::new();
        scratch.pipe("import db -", gzip(form)).done();
        assert_eq!(scratch.items("db"), two_rows());
    }
    let packed = gzip("1 2 3\n4 5 6\n");
    refused("a.txt.gz", &packed[..packed.len() - 5], "", &["gzip", "cut"]);
}

#[test]
fn numbers_that_do_not_fit_are_refused_by_row() {
    let data = [1.0, 2.0, 1e300_f64].map(f64::to_le_bytes).concat();
    refused("a.npy", npy("<f8", false, "3, 1", &data), "", &["row 3", "1e300"]);
    refused("a.npy", npy("<f4", false, "2, 1", &floats(&[1.0, f32::NAN])), "", &["row 2", "NaN"]);
    refused("a.npy", npy("<f4", false, "2, 1", &floats(&[1.0, 256.0])), "--element u8", &["row 2"]);
}

#[test]
fn other_arrays_are_refused_with_their_cause() {
    refused("a.npy", npy("<f4", false, "2, 2", &floats(&[1.0; 3])), "", &["row 2", "cut short"]);
    refused("a.npy.gz", gzip(npy("<f4", false, "2, 2", &floats(&[1.0; 3]))), "", &["row 2", "cut short"]);
    refused("a.npy", npy("<f4", false, "1, 2", &floats(&[1.0; 3])), "", &["more data"]);
    refused("a.npy", npy("<f4", false, "1, 1, 1", &floats(&[1.0])), "", &["reshape"]);
    refused("a.npy", npy("<c8", false, "1, 1", &[0; 8]), "", &["<c8"]);
    refused("a.npy", npy("|O", false, "1,", &[0; 8]), "", &["Python objects"]);
    refused("a.npz", b"PK\x03\x04rest", "", &["zip"]);
}

#[test]
fn bin_files_take_their_type_from_their_name() {
    let file = |numbers: &[u8]| [&2_u32.to_le_bytes()[..], &3_u32.to_le_bytes(), numbers].concat();
    for (name, kind, element) in [
        ("a.fbin", "f4", "f32"),
        ("a.f16bin", "f2", "f16"),
        ("a.u8bin", "u1", "u8"),
        ("a.i8bin", "i1", "i8"),
        ("a.ibin", "i4", "f32"),
    ] {
        let (scratch, whole) =
            (Scratch::new(), file(&[1, 2, 3, 4, 5, 6].map(|number| encode(kind, number)).concat()));
        scratch.write(name, &whole);
        scratch.run(&format!("import db {name}")).done();
        assert_eq!(scratch.json("info db")["element"], element);
        assert_eq!(scratch.json("get db 1")["vector"][2].as_f64(), Some(6.0));
        refused(name, &whole[..whole.len() - 1], "", &["row 2", "cut short"]);
    }
    refused("a.bin", file(&floats(&[1.0; 6])), "", &["--format fbin or ibin"]);
}

#[test]
fn zstd_and_a_zip_of_one_file_need_no_flag() {
    let packed = zstd::encode_all(&b"[1,2,3]\n[4,5,6]\n"[..], 1).unwrap();
    assert_eq!(imported("a.jsonl.zst", &packed, ""), two_rows());
    refused("a.jsonl.zst", &packed[..packed.len() - 3], "", &["zstd", "cut"]);
    assert_eq!(imported("a.zip", zip(&[("a.csv", b"1,2,3\n4,5,6\n")]), ""), two_rows());
    refused("a.zip", zip(&[("a.csv", b"1"), ("b.csv", b"2")]), "", &["a.csv", "b.csv", "unpack"]);
}

#[test]
fn bytes_and_booleans_become_bits() {
    let packed = npy("|u1", false, "2, 2", &[0b1010_0000, 1, 255, 0]);
    let expected = json!([[0, [160, 1], null], [1, [255, 0], null]]);
    for flags in ["--metric hamming", "--element bits", "--metric jaccard"] {
        assert_eq!(imported("a.npy", &packed, flags), expected);
    }
    let signed = npy("|i1", false, "2, 2", &[32i8, -127, 127, -128].map(i8::cast_unsigned));
    assert_eq!(imported("a.npy", signed, "--element bits"), expected);
    let flags = npy("|b1", false, "1, 9", &[1, 0, 1, 0, 0, 0, 0, 0, 1]);
    assert_eq!(imported("a.npy", flags, "--metric hamming"), json!([[0, [160, 128], null]]));
    refused("a.npy", npy("<i2", false, "1, 2", &[0, 0, 1, 0]), "--metric jaccard", &["--element"]);
}

fn vecs(rows: &[&[u8]], size: usize) -> Vec<u8> {
    rows.iter().flat_map(|row| [&((row.len() / size) as i32).to_le_bytes(), *row].concat()).collect()
}

#[test]
fn vecs_files_are_read() {
    let (first, second) = (floats(&[1.0, 2.0, 3.0]), floats(&[4.0, 5.0, 6.0]));
    assert_eq!(imported("a.fvecs", vecs(&[&first, &second], 4), ""), two_rows());
    assert_eq!(imported("a.bvecs", vecs(&[&[1, 200]], 1), ""), json!([[0, [1, 200], null]]));
    let integers = [16_777_217_i32, 2].map(i32::to_le_bytes).concat();
    assert_eq!(imported("a.ivecs", vecs(&[&integers[4..]], 4), ""), json!([[0, [2.0], null]]));
    let sets = json!([[0, [2, 16_777_217], null], [1, [2], null]]);
    assert_eq!(imported("a.ivecs", vecs(&[&integers, &integers[4..]], 4), "--metric jaccard"), sets);
}

#[test]
fn ragged_fvecs_are_refused_by_row() {
    let row = floats(&[1.0, 2.0, 3.0]);
    let whole = vecs(&[&row, &row, &row], 4);
    refused("a.fvecs", &whole[..whole.len() - 1], "", &["row 3", "cut short"]);
    refused("a.fvecs", &whole[..34], "", &["row 3", "cut short"]);
    refused("a.fvecs", vecs(&[&row, &row[4..], &row], 4), "", &["row 2", "expected 3", "found 2"]);
}
