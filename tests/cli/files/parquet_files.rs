//! Parquet. Files from pyarrow and pandas themselves are tried by `tests/interop.py`.

use std::fs::File;
use std::sync::Arc;

use parquet::basic::Compression;
use parquet::data_type::{ByteArrayType, DoubleType, FixedLenByteArrayType, Int64Type};
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use serde_json::json;

use crate::harness::{Scratch, gzip, imported, refused, survives_damage};

/// Two rows in the shape that pyarrow writes. A definition level of 2 makes a null of that number.
fn products(compression: Compression, numbers: &[f64], levels: [i16; 4]) -> Vec<u8> {
    let schema = "message schema { required int64 id; required binary name (STRING);
        optional group embedding (LIST) { repeated group list { optional double element; } } }";
    let properties = Arc::new(WriterProperties::builder().set_compression(compression).build());
    let mut file =
        SerializedFileWriter::new(Vec::new(), Arc::new(parse_message_type(schema).unwrap()), properties)
            .unwrap();
    let mut group = file.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<Int64Type>().write_batch(&[7, 9], None, None).unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<ByteArrayType>().write_batch(&["a".into(), "b".into()], None, None).unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<DoubleType>().write_batch(numbers, Some(&levels), Some(&[0, 1, 0, 1])).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    file.into_inner().unwrap()
}

fn plain() -> Vec<u8> {
    products(Compression::UNCOMPRESSED, &[1.0, 2.0, 3.0, 4.0], [3; 4])
}

#[test]
fn every_common_compression_is_read() {
    let expected = json!([[7, [1.0, 2.0], {"name": "a"}], [9, [3.0, 4.0], {"name": "b"}]]);
    let (zstd, deflate) = (Compression::ZSTD(Default::default()), Compression::GZIP(Default::default()));
    for compression in
        [Compression::SNAPPY, Compression::LZ4_RAW, Compression::BROTLI(Default::default()), zstd, deflate]
    {
        assert_eq!(imported("a.parquet", products(compression, &[1.0, 2.0, 3.0, 4.0], [3; 4]), ""), expected);
    }
    assert_eq!(imported("a.gz", gzip(plain()), ""), expected);
}

#[test]
fn bad_rows_are_named() {
    refused(
        "a.parquet",
        products(Compression::SNAPPY, &[1.0, 2.0, 3.0], [3, 3, 3, 2]),
        "",
        &["row 2", "null"],
    );
    refused(
        "a.parquet",
        products(Compression::SNAPPY, &[1.0, 2.0, 3.0, 1e300], [3; 4]),
        "",
        &["row 2", "1e300"],
    );
}

#[test]
fn damage_is_never_a_crash() {
    let whole = plain();
    refused("a.parquet", &whole[..whole.len() - 1], "", &["cut or damaged"]);
    survives_damage("a.parquet", &whole, 7);
}

/// One row: a value of `bytes` in a column declared as `column`, and a vector stored as text.
fn with_binary(column: &str, bytes: &[u8]) -> Vec<u8> {
    let schema =
        parse_message_type(&format!("message schema {{ {column} required binary vector (STRING); }}"));
    let mut file = SerializedFileWriter::new(Vec::new(), Arc::new(schema.unwrap()), Arc::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<FixedLenByteArrayType>().write_batch(&[bytes.to_vec().into()], None, None).unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<ByteArrayType>().write_batch(&["[0.5, 1.5]".into()], None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    file.into_inner().unwrap()
}

#[test]
fn uuids_and_intervals_are_read() {
    let (uuid, spelled) = (Vec::from_iter(0..16), "00010203-0405-0607-0809-0a0b0c0d0e0f");
    let file = with_binary("required fixed_len_byte_array(16) id (UUID);", &uuid);
    assert_eq!(imported("a.parquet", file, ""), json!([[spelled, [0.5, 1.5], null]]));
    let file = with_binary("required group meta { required fixed_len_byte_array(16) name (UUID); }", &uuid);
    assert_eq!(imported("a.parquet", &file, ""), json!([[0, [0.5, 1.5], {"meta": {"name": spelled}}]]));
    assert_eq!(imported("a.parquet", file, "--key-column meta.name"), json!([[spelled, [0.5, 1.5], null]]));

    let file = with_binary(
        "required fixed_len_byte_array(12) span (INTERVAL);",
        &[1, 2, 3].map(u32::to_le_bytes).concat(),
    );
    let span = json!({"span": {"months": 1, "days": 2, "milliseconds": 3}});
    assert_eq!(imported("a.parquet", file, ""), json!([[0, [0.5, 1.5], span]]));
}

#[test]
fn endless_nesting_is_refused() {
    // A schema of 100,000 groups, each named "g" with one child.
    let footer = [&b"\x29\xfc\xa0\x8d\x06"[..], &b"\x48\x01g\x15\x02\0".repeat(100_000), b"\0"].concat();
    let file = [b"PAR1", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat();
    refused("a.parquet", file, "", &["nest deeper"]);
}

#[test]
fn the_graph_is_a_table_of_edges() {
    let scratch = Scratch::with_line();
    scratch.run("graph db out.parquet -k 1").done();
    let file = SerializedFileReader::new(File::open(scratch.path("out.parquet")).unwrap()).unwrap();
    let edges: Vec<String> = file.get_row_iter(None).unwrap().map(|row| row.unwrap().to_string()).collect();
    assert_eq!((edges.len(), &*edges[4]), (5, "{key: 4, neighbor: 3, distance: 8.0}"));
}
