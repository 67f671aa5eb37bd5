//! Which nodes differ from their rows in the search file.

use super::entries::{Entries, Entry, MEMBER};
use crate::Result;
use crate::node::Slot;

impl Entries<'_> {
    /// A bit for each slot whose list on level 0, or one of whose items, has changed since that commit, and perhaps for
    /// some others. `None` if the tables do not remember so far back.
    pub fn changed_since(&self, commits: u64) -> Result<Option<Vec<u8>>> {
        let Some(mut bits) = self.image.changed_in_tables(commits)? else { return Ok(None) };
        bits.resize((self.image.segment.slots() as usize).div_ceil(64) * 8, 0);
        let mut mark = |slot: Slot| {
            if let Some(byte) = bits.get_mut(slot.index() / 8) {
                *byte |= 1 << (slot.0 % 8);
            }
        };
        for log in self.image.logs() {
            log.lists().into_iter().filter(|id| id.level == 0).for_each(|id| mark(id.slot));
            for (key, value) in log.entries(&[MEMBER], &[MEMBER + 1]) {
                if let Some(Entry::Member { slot, .. }) = Entry::parse(&key, value) {
                    mark(slot);
                }
            }
        }
        Ok(Some(bits))
    }
}
