//! A scratch directory to run `knndb` in, and makers of small files.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_knndb");

pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    /// Has `db`, with keys 0 to 4 at 0, 1, 3, 7 and 15 on a line, two neighbours each, and even keys red.
    pub fn with_line() -> Self {
        let scratch = Self::new();
        scratch.write("line.csv", "id,x,color\n0,0,red\n1,1,blue\n2,3,red\n3,7,blue\n4,15,red\n");
        scratch.run("import db line.csv --neighbors 2").done();
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(self.0.path()).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Run {
        self.command(line).output().unwrap().into()
    }

    pub fn pipe(&self, line: &str, input: impl AsRef<[u8]>) -> Run {
        let mut child = self.command(line).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_ref()).unwrap();
        child.wait_with_output().unwrap().into()
    }

    /// The one line that a command prints with `--json`.
    pub fn json(&self, line: &str) -> Value {
        let mut lines = self.run(&format!("{line} --json")).lines();
        assert_eq!(lines.len(), 1, "{lines:?}");
        lines.remove(0)
    }

    /// Every item of a database as `[key, vector, payload]`.
    pub fn items(&self, db: &str) -> Value {
        self.run(&format!("export {db} items.jsonl --force")).done();
        let parse = |line| serde_json::from_str::<Value>(line).unwrap();
        let text = self.text("items.jsonl");
        text.lines().map(parse).map(|item| json!([item["key"], item["vector"], item["payload"]])).collect()
    }
}

/// The items that importing one file gives.
#[track_caller]
pub fn imported(name: &str, bytes: impl AsRef<[u8]>, flags: &str) -> Value {
    let scratch = Scratch::new();
    scratch.write(name, bytes);
    scratch.run(&format!("import db {name} {flags}")).done();
    scratch.items("db")
}

/// Asserts that importing a file is refused as bad input with these words, and creates nothing.
#[track_caller]
pub fn refused(name: &str, bytes: impl AsRef<[u8]>, flags: &str, words: &[&str]) {
    let scratch = Scratch::new();
    scratch.write(name, bytes);
    scratch.run(&format!("import db {name} {flags}")).fails(2, words);
    assert_eq!(scratch.names(), [name]);
}

#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Run {
    #[track_caller]
    pub fn done(self) -> Self {
        assert_eq!(self.code, Some(0), "{self:?}");
        self
    }

    #[track_caller]
    pub fn lines(self) -> Vec<Value> {
        self.done().stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub fn fails(self, code: i32, words: &[&str]) -> Self {
        assert_eq!(self.code, Some(code), "{self:?}");
        for word in words {
            assert!(self.stderr.contains(word), "no {word:?} in {self:?}");
        }
        self
    }
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

pub fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

pub fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// Asserts that no changed byte makes reading a file crash. Every `step`th is tried.
#[track_caller]
pub fn survives_damage(name: &str, whole: &[u8], step: usize) {
    let scratch = Scratch::new();
    scratch.write(name, whole);
    scratch.run(&format!("import db {name}")).done();
    for at in (0..whole.len()).step_by(step) {
        let mut damaged = whole.to_vec();
        damaged[at] ^= 0x55;
        scratch.write(name, damaged);
        let run = scratch.run(&format!("search db {name}"));
        assert!(matches!(run.code, Some(0 | 2)) && !run.stderr.contains("panicked"), "byte {at}: {run:?}");
    }
}
