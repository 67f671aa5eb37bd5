//! Room for many strings of bytes that are all dropped together.

use super::pages::PlainPages;
use crate::Result;

/// So many bytes lie on the heap. Each chunk then doubles the room, up to a limit. The larger ones lie on huge
/// pages, which take far fewer faults.
const HEAP_BYTES: usize = 256 << 10;
const MAX_DOUBLINGS: usize = 7;

const WORD: usize = size_of::<u32>();

/// Where a string is. Chunk 0 is the heap.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    chunk: u32,
    start: u32,
    length: u32,
}

/// Each string starts at a whole word.
#[derive(Default)]
pub(crate) struct Arena {
    heap: Vec<u32>,
    chunks: Vec<PlainPages>,
    /// Words of the last chunk.
    used: usize,
}

impl Arena {
    /// `bytes` are fewer than 4 GiB.
    pub fn push(&mut self, bytes: &[u8]) -> Result<Span> {
        let words = bytes.len().div_ceil(WORD);
        if self.chunks.is_empty() && (self.used + words) * WORD <= HEAP_BYTES {
            self.heap.resize(self.used + words, 0);
        } else if self.chunks.last().is_none_or(|last| self.used + words > last.words().len()) {
            let room = HEAP_BYTES << self.chunks.len().min(MAX_DOUBLINGS);
            self.chunks.push(PlainPages::new(words.max(room / WORD))?);
            self.used = 0;
        }
        let span =
            Span { chunk: self.chunks.len() as u32, start: self.used as u32, length: bytes.len() as u32 };
        let chunk = self.chunks.last_mut().map_or(&mut self.heap[..], PlainPages::words_mut);
        bytemuck::cast_slice_mut(&mut chunk[self.used..])[..bytes.len()].copy_from_slice(bytes);
        self.used += words;
        Ok(span)
    }

    #[inline]
    pub fn get(&self, Span { chunk, start, length }: Span) -> &[u8] {
        let words = chunk.checked_sub(1).map_or(&self.heap[..], |index| self.chunks[index as usize].words());
        &bytemuck::cast_slice(&words[start as usize..])[..length as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_come_back_from_the_heap_and_from_every_chunk() {
        let lengths = [0, 1, 7, HEAP_BYTES - 12, 0, 5, HEAP_BYTES - 8, 3, 9 * HEAP_BYTES + 1, 0, 2];
        let (mut arena, string) = (Arena::default(), |index: usize| vec![index as u8 + 1; lengths[index]]);
        let spans: Vec<_> = (0..lengths.len()).map(|index| arena.push(&string(index)).unwrap()).collect();
        for (index, &span) in spans.iter().enumerate() {
            assert!(arena.get(span) == string(index), "string {index}");
        }
        assert_eq!(arena.chunks.len(), 4);
    }
}
