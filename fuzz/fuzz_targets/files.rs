//! Any bytes, in any of the formats that `knndb import` reads, give rows or an error.
#![no_main]

#[allow(dead_code, unused_imports, reason = "the module also holds the writers")]
#[path = "../../src/bin/knndb/formats/mod.rs"]
mod formats;

use std::sync::Once;

const EXTENSIONS: [&str; 9] = ["npy", "fvecs", "bvecs", "ivecs", "txt", "jsonl", "csv", "tsv", "parquet"];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    // The Parquet reader catches that crate's panics, which libFuzzer's own hook would not let it.
    static HOOK: Once = Once::new();
    HOOK.call_once(|| drop(std::panic::take_hook()));

    let [kind, contents @ ..] = input else { return };
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rows").with_extension(EXTENSIONS[usize::from(*kind) % EXTENSIONS.len()]);
    std::fs::write(&path, contents).unwrap();
    if let Ok(mut reader) = formats::open(&path, &formats::Hints::default()) {
        for _ in 0..10_000 {
            let Ok(Some(_)) = reader.next_row() else { break };
        }
    }
});
