//! Compressed copies of dense vectors, from which a search estimates distances.
//!
//! A vector, less a centre, is rounded to 4 or 7 bits between its own lowest and highest
//! component. Each code so has its own scale and a known error, and nothing is trained. The centre
//! only makes the error smaller: where the error is too large for the distance at hand, the
//! estimate says so and the caller measures the stored vectors.
//!
//! A code comes from a file, or else is made on the heap by the first thread to need it. It is the same either way.

mod dots;
mod place;
mod quantize;
mod score;
mod shape;
#[cfg(test)]
mod tests;

use super::{Element, Metric, Simd, Vector, decode, prefetch};
use crate::node::Slot;
pub(crate) use place::{Checked, StoredCodes, UNIT};
use place::{Finder, Layout, Shelves};
use quantize::Scale;
pub(crate) use score::Estimate;
pub(crate) use shape::CodedQuery;
use shape::{Geometry, Shape};

/// Makes codes.
pub(crate) struct Coder {
    shape: Shape,
    simd: Simd,
    center: Vec<f32>,
}

impl Coder {
    /// The memory that one code takes, if such vectors have codes.
    pub fn bytes_each(element: Element, metric: &Metric, dimensions: usize) -> Option<usize> {
        Shape::new(element, metric, dimensions).map(|shape| shape.words_with_scale() * 4)
    }

    /// Centred on the median of `sample`. `None` if such vectors have no codes.
    pub fn new(
        (element, metric, dimensions): (Element, &Metric, usize),
        sample: &[&[u8]],
        simd: Simd,
    ) -> Option<Self> {
        let shape = Shape::new(element, metric, dimensions)?;
        let simd = if simd.is_supported() { simd } else { Simd::Portable };
        let mut coder = Self { shape, simd, center: vec![0.0; dimensions] };
        if shape.geometry != Geometry::InnerProduct && !sample.is_empty() {
            coder.center = coder.median(sample);
        }
        Some(coder)
    }

    /// Codes serve only with the centre that they were made with.
    pub fn center_sum(&self) -> u32 {
        crc32fast::hash(bytemuck::cast_slice(&self.center))
    }

    /// Unlike the mean, the median is not dragged away by an outlier.
    fn median(&self, sample: &[&[u8]]) -> Vec<f32> {
        let mut columns = vec![0.0; sample.len() * self.shape.dimensions];
        let mut floats = Vec::new();
        for (row, vector) in sample.iter().enumerate() {
            self.residual(vector, &mut floats);
            columns[row..]
                .iter_mut()
                .step_by(sample.len())
                .zip(&floats)
                .for_each(|(cell, &value)| *cell = value);
        }
        let middle = |column: &mut [f32]| *column.select_nth_unstable_by(column.len() / 2, f32::total_cmp).1;
        columns.chunks_exact_mut(sample.len()).map(middle).collect()
    }

    fn residual(&self, vector: &[u8], floats: &mut Vec<f32>) {
        match decode(vector, self.shape.element) {
            Vector::F32(values) => values.as_ref().clone_into(floats),
            other => *floats = other.to_f32().unwrap_or_default(),
        }
        dots::run(
            self.simd,
            quantize::Center { floats, center: &self.center, unit: self.shape.geometry == Geometry::Cosine },
        );
    }

    /// Leaves the code in `room.code`.
    fn encode(&self, room: &mut CodedQuery, vector: &[u8]) -> Scale {
        self.residual(vector, &mut room.floats);
        dots::run(
            self.simd,
            quantize::Code { shape: &self.shape, floats: &mut room.floats, code: &mut room.code },
        )
    }

    /// How the stored codes of so many slots lie.
    pub fn layout(&self, slots: u32) -> Layout {
        Layout::new(&self.shape, slots as usize)
    }

