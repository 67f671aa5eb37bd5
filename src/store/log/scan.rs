//! Following a log's checksums as far as they hold.
//!
//! This reads the file and does not map it, because a writer in another process may cut off a torn tail meanwhile.

use zerocopy::{FromZeros, IntoBytes};

use super::frame::{COMMITS, HEAD_BYTES, Head};
use super::record::Position;
use crate::Result;
use crate::store::disk::{BLOCK, File};
use crate::store::header::checksum;

/// Frames begin after the header's block and the two watermarks'.
pub(super) const START: usize = 3 * BLOCK;

const BUFFER_BYTES: usize = 256 << 10;

/// A point between two frames.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Mark {
    pub offset: usize,
    /// Of the frame before.
    pub checksum: u32,
}

struct Reader<'a> {
    file: &'a File,
    /// Of the next byte to be taken.
    offset: usize,
    limit: usize,
    buffer: Vec<u8>,
    unread: std::ops::Range<usize>,
}

impl Reader<'_> {
    /// Gives `take` the bytes up to `end`, in pieces. Returns false if they are not all there.
    fn read_to(&mut self, end: usize, mut take: impl FnMut(&[u8])) -> Result<bool> {
        while self.offset < end && end <= self.limit {
            if self.unread.is_empty() {
                self.unread = 0..self.file.read_some(self.offset as u64, &mut self.buffer)?;
                if self.unread.is_empty() {
                    return Ok(false);
                }
            }
            let length = self.unread.len().min(end - self.offset);
            take(&self.buffer[self.unread.start..][..length]);
            (self.offset, self.unread.start) = (self.offset + length, self.unread.start + length);
        }
        Ok(self.offset == end)
    }

    /// The next frame's head, if the frame is whole and follows the checksum `previous`.
    fn frame(&mut self, previous: u32) -> Result<Option<Head>> {
        let (start, mut head, mut filled) = (self.offset, Head::new_zeroed(), 0);
        let has_head = self.read_to(start + HEAD_BYTES, |piece| {
            head.as_mut_bytes()[filled..][..piece.len()].copy_from_slice(piece);
            filled += piece.len();
        })?;
        let mut sum = head.seed(previous);
        let is_whole = has_head
            && head.is_plausible()
            && self
                .read_to(self.offset + head.body_bytes.get() as usize, |piece| sum = checksum(sum, piece))?
            && sum == head.checksum.get()
            && self.read_to(head.end(start), |_| ())?;
        Ok(is_whole.then_some(head))
    }
}

/// The end of the last whole transaction from `start` on, within any `limit`, and the number of commits up to there.
pub(super) fn scan(file: &File, start: Mark, limit: Option<usize>) -> Result<(Mark, u64)> {
    let limit = match limit {
        Some(limit) => limit,
        None => file.length()? as usize,
    };
    let (limit, offset) = (limit.min(Position::MAX_OFFSET), start.offset);
    let buffer = vec![0; limit.saturating_sub(offset).min(BUFFER_BYTES)];
    let mut reader = Reader { file, offset, limit, buffer, unread: 0..0 };
    let (mut at, mut end, mut commits) = (start, start, 0);
    while let Some(head) = reader.frame(at.checksum)? {
        let is_commit = head.flags.get() & COMMITS != 0;
        // An empty frame after a commit only marks a sync.
        let is_whole = is_commit || (head.body_bytes == 0 && at == end);
        at = Mark { offset: reader.offset, checksum: head.checksum.get() };
        if is_whole {
            end = at;
            commits += u64::from(is_commit);
        }
    }
    Ok((end, commits))
}
