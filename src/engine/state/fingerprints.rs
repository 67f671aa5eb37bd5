//! The way from a vector to the node that has it: an entry `h`, checksum, slot for each node.
//!
//! A node that format 1 wrote has none until the next compaction.

use std::ops::ControlFlow::Continue;

use super::entries::{Entries, Entry, FINGERPRINT, go_on_if};
use crate::Result;
use crate::node::Slot;

pub(crate) fn fingerprint(vector: &[u8]) -> u32 {
    crc32fast::hash(vector)
}

impl Entries<'_> {
    /// The node with exactly this vector, whose fingerprint is `print`.
    pub fn twin(&self, print: u32, vector: &[u8]) -> Result<Option<Slot>> {
        let ([a, b, c, d], mut twin) = (print.to_be_bytes(), None);
        self.image.entries(
            &[FINGERPRINT, a, b, c, d],
            &[FINGERPRINT, a, b, c, d, u8::MAX],
            |key, value| {
                let (_, slot) = self.parse_fingerprint(key, value)?;
                if self.image.segment.get(slot)? == vector {
                    twin = Some(slot);
                }
                Ok(go_on_if(twin.is_none()))
            },
        )?;
        Ok(twin)
    }

    pub fn fingerprints(&self, mut visit: impl FnMut(u32, Slot) -> Result<()>) -> Result<()> {
        self.image.entries(&[FINGERPRINT], &[FINGERPRINT + 1], |key, value| {
            let (print, slot) = self.parse_fingerprint(key, value)?;
            visit(print, slot).map(Continue)
        })
    }

    fn parse_fingerprint(&self, key: &[u8], value: &[u8]) -> Result<(u32, Slot)> {
        match Entry::parse(key, Some(value)) {
            Some(Entry::Fingerprint { print, slot, .. }) => Ok((print, self.checked(Some(slot))?)),
            _ => Err(self.malformed()),
        }
    }
}
