//! Every command on a database whose writer has just been killed.

use std::fmt::Write;
use std::io::{BufRead, BufReader};

use serde_json::Value;

use crate::harness::Scratch;

#[test]
fn every_command_works_after_a_kill() {
    let scratch = Scratch::new();
    let mut rows = String::new();
    (0..50_000).for_each(|row| writeln!(rows, "{row} {}", row % 7).unwrap());
    scratch.write("rows.txt", rows);
    scratch.write("query.txt", "3 3\n");

    let mut import = scratch.command("import killed rows.txt --batch 2 --json").spawn().unwrap();
    let mut lines = BufReader::new(import.stdout.take().unwrap()).lines().map(Result::unwrap);
    let seen = lines.nth(50).unwrap();
    scratch.run("remove killed 0").fails(1, &["in use"]);
    import.kill().unwrap();
    assert_eq!(import.wait().unwrap().code(), None, "the import ended by itself");
    let last: Value = serde_json::from_str(&lines.last().unwrap_or(seen)).unwrap();
    let committed = last["committed"].as_u64().unwrap();

    let commands = [
        "info db",
        "check db",
        "get db 3",
        "search db query.txt",
        "neighbors db 3",
        "bench db query.txt --effort 10",
        "graph db graph.csv",
        "export db items.jsonl",
        "snapshot db backup",
        "salvage db saved",
        "compact db",
        "remove db 999999",
        "import db query.txt --first-key 3",
    ];
    for command in commands {
        std::fs::create_dir(scratch.path("db")).unwrap();
        for file in scratch.path("killed").read_dir().unwrap().map(Result::unwrap) {
            std::fs::copy(file.path(), scratch.path("db").join(file.file_name())).unwrap();
        }
        scratch.run(command).done();
        let items = scratch.json("info db")["items"].as_u64().unwrap();
        assert!(items == committed || items == committed + 2, "{command}: {items} items of {committed}");
        std::fs::remove_dir_all(scratch.path("db")).unwrap();
    }
    scratch.run("restore backup restored").done();
    assert_eq!(scratch.items("restored"), scratch.items("saved"));
}
