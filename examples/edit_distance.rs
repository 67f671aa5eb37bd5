//! A custom metric on opaque bytes: spelling suggestions by edit distance.

use knndb::{Element, KeyKind, Metric, Options, Schema, Vector};

/// The fewest insertions, deletions and substitutions of bytes that turn one string into the other.
fn edit_distance(a: &Vector, b: &Vector) -> f32 {
    let (a, b) = (a.as_bytes(), b.as_bytes());
    let mut row: Vec<usize> = (0..=b.len()).collect();
    for (i, x) in a.iter().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], i + 1);
        for (j, y) in b.iter().enumerate() {
            let cheapest = (diagonal + usize::from(x != y)).min(row[j].min(row[j + 1]) + 1);
            diagonal = std::mem::replace(&mut row[j + 1], cheapest);
        }
    }
    row[b.len()] as f32
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    // The name is stored, and checked against the one supplied at each open.
    let options = Options::new().custom_metric("edit distance", edit_distance);
    let schema = Schema::new(0, Metric::Custom("edit distance".into()))
        .element(Element::Bytes)
        .key_kind(KeyKind::Text);

    let db = options.create(folder.path(), schema)?;
    let mut transaction = db.begin_write()?;
    for word in include_str!("words.txt").lines().filter_map(|line| line.split(' ').next()) {
        transaction.insert(word, word)?;
    }
    transaction.commit()?;
    db.close()?;

    let hits = options.open(folder.path())?.search("goverment", 3)?;
    hits.iter().for_each(|hit| println!("{} ({} edits)", hit.key, hit.distance));
    assert_eq!((hits[0].key.as_text(), hits[0].distance), (Some("government"), 1.0));
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
