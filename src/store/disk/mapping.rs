//! Read-only mappings of files.
#![allow(unsafe_code, reason = "reads through a memory mapping")]

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering, fence};

use memmap2::{MmapOptions, MmapRaw};

/// The first bytes of a file. Cloning is cheap, and a clone keeps its bytes mapped even after the
/// file is removed.
///
/// Files are written with `pwrite`, so a full disk is an error and not a signal. The owner of the
/// file neither changes nor cuts off bytes that a live mapping shows, in any process: a
/// reader maps only whole commits.
#[derive(Clone)]
pub(crate) struct Mapping {
    /// Reaches past the end of the file, so that most growth needs no new mapping.
    raw: Arc<MmapRaw>,
    length: usize,
}

impl Mapping {
    pub(super) fn new(file: &std::fs::File, length: usize) -> io::Result<Self> {
        let map = |reach: usize| MmapOptions::new().len(reach).map_raw_read_only(file);
        // Address space may be limited.
        let raw = map(length.saturating_mul(2).max(1 << 20)).or_else(|_| map(length + (1 << 16)))?;
        Ok(Self { raw: Arc::new(raw), length })
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: `length` is within both the mapping and the file, and those bytes do not change.
        unsafe { std::slice::from_raw_parts(self.raw.as_ptr(), self.length) }
    }

    /// Shows the first `length` bytes of `file`, the mapped file, which must hold that many.
    pub(super) fn resize(&mut self, file: &std::fs::File, length: usize) -> io::Result<()> {
        if length > self.raw.len() {
            *self = Self::new(file, length)?;
        }
        self.length = length;
        Ok(())
    }

    /// The first `length` bytes of these.
    pub fn prefix(&self, length: usize) -> Self {
        Self { raw: self.raw.clone(), length: length.min(self.length) }
    }
}

/// The first 8 bytes of a file that another process writes, and that no one cuts.
pub(crate) struct SharedWord(MmapRaw);

impl SharedWord {
    pub(super) fn new(file: &std::fs::File) -> io::Result<Self> {
        Ok(Self(MmapOptions::new().len(size_of::<u64>()).map_raw_read_only(file)?))
    }

    #[inline]
    pub fn load(&self) -> u64 {
        // SAFETY: the mapping is aligned and within the file, and a relaxed load works on read-only memory.
        let word = unsafe { &*self.0.as_ptr().cast::<AtomicU64>() }.load(Ordering::Relaxed);
        fence(Ordering::Acquire);
        word
    }
}
