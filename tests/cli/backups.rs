//! `snapshot`, `restore`, `check`, `salvage` and `compact`.

use knndb::Options;
use serde_json::json;

use crate::harness::{Run, Scratch};

#[test]
fn a_snapshot_restores_the_items_and_the_graph() {
    let scratch = Scratch::with_line();
    scratch.run("snapshot db backup").done();
    assert_eq!(scratch.json("restore backup copy"), json!({"restored": 5}));
    scratch.pipe("restore - piped", scratch.read("backup")).done();
    for copy in ["copy", "piped"] {
        assert_eq!(scratch.items(copy), scratch.items("db"));
        assert_eq!(scratch.json(&format!("neighbors {copy} 3")), scratch.json("neighbors db 3"));
    }
}

#[test]
fn a_snapshot_goes_to_standard_output_and_fails_if_nobody_reads_it() {
    let scratch = Scratch::with_line();
    let streamed = scratch.command("snapshot db - --json").output().unwrap();
    assert_eq!((streamed.status.code(), scratch.path("-").exists()), (Some(0), false));
    scratch.pipe("restore - copy", streamed.stdout).done();
    assert_eq!(scratch.items("copy"), scratch.items("db"));

    let (_, unread) = std::io::pipe().unwrap();
    Run::from(scratch.command("snapshot db -").stdout(unread).output().unwrap()).fails(1, &["pipe"]);
}

#[test]
fn force_replaces_only_an_idle_database_with_a_sound_snapshot() {
    let scratch = Scratch::with_line();
    scratch.run("snapshot db backup").done();
    scratch.run("remove db 0").done();
    scratch.write("cut", scratch.read("backup").split_last().unwrap().1);
    std::fs::create_dir(scratch.path("photos")).unwrap();
    scratch.write("photos/cat", "mine");
    let before = scratch.names();

    scratch.run("restore backup db").fails(1, &["--force"]);
    scratch.run("restore cut db --force").fails(3, &["damaged"]);
    scratch.run("restore cut new").fails(3, &["damaged"]);
    scratch.run("restore backup photos --force").fails(1, &["not a knndb database"]);
    scratch.write("db/notes.txt", "mine");
    scratch.run("restore backup db --force").fails(1, &["notes.txt"]);
    std::fs::remove_file(scratch.path("db/notes.txt")).unwrap();
    let reader = Options::new().read_only(true).open(scratch.path("db")).unwrap();
    scratch.run("restore backup db --force").fails(1, &["in use"]);
    drop(reader);
    assert_eq!(scratch.json("info db")["items"], 4);

    scratch.run("restore backup db --force").done();
    assert_eq!(scratch.json("info db")["items"], 5);
    assert_eq!((scratch.names(), scratch.text("photos/cat")), (before, "mine".into()));
}

#[test]
fn damage_exits_3_and_names_the_file() {
    let scratch = Scratch::with_line();
    assert_eq!(scratch.json("check db"), json!({"ok": true, "problems": [], "items": 5}));
    scratch.write("db/manifest", &scratch.read("db/manifest")[..10]);
    let report = scratch.run("check db --json").fails(3, &["salvage"]).stdout;
    assert!(
        report.starts_with("{\"ok\":false,\"problems\":[{\"file\":") && report.contains("manifest"),
        "{report}"
    );
    scratch.run("get db 0").fails(3, &["damaged"]);
}

#[test]
fn salvage_and_compact_keep_every_intact_item() {
    let scratch = Scratch::with_line();
    scratch.run("remove db 1 2").done();
    let items = scratch.items("db");
    assert_eq!(scratch.json("salvage db new"), json!({"saved": 3, "lost": []}));
    assert!(scratch.json("compact db")["bytes_after"].is_u64());
    assert_eq!((scratch.items("new"), scratch.items("db")), (items.clone(), items));
    assert_eq!(scratch.json("info db")["reclaimable_bytes"], 0);
}
