//! A file that is not read is named for what it is.

use crate::harness::{floats, gzip, imported, refused, zip};

#[test]
fn each_is_named_with_the_way_to_convert_it() {
    refused("a.dat", b"\x80\x05\x95\x10\0\0\0", "", &["pickle", "numpy.save"]);
    refused("a.csv.gz", gzip(b"\x80\x04\x95\x10\0\0\0"), "", &["pickle"]);
    refused("a.bin", zip(&[("a/data.pkl", b"\x80\x02"), ("a/data/0", b"")]), "", &["PyTorch", "safetensors"]);
    refused(
        "a.csv",
        zip(&[("[Content_Types].xml", b""), ("xl/workbook.xml", b"")]),
        "",
        &["workbook", "CSV"],
    );
    refused("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "", &["Excel", "CSV"]);
    refused("a.csv", "<!DOCTYPE html>\n<title>1, 2</title>", "", &["web page"]);
    refused("a.db", b"SQLite format 3\0", "", &["SQLite"]);
    refused("a.csv.xz", b"\xfd7zXZ\0\0", "", &["xz -dc"]);
    for name in ["a.parquet", "a.fvecs", "a.txt"] {
        refused(
            name,
            "version https://git-lfs.github.com/spec/v1\nsize 1\n",
            "",
            &["Git LFS", "git lfs pull"],
        );
    }
}

#[test]
fn a_length_that_spells_a_mark_is_still_a_length() {
    // 640 is 80 02 00 00, with which a pickle starts.
    let row = [&640_u32.to_le_bytes()[..], &floats(&[1.0; 640])].concat();
    assert_eq!(imported("a.fvecs", row, "")[0][1][639], 1.0);
}
