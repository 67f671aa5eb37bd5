//! The files that `graph` and `export` write.

use crate::harness::{Scratch, floats};

/// An array's header and data.
fn array(scratch: &Scratch, name: &str) -> (String, Vec<u8>) {
    let bytes = scratch.read(name);
    let end = 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]));
    assert_eq!(end % 64, 0);
    (String::from_utf8_lossy(&bytes[10..end]).trim().to_owned(), bytes[end..].to_vec())
}

fn header(descr: &str, shape: &str) -> String {
    format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}")
}

#[test]
fn csv_lists_neighbours_nearest_first() {
    let scratch = Scratch::with_line();
    scratch.run("graph db g.csv").done();
    let expected = "key,neighbor,distance 0,1,1.0 0,2,3.0 1,0,1.0 1,2,2.0 2,1,2.0 2,0,3.0 3,2,4.0 3,1,6.0 4,3,8.0 4,2,12.0 ";
    assert_eq!(scratch.text("g.csv"), expected.replace(' ', "\n"));
}

#[test]
fn matrices_number_rows_in_key_order() {
    let scratch = Scratch::new();
    scratch.pipe("import db -", "id,x\n300,4\n10,0\n20,1\n").done();
    let keys = (header("<u8", "3,"), [10_u64, 20, 300].map(u64::to_le_bytes).concat());

    scratch.run("graph db g.npy").done();
    assert_eq!(
        array(&scratch, "g.npy"),
        (header("<i8", "3, 2"), [1_i64, 2, 0, 2, 1, 0].map(i64::to_le_bytes).concat())
    );
    assert_eq!(
        array(&scratch, "g.distances.npy"),
        (header("<f4", "3, 2"), floats(&[1.0, 4.0, 1.0, 3.0, 3.0, 4.0]))
    );
    assert_eq!(array(&scratch, "g.keys.npy"), keys);

    scratch.run("graph db g.mtx -k 1").done();
    let words = scratch.text("g.mtx").split_whitespace().collect::<Vec<_>>().join(" ");
    assert_eq!(words, "%%MatrixMarket matrix coordinate real general 3 3 3 1 2 1.0 2 1 1.0 3 2 3.0");
    assert_eq!(array(&scratch, "g.mtx.keys.npy"), keys);

    scratch.run("export db v.npy").done();
    assert_eq!(array(&scratch, "v.npy"), (header("<f4", "3, 1"), floats(&[0.0, 1.0, 4.0])));
    assert_eq!(array(&scratch, "v.keys.npy"), keys);
}

#[test]
fn awkward_keys_stay_text() {
    let scratch = Scratch::new();
    let rows = "{\"id\":\"=cmd()\",\"vector\":[1]}\n{\"id\":\"a\\\"];\\n\\\\N&\",\"vector\":[2]}";
    scratch.pipe("import db - --metric ip", rows).done();

    assert!(scratch.run("graph db g.csv").done().stderr.contains("--escape-formulas"));
    assert!(scratch.text("g.csv").contains("\n=cmd(),\"a\"\"];\n\\N&\","));
    scratch.run("graph db g.csv --force --escape-formulas").done();
    assert!(scratch.text("g.csv").ends_with("\",'=cmd(),-2.0\n"), "{}", scratch.text("g.csv"));

    scratch.run("graph db g.dot --key =cmd()").done();
    assert!(scratch.text("g.dot").contains(r#"n1 [label="a\"];\\n\\N&amp;"];"#));
}

#[test]
fn a_picture_shows_one_neighbourhood() {
    let scratch = Scratch::with_line();
    scratch.run("graph db g.dot").fails(2, &["--key"]);
    scratch.run("graph db g.dot --key 4").done();
    let picture = scratch.text("g.dot");
    let edges: Vec<&str> =
        picture.lines().filter(|line| line.contains("->")).map(|line| &line[2..10]).collect();
    assert_eq!(edges, ["n0 -> n1", "n0 -> n2", "n1 -> n2"]);
    assert!(picture.contains("n1 [label=\"3\"]") && picture.contains("n0 -> n2 [label=\"12\"]"), "{picture}");
}

#[test]
fn nothing_is_overwritten_without_force_and_nothing_is_left_behind() {
    let scratch = Scratch::with_line();
    let cases = [("graph db g.npy", "g.keys.npy"), ("export db e.jsonl", "e.jsonl"), ("snapshot db s", "s")];
    for (line, name) in cases {
        scratch.write(name, "mine");
        let before = scratch.names();
        scratch.run(line).fails(1, &[name, "--force"]);
        assert_eq!((scratch.names(), scratch.text(name)), (before, "mine".into()));
        scratch.run(&format!("{line} --force")).done();
        assert_ne!(scratch.read(name), b"mine");
    }
    scratch.run("snapshot db db/manifest --force").fails(2, &["inside the database"]);
    scratch.run("export db e.xml").fails(2, &[".jsonl"]);
}
