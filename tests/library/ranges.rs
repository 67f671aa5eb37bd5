//! Items by a range or a prefix of keys.

use std::collections::BTreeSet;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;

use knndb::{Database, Error, Filter, Key, KeyKind, Metric, Schema};

use crate::support::*;

/// Whether a key should be among the items.
type Model<'a> = &'a dyn Fn(&&String) -> bool;

#[test]
fn ranges_and_prefixes_follow_a_sorted_set_from_both_ends() {
    let (_folder, path) = place();
    let db = Database::create(&path, Schema::new(1, Metric::L2).key_kind(KeyKind::Text)).unwrap();
    let (mut rng, mut model) = (fastrand::Rng::with_seed(1), BTreeSet::new());
    let word = |rng: &mut fastrand::Rng| -> String {
        (0..rng.usize(..6)).map(|_| ['\0', 'a', 'b', '\u{10FFFF}'][rng.usize(..4)]).collect()
    };
    for round in 0..6 {
        let mut transaction = db.begin_write().unwrap();
        for _ in 0..400 {
            let key = word(&mut rng);
            if rng.u8(..3) == 0 {
                assert_eq!(transaction.remove(&key).unwrap(), model.remove(&key));
            } else {
                transaction
                    .insert_with_payload(&key, &[rng.f32()], format!(r#"{{"length": {}}}"#, key.len()))
                    .unwrap();
                model.insert(key);
            }
        }
        transaction.commit().unwrap();
        if round % 2 == 0 {
            db.checkpoint().unwrap();
        }
        for _ in 0..60 {
            let mut bound =
                || [Included(word(&mut rng)), Excluded(word(&mut rng)), Unbounded][rng.usize(..3)].clone();
            let (bounds, prefix): ((Bound<String>, Bound<String>), _) = ((bound(), bound()), word(&mut rng));
            let long = Filter::field("length").gt(3);
            let cases: [(_, Model); 3] = [
                (db.range(bounds.clone()), &|key| bounds.contains(*key)),
                (db.range(bounds.clone()).matching(&long), &|key| bounds.contains(*key) && key.len() > 3),
                (db.prefix(&prefix), &|key| key.starts_with(&prefix)),
            ];
            for (mut items, passes) in cases {
                let (mut expected, backward) = (model.iter().filter(passes).map(Key::from), rng.f32());
                loop {
                    let (found, expected) = if rng.f32() < backward {
                        (items.next_back(), expected.next_back())
                    } else {
                        (items.next(), expected.next())
                    };
                    assert_eq!(found.map(|item| item.unwrap().key), expected, "{bounds:?}, {prefix:?}");
                    if expected.is_none() {
                        break;
                    }
                }
            }
        }
    }
}

#[test]
fn integer_keys_page_in_order_and_a_bound_of_the_wrong_kind_is_one_error() {
    let (_folder, _, db) = filled(Metric::L2, &points(1, 600, 2));
    let page: Vec<_> = db.range(250..=u64::MAX).keys().rev().step_by(174).map(Result::unwrap).collect();
    assert_eq!(page, [599, 425, 251].map(Key::Integer));
    assert!(matches!(db.prefix("a").collect::<Vec<_>>()[..], [Err(Error::InvalidKey(_))]));
}
