//! Rows that are all coded from one origin, so that any few of them can be scored against each other.
//!
//! With u and v for two rows less the origin, a score is `bias(u) + bias(v) - weight * u·v`, as in a panel.

use bytemuck::{Pod, Zeroable};

use super::kernels::{COLUMNS, DEPTH, Kernel, ROWS, RowStep, Step, Task, run};
use super::rounding::{ZERO, put_column, round, sum, total};
use super::space::{Geometry, Space};
use crate::vector::{MASK_BITS, prefetch_bytes};

/// What comes before a row's code.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    step: f32,
    bias: f32,
    error: f32,
    /// The error, less what the other row's [`ZERO`] adds to the dot product.
    offset: f32,
}

const HEAD_WORDS: usize = size_of::<Head>() / 4;

#[derive(Clone, Copy, Default)]
struct Sixteen {
    step: [f32; COLUMNS],
    bias: [f32; COLUMNS],
    offset: [f32; COLUMNS],
    limit: [f32; COLUMNS],
}

/// Some of the rows. Each is scored against those of the first `columns` that come before it.
#[derive(Clone, Default)]
pub(crate) struct Circle {
    pub ids: Vec<u32>,
    /// A pair is near if its score may be below the limit of either.
    pub limits: Vec<f32>,
    /// At most [`MASK_BITS`].
    pub columns: usize,
}

impl Circle {
    /// Columns are scored so many at a time.
    pub const STEP: usize = COLUMNS;
}

#[derive(Clone, Copy)]
pub(crate) struct CodedRows<'a> {
    pub space: Space,
    pub words: &'a [u32],
}

/// One thread's working memory.
#[derive(Clone, Default)]
pub(crate) struct PairRoom(Vec<Step>);

impl<'a> CodedRows<'a> {
    pub fn words_each(space: Space) -> usize {
        HEAD_WORDS + space.dimensions.next_multiple_of(DEPTH) / 4
    }

    /// Fills `words` with the codes of `rows`.
    pub fn encode(space: Space, rows: &[f32], origin: &[f32], words: &mut [u32]) {
        run(space.simd, Encode { space, rows, origin, words });
    }

    #[inline(always)]
    fn record(&self, id: u32) -> &'a [u32] {
        let each = Self::words_each(self.space);
        &self.words[id as usize * each..][..each]
    }

    #[inline(always)]
    fn row(&self, id: u32) -> (Head, &'a [RowStep]) {
        let (head, code) = self.record(id).split_at(HEAD_WORDS);
        (*bytemuck::from_bytes(bytemuck::cast_slice(head)), bytemuck::cast_slice(code).as_chunks().0)
    }

    #[inline(always)]
    pub fn prefetch(&self, id: u32) {
        prefetch_bytes(bytemuck::cast_slice(self.record(id)));
    }

    /// Whether the error of a score near this row is over a tenth of `limit`. An origin nearer to it would then help.
    #[inline]
    pub fn is_coarse_at(&self, id: u32, limit: f32) -> bool {
        let Head { step, error, .. } = self.row(id).0;
        self.space.is_euclidean() && 4.0 * step * step * error > limit / 10.0
    }

    /// Gives `visit` the place of each row of the circle, with a bit for each column that is near to it.
    pub fn near_pairs(self, circle: &Circle, room: &mut PairRoom, visit: impl FnMut(usize, u64)) {
        run(self.space.simd, Pair { rows: self, circle, steps: &mut room.0, visit });
    }
}

struct Encode<'a> {
    space: Space,
    rows: &'a [f32],
    origin: &'a [f32],
    words: &'a mut [u32],
}

impl Task for Encode<'_> {
    type Output = ();

    #[inline(always)]
    fn run<K: Kernel>(self, _: K) {
        let Self { space, rows, origin, words } = self;
        let records = words.chunks_exact_mut(CodedRows::words_each(space));
        for (row, record) in rows.chunks_exact(space.width()).zip(records) {
            let (head, code) = record.split_at_mut(HEAD_WORDS);
            let code: &mut [u8] = bytemuck::cast_slice_mut(code);
            let rounded = round(row, origin, code);
            let bias = match space.geometry {
                Geometry::InnerProduct => sum(row, origin, |value, center| center * (center / 2.0 - value)),
                // With the length of the code itself, the error shrinks as two rows draw together.
                _ => {
                    let square: i32 =
                        code.iter().map(|&byte| (i32::from(byte) - i32::from(ZERO)).pow(2)).sum();
                    rounded.step * rounded.step * (square as f32 - space.dimensions as f32 / 12.0)
                }
            };
            // Half of it, since these codes are coarser than a panel's, and all that lies within their error is measured.
            let error = rounded.likely_error() / 2.0;
            let offset = error - (total(code) * i32::from(ZERO)) as f32;
            head.copy_from_slice(bytemuck::cast_slice(&[Head { step: rounded.step, bias, error, offset }]));
        }
    }
}

struct Pair<'a, V> {
    rows: CodedRows<'a>,
    circle: &'a Circle,
    steps: &'a mut Vec<Step>,
    visit: V,
}

impl<V: FnMut(usize, u64)> Task for Pair<'_, V> {
    type Output = ();

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) {
        let Self { rows, circle: Circle { ids, limits, columns }, steps, mut visit } = self;
        let depth = rows.space.dimensions.div_ceil(DEPTH);
        let mut sixteens = [Sixteen::default(); MASK_BITS / COLUMNS];
        steps.resize(sixteens.len() * depth, Step([[[0; 4]; _]; 2]));
        for (column, &id) in ids[..*columns].iter().enumerate() {
            let ((head, code), lane) = (rows.row(id), column % COLUMNS);
            put_column(&mut steps[column / COLUMNS * depth..], lane, code);
            let sixteen = &mut sixteens[column / COLUMNS];
            (sixteen.step[lane], sixteen.bias[lane]) = (head.step, head.bias);
            (sixteen.offset[lane], sixteen.limit[lane]) = (head.offset, limits[column]);
        }

        let weight = if rows.space.is_euclidean() { 2.0 } else { 1.0 };
        for first in (0..ids.len()).step_by(ROWS) {
            let places: [usize; ROWS] = std::array::from_fn(|at| (first + at).min(ids.len() - 1));
            let (mut heads, mut codes, mut near) = ([Head::zeroed(); ROWS], [&[][..]; ROWS], [0; ROWS]);
            for at in 0..ROWS {
                (heads[at], codes[at]) = rows.row(ids[places[at]]);
            }
            let met = places[ROWS - 1].min(*columns).div_ceil(COLUMNS);
            for (number, sixteen) in sixteens[..met].iter().enumerate() {
                let dots = kernel.dots(codes, &steps[number * depth..][..depth]);
                for at in 0..ROWS {
                    let (head, limit, mut excess) = (heads[at], limits[places[at]], [0.0; COLUMNS]);
                    for lane in 0..COLUMNS {
                        let most = dots[at][lane] as f32 + sixteen.offset[lane] + head.error;
                        let lower =
                            head.bias + sixteen.bias[lane] - weight * head.step * sixteen.step[lane] * most;
                        excess[lane] =
                            lower - if limit > sixteen.limit[lane] { limit } else { sixteen.limit[lane] };
                    }
                    near[at] |= u64::from(kernel.below(&excess, 0.0)) << (number * COLUMNS);
                }
            }
            for (place, near) in (first..ids.len()).zip(near) {
                visit(place, near & !u64::MAX.unbounded_shl(place.min(*columns) as u32));
            }
        }
    }
}
