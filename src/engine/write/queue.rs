//! The rows that a transaction has accepted and not yet put into the graph. Only the last row for
//! a key is kept.

use foldhash::HashMap;

use crate::system::{Arena, Span};
use crate::{Key, Result};

#[derive(Clone, Copy)]
pub(crate) struct Contents<'a> {
    /// In its stored form.
    pub vector: &'a [u8],
    pub payload: Option<&'a [u8]>,
}

/// What it takes to index, group and order a row.
const BYTES_PER_ROW: usize = 256;

struct Row {
    key: Key,
    /// `None` for a removal.
    vector: Option<Span>,
    payload: Option<Box<[u8]>>,
}

impl Row {
    /// Without its vector, which stays in the arena even if the row is replaced.
    fn memory(&self) -> usize {
        BYTES_PER_ROW
            + 2 * self.key.as_text().map_or(0, str::len)
            + self.payload.as_deref().map_or(0, <[u8]>::len)
    }
}

#[derive(Default)]
pub(crate) struct Queue {
    rows: Vec<Row>,
    /// Empty for as long as the keys ascend, as those of numbered rows do.
    places: HashMap<Key, usize>,
    vectors: Arena,
    memory: usize,
}

impl Queue {
    /// With no `contents` the row is a removal.
    pub fn push(&mut self, key: Key, contents: Option<Contents<'_>>) -> Result<()> {
        let vector = contents.map(|contents| self.vectors.push(contents.vector)).transpose()?;
        let row = Row { key, vector, payload: contents.and_then(|contents| contents.payload).map(Box::from) };
        self.memory += row.memory() + contents.map_or(0, |contents| contents.vector.len());
        match self.claim_place(&row.key) {
            place if place == self.rows.len() => self.rows.push(row),
            place => self.memory -= std::mem::replace(&mut self.rows[place], row).memory(),
        }
        Ok(())
    }

    fn claim_place(&mut self, key: &Key) -> usize {
        if self.places.is_empty() {
            if self.rows.last().is_none_or(|last| last.key < *key) {
                return self.rows.len();
            }
            self.places.extend(self.rows.iter().map(|row| row.key.clone()).zip(0..));
        }
        *self.places.entry(key.clone()).or_insert(self.rows.len())
    }

    /// `Some(None)` if the key is to be removed.
    pub fn get(&self, key: &Key) -> Option<Option<Contents<'_>>> {
        let place = match self.places.is_empty() {
            true => self.rows.binary_search_by(|row| row.key.cmp(key)).ok(),
            false => self.places.get(key).copied(),
        };
        place.map(|place| self.row(place).1)
    }

    pub fn row(&self, place: usize) -> (&Key, Option<Contents<'_>>) {
        let Row { key, vector, payload } = &self.rows[place];
        (key, vector.map(|span| Contents { vector: self.vectors.get(span), payload: payload.as_deref() }))
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    /// Leaves this one empty. The other serves only for its [rows](Self::row).
    pub fn take(&mut self) -> Self {
        Self { places: HashMap::default(), ..std::mem::take(self) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_row_of_a_key_is_found_whether_or_not_the_keys_ascend() {
        for keys in [[1, 3, 5, 7, 9], [1, 3, 5, 5, 9], [1, 5, 3, 9, 1]] {
            let mut queue = Queue::default();
            for (turn, key) in (0..).zip(keys) {
                let contents = Contents { vector: &[turn], payload: None };
                queue.push(Key::Integer(key), Some(contents).filter(|_| key != 3)).unwrap();
            }
            for key in 0..11 {
                let last = keys.iter().rposition(|&other| other == key);
                let found =
                    queue.get(&Key::Integer(key)).map(|row| row.map(|row| usize::from(row.vector[0])));
                assert_eq!(found, last.map(|turn| Some(turn).filter(|_| key != 3)), "{key} of {keys:?}");
            }
            assert_eq!(queue.len(), std::collections::BTreeSet::from(keys).len());
        }
    }
}
