//! Every item, numbered in the order of the keys. That number is its row.

use std::ops::ControlFlow::Continue;

use crate::engine::state::entries::Entries;
use crate::node::Slot;
use crate::{Error, Key, Result};

pub(super) struct Roster {
    /// By row.
    pub keys: Vec<Key>,
    pub slots: Vec<Slot>,
    /// The rows of slot `s` are `rows[starts[s]..starts[s + 1]]`.
    starts: Vec<u32>,
    rows: Vec<u32>,
}

impl Roster {
    pub fn read(entries: Entries<'_>) -> Result<Self> {
        let (mut keys, mut slots) = (Vec::new(), Vec::new());
        entries.keys(None, |key, slot| {
            keys.push(key);
            slots.push(slot);
            Ok(Continue(()))
        })?;
        let too_many = |_| Error::Misuse("the whole graph can be read for at most 4,294,967,295 items");
        let count = u32::try_from(keys.len()).map_err(too_many)?;

        let mut starts = vec![0; entries.image.segment.slots() as usize + 1];
        for slot in &slots {
            starts[slot.index()] += 1;
        }
        for index in 1..starts.len() {
            starts[index] += starts[index - 1];
        }
        let mut rows = vec![0; keys.len()];
        for (row, slot) in (0..count).zip(&slots).rev() {
            starts[slot.index()] -= 1;
            rows[starts[slot.index()] as usize] = row;
        }
        Ok(Self { keys, slots, starts, rows })
    }

    /// In order. A removed node has none.
    #[inline]
    pub fn rows_of(&self, slot: Slot) -> &[u32] {
        &self.rows[self.starts[slot.index()] as usize..self.starts[slot.index() + 1] as usize]
    }
}
