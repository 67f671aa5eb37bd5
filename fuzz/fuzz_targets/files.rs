//! Any bytes, in any of the formats that `knndb import` reads, give rows or an error.
//!
//! The first byte picks the extension, and so the parser. The second picks the flags.
#![no_main]

#[allow(dead_code, unused_imports, reason = "the module also holds the writers")]
#[path = "../../src/bin/knndb/formats/mod.rs"]
mod formats;

use std::sync::Once;

use formats::{Decimal, Entries, Hints, Reading};
use knndb::Element;

/// The last leaves the format to the contents.
const EXTENSIONS: [&str; 21] = [
    "npy",
    "fvecs",
    "bvecs",
    "ivecs",
    "txt",
    "jsonl",
    "csv",
    "tsv",
    "parquet",
    "json",
    "arrow",
    "npz",
    "safetensors",
    "hdf5",
    "word2vec",
    "fbin",
    "f16bin",
    "u8bin",
    "i8bin",
    "ibin",
    "dat",
];
const MAX_ROWS: usize = 10_000;

fn hints(choice: u8) -> Hints {
    let mut hints = Hints::default();
    match choice % 16 {
        1 => hints.reading = Reading::SetOrBits,
        2 => hints.reading = Reading::As(Element::Bits),
        3 => hints.for_database = true,
        4 => hints.key_column = Some("1".into()),
        5 => hints.vector_columns = vec!["d0..d2".into()],
        6 => (hints.key_column, hints.vector_columns) = (Some("a.id".into()), vec!["a.0.b".into()]),
        7 => hints.array = Some("train".into()),
        8 => hints.entries = Some(Entries::Rows),
        9 => hints.entries = Some(Entries::Columns),
        10 => hints.header = Some(true),
        11 => (hints.delimiter, hints.trim) = (Some(b' '), Some(false)),
        12 => hints.decimal = Some(Decimal::Comma),
        13 => hints.keys_only = true,
        _ => {}
    }
    hints
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The Parquet and HDF5 readers catch their crates' panics, which libFuzzer's own hook would not let them.
    static HOOK: Once = Once::new();
    HOOK.call_once(|| drop(std::panic::take_hook()));

    let [kind, choice, contents @ ..] = input else { return };
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rows").with_extension(EXTENSIONS[usize::from(*kind) % EXTENSIONS.len()]);
    std::fs::write(&path, contents).unwrap();
    let hints = hints(*choice);
    if hints.keys_only {
        let Ok((mut keys, _)) = formats::open_keys(&path, &Hints::default()) else { return };
        for _ in 0..MAX_ROWS {
            let Ok(Some(_)) = keys.next_key() else { break };
        }
    } else if let Ok(mut reader) = formats::open(&path, &hints) {
        for _ in 0..MAX_ROWS {
            let Ok(Some(_)) = reader.next_row() else { break };
        }
    }
});