    /// Leaves in `out` the codes of `vectors`, in their [layout](Self::layout).
    pub fn encode_run(&self, vectors: &[&[u8]], out: &mut Vec<u8>) {
        let (layout, mut room) = (Layout::new(&self.shape, vectors.len()), CodedQuery::default());
        out.clear();
        out.resize(layout.bytes, 0);
        for (index, vector) in vectors.iter().enumerate() {
            let scale = self.encode(&mut room, vector);
            out[layout.code(index)..layout.code(index + 1)].copy_from_slice(bytemuck::cast_slice(&room.code));
            out[layout.scale(index)..][..size_of::<Scale>()].copy_from_slice(bytemuck::bytes_of(&scale));
        }
    }
}

/// The codes of the first so many slots.
pub(crate) struct Codes {
    coder: Coder,
    shelves: Shelves,
}

impl Codes {
    /// With `room` on the heap for so many codes after the stored ones. `None` if the system refuses the memory.
    pub fn new(coder: Coder, stored: Option<StoredCodes>, room: usize) -> Option<Self> {
        Some(Self { shelves: Shelves::new(&coder.shape, stored, room)?, coder })
    }

    pub fn covers(&self, slot: Slot) -> bool {
        self.shelves.covers(slot)
    }

    pub fn prepare(&self, vector: &[u8], query: &mut CodedQuery) {
        self.coder.residual(vector, &mut query.floats);
        dots::run(self.coder.simd, quantize::Query { shape: &self.coder.shape, query });
    }

    /// Whether the slot has a sound code in the file. It counts as absent until this has been asked of its unit.
    pub fn admit(&self, slot: Slot) -> bool {
        self.shelves.admit(slot)
    }

    #[inline]
    pub fn lookahead(&self) -> usize {
        self.coder.shape.lookahead
    }

    /// Starts loading what estimating `slots` will read.
    #[inline]
    pub fn prefetch(&self, slots: &[Slot]) {
        let places = self.shelves.places();
        for &slot in slots {
            let (code, scale) = places.addresses(slot);
            (0..self.coder.shape.lines.min(8)).for_each(|line| prefetch(code.wrapping_add(line * 64)));
            prefetch(scale);
        }
    }

    /// Makes and keeps the code of a covered slot. `room` is only working memory.
    pub fn fill(&self, room: &mut CodedQuery, slot: Slot, vector: &[u8]) {
        if self.shelves.places().find(slot).is_none() {
            self.encode(room, slot, vector, true);
        }
    }

    fn encode(&self, room: &mut CodedQuery, slot: Slot, vector: &[u8], keep: bool) -> Scale {
        let scale = self.coder.encode(room, vector);
        if keep {
            self.shelves.keep(slot, &room.code[..self.coder.shape.bytes.div_ceil(4)], scale);
        }
        scale
    }

    /// The standard deviation of an estimate of about `distance` to a covered slot. `vector`
    /// is called only if the slot's code was not kept.
    pub fn deviation<'v, E>(
        &self,
        query: &mut CodedQuery,
        (slot, distance): (Slot, f32),
        vector: impl FnOnce() -> Result<&'v [u8], E>,
    ) -> Result<f32, E> {
        let scale = match self.shelves.places().find(slot) {
            Some((_, scale)) => scale,
            None => self.coder.encode(query, vector()?),
        };
        // Rounding to a step leaves an error of variance step² / 12 along any one direction.
        let variance = |step: f32| step * step / 12.0;
        let both = variance(scale.step) + variance(query.step);
        Ok(match self.coder.shape.geometry {
            Geometry::L2 => both.sqrt(),
            Geometry::Cosine => (both * 2.0 * distance.max(0.0)).sqrt(),
            Geometry::InnerProduct => {
                query.squared_norm.abs().sqrt() * variance(scale.step).sqrt()
                    + scale.squared_norm.abs().sqrt() * variance(query.step).sqrt()
            }
        })
    }

    /// Drops the codes of slots that a rolled-back transaction gave back. No reader knows of those
    /// slots, and the writer is the caller, so nothing is reading them.
    pub fn forget(&self, slots: std::ops::Range<u32>) {
        for slot in slots.map(Slot).take_while(|&slot| self.covers(slot)) {
            self.shelves.forget(slot);
        }
    }
}
