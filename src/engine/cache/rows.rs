//! Rows of words that many threads read without a lock while others write them.
//!
//! Each row is a sequence lock: its first word is odd during a write, and a reader that sees it
//! change discards what it read. A row also says what it describes and from which commit on.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use std::sync::atomic::{AtomicU32, fence};

use crate::system::Pages;
use crate::vector::prefetch;

const SEQUENCE: usize = 0;
const TAG: usize = 1;
const SINCE: usize = 2;
pub(crate) const HEAD_WORDS: usize = 3;

/// Which row, and what it should describe. A tag is never 0, which marks an empty row.
#[derive(Clone, Copy)]
pub(crate) struct Address {
    pub row: usize,
    pub tag: u32,
}

pub(crate) struct Rows {
    /// Mapped on the first write. If the system refuses the memory, no row is ever kept.
    pages: OnceLock<Option<Pages>>,
    width: usize,
    capacity: usize,
}

impl Rows {
    pub fn new(width: usize, capacity: usize) -> Self {
        Self { pages: OnceLock::new(), width, capacity: capacity.max(1) }
    }

    /// Numbers beyond the capacity share rows with earlier ones.
    #[inline]
    pub fn address(&self, number: usize) -> Address {
        Address {
            row: if number < self.capacity { number } else { number % self.capacity },
            tag: number as u32 + 1,
        }
    }

    #[inline]
    fn row(&self, address: Address) -> Option<&[AtomicU32]> {
        Some(&self.pages.get()?.as_ref()?.words()[address.row * self.width..][..self.width])
    }

    #[inline]
    pub fn prefetch(&self, address: Address, lines: usize) {
        if let Some(row) = self.row(address) {
            for line in 0..lines {
                prefetch(row.as_ptr().wrapping_add(line * 16));
            }
        }
    }

    /// Copies from the row if it holds for a reader of commit `age`. `copy` may see a torn row,
    /// and its result is then dropped.
    #[inline]
    pub fn read<R>(&self, address: Address, age: u32, copy: impl FnOnce(&[AtomicU32]) -> R) -> Option<R> {
        let row = self.row(address)?;
        let sequence = row[SEQUENCE].load(Acquire);
        if sequence % 2 == 1 || row[TAG].load(Relaxed) != address.tag || row[SINCE].load(Relaxed) > age {
            return None;
        }
        let copied = copy(&row[HEAD_WORDS..]);
        fence(Acquire);
        (row[SEQUENCE].load(Relaxed) == sequence).then_some(copied)
    }

    /// Stores what a reader of commit `age` found, unless there has been a later one. The writer
    /// raises `latest` before it looks at any row, so either this sees that, or the writer sees
    /// this row locked or filled.
    pub fn fill(&self, address: Address, age: u32, latest: &AtomicU32, words: &[u32]) {
        self.pages.get_or_init(|| Pages::new(self.width * self.capacity).ok());
        if let Some(row) = self.row(address)
            && let Some(sequence) = try_lock(row)
        {
            if latest.load(SeqCst) == age {
                store(row, address.tag, age, words);
            }
            row[SEQUENCE].store(sequence.wrapping_add(2), Release);
        }
    }

    /// Brings a row that describes `address` up to commit `age`, or empties it if `words` gives none.
    pub fn update<W: AsRef<[u32]>>(&self, address: Address, age: u32, words: impl FnOnce() -> Option<W>) {
        let Some(row) = self.row(address) else { return };
        let is_stale = || row[TAG].load(Relaxed) == address.tag && row[SINCE].load(Relaxed) < age;
        if row[SEQUENCE].load(SeqCst) % 2 == 0 && !is_stale() {
            return;
        }
        let words = words();
        let sequence = loop {
            match try_lock(row) {
                Some(sequence) => break sequence,
                None => std::thread::yield_now(),
            }
        };
        match words {
            Some(words) => store(row, address.tag, age, words.as_ref()),
            None => store(row, 0, age, &[]),
        }
        row[SEQUENCE].store(sequence.wrapping_add(2), Release);
    }

    /// Whether that many numbers each have a row to themselves.
    pub fn holds(&self, numbers: usize) -> bool {
        numbers <= self.capacity
    }

    pub fn is_in_use(&self) -> bool {
        self.pages.get().is_some()
    }

    /// The memory that the rows of `numbers` numbers may come to take.
    pub fn memory(&self, numbers: usize) -> usize {
        numbers.min(self.capacity) * self.width * 4
    }
}

fn try_lock(row: &[AtomicU32]) -> Option<u32> {
    let sequence = row[SEQUENCE].load(Relaxed) & !1;
    row[SEQUENCE].compare_exchange(sequence, sequence + 1, SeqCst, Relaxed).ok()?;
    fence(SeqCst);
    Some(sequence)
}

fn store(row: &[AtomicU32], tag: u32, since: u32, words: &[u32]) {
    row[TAG].store(tag, Relaxed);
    row[SINCE].store(since, Relaxed);
    row[HEAD_WORDS..].iter().zip(words).for_each(|(word, &value)| word.store(value, Relaxed));
}
