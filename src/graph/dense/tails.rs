//! The entries that follow each node's k nearest: those that list it from beyond its radius, and its bridges.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::layout::Dense;
use super::nearest::{Link, key};
use crate::Result;
use crate::system::{PlainPages, Workers};
use crate::vector::{MASK_BITS, ones};

/// Each share of the nodes takes a word for every node, so there are at most so many.
const MAX_SHARES: usize = 8;

/// A thread sorts the tails of so many nodes at a time.
const RUN: usize = 4096;

/// The bits of a distance, and an id.
type Entry = [u32; 2];

pub(super) struct Tails {
    starts: Vec<usize>,
    entries: PlainPages,
}

impl Tails {
    #[inline]
    pub fn of(&self, id: u32) -> &[Entry] {
        &self.entries.words().as_chunks().0[self.starts[id as usize]..self.starts[id as usize + 1]]
    }

    /// Puts the nearest first.
    pub fn sort(&mut self, workers: &Workers) -> Result<()> {
        let (count, mut rest) = (self.starts.len() - 1, self.entries.words_mut().as_chunks_mut().0);
        let runs = (0..count).step_by(RUN).filter_map(|first| {
            let bounds = &self.starts[first..=count.min(first + RUN)];
            Some((bounds, rest.split_off_mut(..bounds[bounds.len() - 1] - bounds[0])?))
        });
        let sort_run = |(bounds, run): (&[usize], &mut [Entry])| {
            for pair in bounds.windows(2) {
                let tail = &mut run[pair[0] - bounds[0]..pair[1] - bounds[0]];
                tail.sort_unstable_by_key(|&[bits, id]| key(f32::from_bits(bits), id));
            }
            Ok(())
        };
        workers.each(true, runs, sort_run).map(drop)
    }
}

impl Dense<'_> {
    /// Each is in the order of its ids, and then of `bridges`.
    pub(super) fn tails(&self, bridges: &[Link]) -> Result<Tails> {
        let count = self.len() as usize;
        let radii: Vec<f32> = (0..self.len()).map(|id| self.nearest.radius(id)).collect();
        let share = count.div_ceil(self.workers.threads().min(MAX_SHARES));
        let firsts = (0..count).step_by(share);
        let visit_share = |first: usize, visit: &mut Visit<'_>| {
            (first..count.min(first + share)).for_each(|id| self.visit_reverse(id as u32, &radii, visit));
            for &Link { ends: [a, b], distance } in bridges.iter().filter(|_| first + share >= count) {
                visit.entry(a, [distance.to_bits(), b]);
                visit.entry(b, [distance.to_bits(), a]);
            }
        };

        // A counting sort: each share counts its entries of every tail, and then writes them after the earlier shares'.
        let mut sizes = self.workers.each(true, firsts.clone(), |first| {
            let mut sizes = vec![0; count];
            visit_share(first, &mut Visit { sizes: &mut sizes, tails: None });
            Ok(sizes)
        })?;
        let mut starts = vec![0; count + 1];
        for id in 0..count {
            let size =
                sizes.iter_mut().fold(0, |before, sizes| before + std::mem::replace(&mut sizes[id], before));
            starts[id + 1] = starts[id] + size as usize;
        }
        let mut entries = PlainPages::new(2 * starts[count])?;
        let tails = Some((&starts[..], entries.shared().as_chunks().0));
        self.workers.each(true, firsts.zip(&mut sizes), |(first, sizes)| {
            visit_share(first, &mut Visit { sizes, tails });
            Ok(())
        })?;
        Ok(Tails { starts, entries })
    }

    /// The entries that one node's k nearest make in the tails of others.
    #[inline]
    fn visit_reverse(&self, id: u32, radii: &[f32], visit: &mut Visit<'_>) {
        let (ids, distances) = (self.nearest.ids(id), self.nearest.distances(id));
        for (ids, distances) in ids.chunks(MASK_BITS).zip(distances.chunks(MASK_BITS)) {
            let mut beyond = 0;
            for (&other, &distance) in ids.iter().zip(distances).rev() {
                beyond = beyond << 1 | u64::from(distance >= radii[other as usize]);
            }
            for rank in ones(beyond) {
                let (other, distance) = (ids[rank], distances[rank]);
                if distance > radii[other as usize] || !self.nearest.has(other, id) {
                    visit.entry(other, [distance.to_bits(), id]);
                }
            }
        }
    }
}

/// Counts entries, and writes them if there are tails yet.
struct Visit<'a> {
    sizes: &'a mut [u32],
    tails: Option<(&'a [usize], &'a [[AtomicU32; 2]])>,
}

impl Visit<'_> {
    #[inline]
    fn entry(&mut self, owner: u32, entry: Entry) {
        let size = &mut self.sizes[owner as usize];
        if let Some((starts, entries)) = self.tails {
            let words = &entries[starts[owner as usize] + *size as usize];
            words[0].store(entry[0], Relaxed);
            words[1].store(entry[1], Relaxed);
        }
        *size += 1;
    }
}
