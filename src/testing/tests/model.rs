//! Random transactions, reopenings, checkpoints and compactions against a map and a plain scan.

use crate::testing::lives::{Choices, Model, Workload, verify};
use crate::vector::Measure;
use crate::{Database, Element, Hit, Key, KeyKind, Metric, Options, Schema, Search, Vector};

fn differing_bytes(a: &Vector<'_>, b: &Vector<'_>) -> f32 {
    let (a, b) = (a.as_bytes(), b.as_bytes());
    (a.iter().zip(b).map(|(a, b)| usize::from(a.abs_diff(*b))).sum::<usize>()
        + 50 * a.len().abs_diff(b.len())) as f32
}

fn scan(measure: &Measure, model: &Model, query: &Vector<'_>) -> Vec<Hit> {
    let distance = |vector: &Vector<'_>| measure.distance(query.as_bytes(), vector.as_bytes()).unwrap();
    let mut hits: Vec<_> = model
        .values()
        .map(|item| Hit { key: item.key.clone(), distance: distance(&item.vector), payload: None })
        .collect();
    hits.sort_by(|a, b| a.distance.total_cmp(&b.distance).then_with(|| a.key.cmp(&b.key)));
    hits
}

/// Counts how many of `found` are as near as they should be, after checking that they are the right
/// number of real hits, in order.
fn count_true(found: &[Hit], all: &[Hit], k: usize, tally: &mut [usize; 2]) {
    assert_eq!(found.len(), k.min(all.len()));
    let ranks: Vec<_> = found
        .iter()
        .map(|hit| all.iter().position(|other| other == hit).expect("a live item at its distance"))
        .collect();
    assert!(ranks.is_sorted_by(|a, b| a < b), "{found:?}");
    tally[0] += found.iter().filter(|hit| hit.distance <= all[found.len() - 1].distance).count();
    tally[1] += found.len();
}

fn compare(db: &Database, model: &Model, workload: &Workload, choices: &mut Choices, tally: &mut [usize; 2]) {
    assert_eq!(verify(db).as_ref(), Ok(model));
    assert_eq!(db.view().last_key().unwrap().as_ref(), model.keys().next_back());
    let (measure, query) = (&db.handle.first_engine().config.measure, workload.vector(choices));
    let all = scan(measure, model, &query);
    assert_eq!(db.search_with(&query, &Search::new(7).exact(true)).unwrap(), all[..all.len().min(7)]);
    count_true(&db.search_with(&query, &Search::new(5).effort(20)).unwrap(), &all, 5, tally);

    let Some(item) = model.values().nth(choices.below(model.len().max(1))) else { return };
    let mut others = scan(measure, model, &item.vector);
    others.retain(|hit| hit.key != item.key);
    count_true(&db.neighbors(&item.key).unwrap(), &others, workload.schema.neighbors, tally);
    let lists_it = |key: &Key| db.neighbors(key).unwrap().iter().any(|hit| hit.key == item.key);
    others.retain(|hit| lists_it(&hit.key));
    assert_eq!(db.reverse_neighbors(&item.key).unwrap(), others);
}

fn run(seed: u64, schema: Schema) {
    let folder = tempfile::tempdir().unwrap();
    let mut options = Options::new().threads(1 + seed as usize % 3).memory(4 << 20).sync_commits(false);
    options.settings.miniature = seed.is_multiple_of(2);
    if let Metric::Custom(name) = &schema.metric {
        options = options.custom_metric(name, differing_bytes);
    }
    let workload = Workload { schema: schema.clone(), keys: 600, rows: 300 };
    let (mut model, mut tally, choices) = (Model::new(), [0; 2], &mut Choices::new(seed, &[]));
    let mut db = options.create(folder.path(), schema.clone()).unwrap();
    for _ in 0..70 {
        match choices.below(16) {
            0 => db.checkpoint().unwrap(),
            1 => db.compact().unwrap(),
            2 => {
                drop(db);
                db = options.open(folder.path()).unwrap();
            }
            3 => workload.change(&mut db.begin_write().unwrap(), &mut model.clone(), choices).unwrap(),
            _ => {
                let mut transaction = db.begin_write().unwrap();
                workload.change(&mut transaction, &mut model, choices).unwrap();
                transaction.commit().unwrap();
            }
        }
        compare(&db, &model, &workload, choices, &mut tally);
    }
    assert!(tally[0] * 100 >= tally[1] * 97, "{schema:?}: {tally:?}");
}

#[test]
fn dense_vectors_follow_the_model_under_every_metric() {
    let metrics = [
        Metric::L2,
        Metric::Cosine,
        Metric::InnerProduct,
        Metric::L1,
        Metric::Chi2,
        Metric::Custom("bytes".into()),
    ];
    let pairs = [Element::F32, Element::F16, Element::U8, Element::I8]
        .into_iter()
        .flat_map(|element| metrics.clone().map(|metric| (element, metric)));
    for (seed, (element, metric)) in (0..).zip(pairs).filter(|(_, (element, metric))| metric.suits(*element))
    {
        let (dimensions, neighbors) =
            ([3, 20, 61, 128, 33][seed as usize % 5], [40, 3, 25, 10][seed as usize % 4]);
        run(seed, Schema::new(dimensions, metric).element(element).neighbors(neighbors));
    }
}

#[test]
fn bits_sets_and_bytes_follow_the_model() {
    run(100, Schema::new(72, Metric::Hamming).element(Element::Bits));
    run(101, Schema::new(200, Metric::Jaccard).element(Element::Bits).key_kind(KeyKind::Text));
    run(102, Schema::new(0, Metric::Jaccard).element(Element::Set).key_kind(KeyKind::Text));
    run(103, Schema::new(0, Metric::Custom("bytes".into())).element(Element::Bytes).neighbors(1));
}
