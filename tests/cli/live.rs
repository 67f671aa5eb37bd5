//! Commands beside a writer, and Ctrl-C.

use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;
use std::time::Duration;

use knndb::Database;
use rustix::process::{Pid, Signal, kill_process};

use crate::harness::{Run, Scratch};

#[test]
fn every_command_that_only_reads_works_beside_a_writer_and_another_writer_can_wait() {
    let scratch = Scratch::with_line();
    let writer = Database::open(scratch.path("db")).unwrap();
    let mut transaction = writer.begin_write().unwrap();
    transaction.remove(4).unwrap();
    transaction.commit().unwrap();
    for line in ["info db", "check db", "snapshot db backup", "export db out.jsonl", "graph db out.csv"] {
        assert_eq!(scratch.json(line)["items"], 4, "{line}");
    }
    for line in [
        "get db 0",
        "neighbors db 0",
        "search db --key 0",
        "bench db line.csv --effort 10",
        "count db",
        "index db",
        "salvage db new",
    ] {
        scratch.run(line).done();
    }
    scratch
        .run("compact db --wait 0.05")
        .fails(1, &[&format!("in use by process {}", std::process::id()), "--wait"]);
    let waiting = scratch.command("remove db 0 --wait 100").spawn().unwrap();
    writer.close().unwrap();
    Run::from(waiting.wait_with_output().unwrap()).done();
    assert_eq!(scratch.json("count db")["count"], 3);
}

#[test]
fn ctrl_c_undoes_a_restore_and_leaves_nothing_behind() {
    let scratch = Scratch::with_line();
    scratch.run("snapshot db backup").done();
    let (before, snapshot) = (scratch.names(), scratch.read("backup"));
    let mut child = scratch.command("restore - copy").stdin(Stdio::piped()).spawn().unwrap();
    let (mut input, (first, rest)) = (child.stdin.take().unwrap(), snapshot.split_at(200));
    input.write_all(first).unwrap();
    while scratch.names() == before {
        assert_eq!(child.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(2));
    }
    // This has the same effect as Ctrl-C, which a test in the background of a shell would ignore.
    kill_process(Pid::from_child(&child), Signal::TERM).unwrap();
    // It may have ended already.
    let _ = input.write_all(rest);
    drop(input);
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.signal(), scratch.names()), (Some(Signal::TERM.as_raw()), before));
    assert!(String::from_utf8_lossy(&output.stderr).contains("interrupted"));
}
