//! The k nearest that each node is known to have.

use crate::Result;
use crate::graph::scramble;
use crate::system::{PlainPages, Workers};
use crate::vector::{ordered, prefetch_bytes};

/// Stands in an empty place, at an infinite distance.
const NO_ID: u32 = u32::MAX;

/// Runs of so many rows go to the threads in turn.
const RUN: usize = 64;
const MAX_SHARDS: usize = 16;

/// So many empty rows span some huge pages, so threads seldom wait for each other's faults.
const FILLED_AT_ONCE: usize = 1 << 14;

/// An edge, with its exact distance.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub ends: [u32; 2],
    pub distance: f32,
}

impl Link {
    /// Ties fall by lot, or the first of a crowd of equidistant nodes would collect all its edges.
    pub fn sort_key(&self) -> u64 {
        key(self.distance, scramble(u64::from(self.ends[0]) << 32 | u64::from(self.ends[1])) as u32)
    }
}

/// The others that a node has been linked with of late, each as one of these bits.
#[derive(Clone, Copy, Default)]
pub(super) struct News([u64; 2]);

impl News {
    #[inline]
    fn add(&mut self, id: u32) {
        self.0[id as usize / 64 % 2] |= 1 << (id % 64);
    }

    #[inline]
    pub fn may_name(&self, id: u32) -> bool {
        self.0[id as usize / 64 % 2] >> (id % 64) & 1 == 1
    }
}

/// Every link is offered to both its ends. So a node has each other that lists it from within its radius.
pub(super) struct Nearest {
    pub k: usize,
    /// For each node, k distances in order and then their ids.
    pages: PlainPages,
    news: Vec<News>,
}

impl Nearest {
    pub fn new(nodes: usize, k: usize, workers: &Workers) -> Result<Self> {
        let mut pages = PlainPages::new(nodes * 2 * k)?;
        workers.each(true, pages.words_mut().chunks_mut(FILLED_AT_ONCE * 2 * k), |rows| {
            for row in rows.chunks_exact_mut(2 * k) {
                row[..k].fill(f32::INFINITY.to_bits());
                row[k..].fill(NO_ID);
            }
            Ok(())
        })?;
        Ok(Self { k, pages, news: vec![News::default(); nodes] })
    }

    /// What [`offer_all`](Self::offer_all) has linked since the last call.
    pub fn take_news(&mut self) -> Vec<News> {
        let none = vec![News::default(); self.news.len()];
        std::mem::replace(&mut self.news, none)
    }

    #[inline]
    fn row(&self, id: u32) -> &[u32] {
        &self.pages.words()[id as usize * 2 * self.k..][..2 * self.k]
    }

    #[inline]
    pub fn distances(&self, id: u32) -> &[f32] {
        bytemuck::cast_slice(&self.row(id)[..self.k])
    }

    #[inline]
    pub fn ids(&self, id: u32) -> &[u32] {
        &self.row(id)[self.k..]
    }

    /// Infinite while it has fewer than k.
    #[inline]
    pub fn radius(&self, id: u32) -> f32 {
        self.distances(id)[self.k - 1]
    }

    #[inline(always)]
    pub fn has(&self, id: u32, other: u32) -> bool {
        contains(self.ids(id), other)
    }

    #[inline]
    pub fn prefetch(&self, id: u32) {
        prefetch_bytes(bytemuck::cast_slice(self.row(id)));
    }

    /// With the radius, which lies just before them.
    #[inline]
    pub fn prefetch_ids(&self, id: u32) {
        prefetch_bytes(bytemuck::cast_slice(&self.row(id)[self.k - 1..]));
    }

    pub fn offer(&mut self, Link { ends: [a, b], distance }: Link) {
        let width = 2 * self.k;
        offer(&mut self.pages.words_mut()[a as usize * width..][..width], b, distance);
        offer(&mut self.pages.words_mut()[b as usize * width..][..width], a, distance);
    }

    /// As offering each in order.
    pub fn offer_all(&mut self, links: &[Vec<Link>], workers: &Workers) -> Result<()> {
        let (width, shift) = (2 * self.k, workers.threads().min(MAX_SHARDS).ilog2());
        let mut shards: Vec<Vec<_>> = (0..1 << shift).map(|_| Vec::new()).collect();
        let runs = self.pages.words_mut().chunks_mut(RUN * width).zip(self.news.chunks_mut(RUN));
        for (number, run) in runs.enumerate() {
            shards[number % (1 << shift)].push(run);
        }
        workers.each(true, shards.into_iter().enumerate(), |(shard, mut runs)| {
            let place = |id: u32| ((id as usize / RUN) >> shift, id as usize % RUN * width);
            let mut own = Vec::new();
            for links in links {
                own.resize(2 * links.len() + 1, (0, 0, 0.0));
                let mut count = 0;
                for &Link { ends: [a, b], distance } in links {
                    for (end, other) in [(a, b), (b, a)] {
                        own[count] = (end, other, distance);
                        count += usize::from((end as usize / RUN) & ((1 << shift) - 1) == shard);
                    }
                }
                for (index, &(end, other, distance)) in own[..count].iter().enumerate() {
                    let (run, start) = place(own[(index + 12).min(count - 1)].0);
                    prefetch_bytes(bytemuck::cast_slice(&runs[run].0[start..][..width.min(128)]));
                    let (run, start) = place(end);
                    offer(&mut runs[run].0[start..][..width], other, distance);
                    runs[run].1[end as usize % RUN].add(other);
                }
            }
            Ok(())
        })?;
        Ok(())
    }
}

/// Without an early exit, this vectorises.
#[inline(always)]
fn contains(ids: &[u32], wanted: u32) -> bool {
    let Some(last) = ids.last_chunk::<8>() else { return ids.contains(&wanted) };
    let hit = |id: u32| 0u32.wrapping_sub((id == wanted).into());
    let mut hits: [u32; 8] = std::array::from_fn(|lane| hit(last[lane]));
    for eight in ids[..ids.len() - 1].as_chunks::<8>().0 {
        hits = std::array::from_fn(|lane| hits[lane] | hit(eight[lane]));
    }
    hits != [0; 8]
}

#[inline]
pub(super) fn count_below(distances: &[f32], limit: f32) -> usize {
    distances.iter().map(|&distance| u32::from(distance < limit)).sum::<u32>() as usize
}

/// A newcomer never displaces an equal.
#[inline]
fn offer(row: &mut [u32], id: u32, distance: f32) {
    let (distances, ids) = row.split_at_mut(row.len() / 2);
    let (last, distances) = (ids.len() - 1, bytemuck::cast_slice_mut::<_, f32>(distances));
    if distance < distances[last] && !contains(ids, id) {
        let place = count_below(distances, distance.next_up());
        distances.copy_within(place..last, place + 1);
        ids.copy_within(place..last, place + 1);
        (distances[place], ids[place]) = (distance, id);
    }
}

/// Sorts by `value`, and ends with `number`.
#[inline]
pub(super) fn key(value: f32, number: u32) -> u64 {
    u64::from(ordered(value)) << 32 | u64::from(number)
}
