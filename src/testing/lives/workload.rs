//! Random transactions, and the map that says what they should lead to.

use std::collections::BTreeMap;

use crate::engine::upkeep::check::check_image;
use crate::progress::Watcher;
use crate::{Database, Element, Item, Key, KeyKind, Metric, Report, Result, Schema, Transaction, Vector};

/// Why a simulation failed.
pub(crate) type Verdict<T = ()> = Result<T, String>;

pub(crate) type Model = BTreeMap<Key, Item>;

/// Decisions, read first from a fuzzer's bytes and then from a seeded generator.
pub(crate) struct Choices {
    script: std::vec::IntoIter<u8>,
    pub rng: fastrand::Rng,
}

impl Choices {
    pub fn new(seed: u64, script: &[u8]) -> Self {
        Self { script: Vec::from(script).into_iter(), rng: fastrand::Rng::with_seed(seed) }
    }

    pub fn below(&mut self, limit: usize) -> usize {
        match self.script.next() {
            Some(byte) => usize::from(byte) * limit / 256,
            None => self.rng.usize(..limit),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Workload {
    pub schema: Schema,
    /// How many keys there are to choose from.
    pub keys: usize,
    /// The most rows in a transaction.
    pub rows: usize,
}

impl Workload {
    fn key(&self, choices: &mut Choices) -> Key {
        let number = choices.below(self.keys) as u64;
        match self.schema.key_kind {
            KeyKind::Integer => Key::Integer(number.wrapping_mul(u64::MAX / 7)),
            KeyKind::Text => {
                Key::Text("é".repeat(number as usize % 40) + &number.to_string()[usize::from(number == 0)..])
            }
        }
    }

    /// One in eight is among a few that recur, and they fall into three clusters.
    pub fn vector(&self, choices: &mut Choices) -> Vector<'static> {
        let seed = if choices.below(8) == 0 { choices.below(3) as u64 } else { choices.rng.u64(..) };
        let (mut rng, dimensions) = (fastrand::Rng::with_seed(seed), self.schema.dimensions);
        let low = 1 + 40 * rng.u8(..3) * u8::from(self.schema.metric != Metric::InnerProduct);
        let mut bytes = |length| (0..length).map(|_| low + rng.u8(..30)).collect::<Vec<u8>>();
        match self.schema.element {
            Element::F32 => {
                bytes(dimensions).iter().map(|&byte| f32::from(byte) / 7.0).collect::<Vec<_>>().into()
            }
            Element::F16 => {
                Vector::F16(bytes(dimensions).iter().map(|&byte| 0x3800 + 16 * u16::from(byte)).collect())
            }
            Element::U8 => bytes(dimensions).into(),
            Element::I8 => bytes(dimensions).iter().map(|&byte| byte as i8 - 15).collect::<Vec<_>>().into(),
            Element::Bits => bytes(dimensions / 8).into(),
            Element::Bytes => bytes(seed as usize % 90).into(),
            Element::Set => {
                let members: std::collections::BTreeSet<_> =
                    bytes(seed as usize % 40).into_iter().map(u32::from).collect();
                Vec::from_iter(members).into()
            }
        }
    }

    /// Makes random changes to both the transaction and the model.
    pub fn change(
        &self,
        transaction: &mut Transaction<'_>,
        model: &mut Model,
        choices: &mut Choices,
    ) -> Result<()> {
        let removals = [1, 2, 7][choices.below(3)];
        match choices.rng.u8(..16) {
            0 | 1 => _ = transaction.create_index("a")?,
            2 => _ = transaction.create_index("b")?,
            3 => _ = transaction.drop_index("a")?,
            _ => {}
        }
        for _ in 0..=choices.below(self.rows) * choices.below(2) {
            let key = self.key(choices);
            let payload = match (choices.below(5), choices.rng.u8(..)) {
                (0, _) => None,
                (1, byte) => Some(vec![byte; 300 * usize::from(byte % 2)]),
                (2, byte) => Some(format!(r#"{{"a": {}}}"#, byte % 7).into_bytes()),
                (_, byte) => Some(format!(r#"{{"a": [{}, "{byte}"], "b": {byte}}}"#, byte % 5).into_bytes()),
            };
            match (choices.below(10), model.get_mut(&key)) {
                (choice, _) if choice < removals => {
                    assert_eq!(transaction.remove(&key)?, model.remove(&key).is_some())
                }
                (9, Some(item)) => {
                    transaction.set_payload(key, payload.as_deref())?;
                    item.payload = payload;
                }
                _ => {
                    let vector = self.vector(choices);
                    match &payload {
                        Some(payload) => transaction.insert_with_payload(&key, &vector, payload)?,
                        None => transaction.insert(&key, &vector)?,
                    }
                    model.insert(key.clone(), Item { key, vector, payload });
                }
            }
        }
        Ok(())
    }
}

/// Checks every invariant of the latest commit, and returns its items.
pub(crate) fn verify(db: &Database) -> Verdict<Model> {
    let mut report = Report::default();
    let view = db.view();
    let reading = view.reading().map_err(|error| error.to_string())?;
    check_image(&reading.engine.config, &reading.version.image, &mut report, &Watcher::default())
        .map_err(|error| error.to_string())?;
    if let Some(problem) = report.problems.first() {
        return Err(problem.to_string());
    }
    view.iter()
        .map(|item| item.map(|item| (item.key.clone(), item)).map_err(|error| error.to_string()))
        .collect()
}
