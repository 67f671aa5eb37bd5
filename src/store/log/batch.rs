//! Gathering records into a frame.

use zerocopy::IntoBytes;

use super::frame::{self, HEAD_BYTES};
use super::record::{self, Change, Record};
use crate::node::{Level, ListId};
use crate::store::State;
use crate::{Error, Result};

/// Records that are gathered for one frame.
pub(crate) struct Batch {
    /// Room for the frame's head, then the records.
    pub(super) bytes: Vec<u8>,
    /// Whether some record was too long to write.
    pub(super) overflowed: bool,
}

impl Default for Batch {
    fn default() -> Self {
        Self { bytes: vec![0; HEAD_BYTES], overflowed: false }
    }
}

impl Batch {
    /// The records.
    pub fn body(&self) -> &[u8] {
        &self.bytes[HEAD_BYTES..]
    }

    pub fn len(&self) -> usize {
        self.body().len()
    }

    pub fn clear(&mut self) {
        self.bytes.truncate(HEAD_BYTES);
        self.bytes.shrink_to(1 << 20);
        self.overflowed = false;
    }

    #[inline]
    fn add(&mut self, kind: u32, level: Level, subject: u32, body: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&[0; record::HEAD_BYTES]);
        body(&mut self.bytes);
        let length = self.bytes.len() - start - record::HEAD_BYTES;
        self.overflowed |= length > record::MAX_BODY_BYTES;
        let tag = kind | u32::from(level) << 3 | (length as u32) << 6;
        let head = record::Head { tag: tag.into(), subject: subject.into(), previous: 0.into() };
        self.bytes[start..start + record::HEAD_BYTES].copy_from_slice(head.as_bytes());
        self.bytes.extend_from_slice(&[0; 4]);
        self.bytes.truncate(start + record::HEAD_BYTES + length.next_multiple_of(4));
    }

    /// `body` appends the list or the amendment.
    #[inline]
    pub fn list(&mut self, id: ListId, change: Change, body: impl FnOnce(&mut Vec<u8>)) {
        let kind = match change {
            Change::Put => record::PUT_LIST,
            Change::Amend => record::AMEND_LIST,
            Change::Delete => record::DELETE_LIST,
        };
        self.add(kind, id.level, id.slot.0, body);
    }

    pub fn push(&mut self, record: Record<'_>) {
        let copy = |bytes| move |out: &mut Vec<u8>| out.extend_from_slice(bytes);
        match record {
            Record::Vector(bytes) => self.add(record::VECTOR, 0, 0, copy(bytes)),
            Record::List { id, change, bytes } => self.list(id, change, copy(bytes)),
            Record::Entry { key, value: None } => {
                self.add(record::DELETE_ENTRY, 0, key.len() as u32, copy(key))
            }
            Record::Entry { key, value: Some(value) } => {
                self.add(record::PUT_ENTRY, 0, key.len() as u32, |out| {
                    out.extend_from_slice(key);
                    out.extend_from_slice(value);
                })
            }
            Record::Commit(bytes) => self.add(record::COMMIT, 0, 0, copy(bytes)),
        }
    }

    pub fn commit(&mut self, state: State) {
        self.add(record::COMMIT, 0, 0, |out| {
            out.extend_from_slice(state.to_stored().as_bytes());
            out.extend_from_slice(&state.dropped_bytes.to_le_bytes());
        });
    }

    pub(super) fn check_size(&self) -> Result<()> {
        match self.overflowed || self.len() > u32::MAX as usize {
            true => Err(Error::TransactionTooLarge {
                limit: "one list may take 64 MiB, and one step 4 GiB of log".into(),
            }),
            false => Ok(()),
        }
    }

    /// Makes the batch a frame that follows the checksum `previous`. Returns its bytes and checksum.
    pub fn frame(&mut self, flags: u32, previous: u32) -> Result<(&[u8], u32)> {
        self.check_size()?;
        let sum = frame::seal(&mut self.bytes, flags, previous);
        Ok((&self.bytes, sum))
    }
}
