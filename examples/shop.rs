//! A shop that adds and withdraws products, and shows similar ones on each product's page.

use knndb::{Database, Hit, KeyKind, Metric, Schema, Search};

/// A real shop would embed photographs. Here the components are warmth, formality and brightness.
const PRODUCTS: [(&str, [f32; 3], &str); 6] = [
    ("wool coat", [0.9, 0.8, 0.1], "in stock"),
    ("parka", [1.0, 0.3, 0.2], "sold out"),
    ("trench coat", [0.6, 0.9, 0.3], "in stock"),
    ("fleece", [0.8, 0.1, 0.5], "in stock"),
    ("linen shirt", [0.1, 0.5, 0.9], "in stock"),
    ("swimsuit", [0.0, 0.0, 1.0], "in stock"),
];

fn names(hits: Vec<Hit>) -> Vec<String> {
    hits.into_iter().map(|hit| hit.key.to_string()).collect()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("shop.db");
    let db = Database::create(&path, Schema::new(3, Metric::L2).key_kind(KeyKind::Text).neighbors(2))?;

    let mut transaction = db.begin_write()?;
    for (name, looks, stock) in PRODUCTS {
        transaction.insert_with_payload(name, &looks, stock)?;
    }
    transaction.commit()?;

    // The page of a product reads its neighbours from the graph, with no search.
    let similar = names(db.neighbors("wool coat")?);
    println!("Like the wool coat: {similar:?}");
    assert_eq!(similar, ["trench coat", "parka"]);

    let in_stock = Search::new(1).filter(|_, stock| stock == Some(b"in stock"));
    let warm = names(db.search_with(&[1.0f32, 0.2, 0.2], &in_stock)?);
    println!("Warm, casual and in stock: {warm:?}");
    assert_eq!(warm, ["fleece"]);

    // These are the pages that show a product, and so change when it is withdrawn.
    println!("Pages that show the trench coat: {:?}", names(db.reverse_neighbors("trench coat")?));
    let mut transaction = db.begin_write()?;
    transaction.remove("trench coat")?;
    transaction.commit()?;
    db.close()?;

    let similar = names(Database::open(&path)?.neighbors("wool coat")?);
    println!("Like the wool coat, after withdrawing it and reopening: {similar:?}");
    assert_eq!(similar, ["parka", "fleece"]);
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
