//! The rows that a transaction has accepted and not yet put into the graph. Only the last row for
//! a key is kept.

use foldhash::HashMap;

use crate::Key;

pub(crate) struct Contents {
    /// In its stored form.
    pub vector: Box<[u8]>,
    pub payload: Option<Box<[u8]>>,
}

pub(crate) struct Row {
    pub key: Key,
    /// `None` for a removal.
    pub contents: Option<Contents>,
}

impl Row {
    /// With what it takes to index, group and order it.
    fn memory(&self) -> usize {
        let contents = self
            .contents
            .as_ref()
            .map_or(0, |item| item.vector.len() + item.payload.as_ref().map_or(0, |bytes| bytes.len()));
        256 + 2 * self.key.as_text().map_or(0, str::len) + contents
    }
}

#[derive(Default)]
pub(crate) struct Queue {
    rows: Vec<Row>,
    places: HashMap<Key, usize>,
    memory: usize,
}

impl Queue {
    pub fn push(&mut self, row: Row) {
        self.memory += row.memory();
        match *self.places.entry(row.key.clone()).or_insert(self.rows.len()) {
            place if place == self.rows.len() => self.rows.push(row),
            place => self.memory -= std::mem::replace(&mut self.rows[place], row).memory(),
        }
    }

    pub fn get(&self, key: &Key) -> Option<&Row> {
        self.places.get(key).map(|&place| &self.rows[place])
    }

    pub fn memory(&self) -> usize {
        self.memory
    }

    pub fn take(&mut self) -> Vec<Row> {
        std::mem::take(self).rows
    }
}
