//! Rows that are coded as columns, and scoring visitors against them.
//!
//! With u and v for a visitor and a column less the origin, a score is `bias(u) + bias(v) - weight * u·v`. Only the
//! dot product is taken from the codes. Its error, in steps of both, is at most a multiple of each code's length.

use super::kernels::{COLUMNS, DEPTH, Kernel, ROWS, Step, Task, run};
use super::rounding::{Rounded, ZERO, put_column, round, sum, total};
use super::shortlist::{Candidate, Shortlist};
use super::space::{Geometry, Space, TOLERANCE, UNDERFLOW};

/// How far the bounds of a score lie from it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Caution {
    None,
    /// About two standard deviations.
    Likely,
    Certain,
}

#[derive(Clone, Copy)]
struct Sixteen {
    step: [f32; COLUMNS],
    /// Infinite where there is no column.
    bias: [f32; COLUMNS],
    error: [f32; COLUMNS],
    /// The error, less what a visitor's [`ZERO`] adds to the dot product.
    offset: [f32; COLUMNS],
}

#[derive(Clone, Copy, Default)]
struct Visitor {
    bias: f32,
    /// The step times the weight.
    factor: f32,
    error: f32,
}

pub(crate) struct Panel {
    space: Space,
    caution: Caution,
    origin: Vec<f32>,
    /// At least the length of any row, which inner products need.
    reach: f32,
    len: usize,
    steps: Vec<Step>,
    sixteens: Vec<Sixteen>,
}

impl Panel {
    /// About what a row takes.
    pub fn bytes_each(space: Space) -> usize {
        (space.width() + size_of::<Sixteen>() / COLUMNS) * 17 / 16
    }

    pub fn new(space: Space, rows: &[f32], origin: Vec<f32>, caution: Caution) -> Self {
        let len = rows.len() / space.width();
        let empty = Sixteen { step: [0.0; _], bias: [f32::INFINITY; _], error: [0.0; _], offset: [0.0; _] };
        let sixteens = vec![empty; len.div_ceil(COLUMNS)];
        let steps = vec![Step([[[0; 4]; _]; 2]); sixteens.len() * space.dimensions.div_ceil(DEPTH)];
        let mut panel = Self { space, caution, origin, reach: 0.0, len, steps, sixteens };
        run(space.simd, Fill { panel: &mut panel, rows });
        panel
    }

    pub fn len(&self) -> usize {
        self.len
    }

    fn depth(&self) -> usize {
        self.space.dimensions.div_ceil(DEPTH)
    }

    /// One side's part of the error of a dot product.
    #[inline(always)]
    fn error(&self, rounded: Rounded) -> f32 {
        let dimensions = self.space.dimensions as f32;
        match self.caution {
            Caution::None => 0.0,
            Caution::Likely => rounded.likely_error(),
            // No component is off by more than a half.
            Caution::Certain => {
                rounded.square.sqrt() / rounded.step * dimensions.sqrt() * 0.51 + dimensions / 4.0
            }
        }
    }

    /// Adds to each visitor's shortlist the columns, from about `skipped` on, that may beat its limit. A visitor is an
    /// index into both `rows` and `shortlists`. The columns' ids count from `first_id`.
    pub fn shortlist(
        &self,
        rows: &[f32],
        visitors: &[u32],
        (first_id, skipped): (u32, usize),
        shortlists: &mut [Shortlist],
    ) {
        let sink = Select { first_id, shortlists };
        run(self.space.simd, Score { panel: self, rows, visitors, skipped, sink });
    }

    /// The score of each of `rows` with every column, a row after another. Returns how many scores each has, of which
    /// the last few are infinite.
    pub fn score_all(&self, rows: &[f32], scores: &mut Vec<f32>) -> usize {
        let visitors: Vec<u32> = (0..(rows.len() / self.space.width()) as u32).collect();
        let stride = self.sixteens.len() * COLUMNS;
        scores.resize(visitors.len() * stride, 0.0);
        run(
            self.space.simd,
            Score { panel: self, rows, visitors: &visitors, skipped: 0, sink: Keep { stride, scores } },
        );
        stride
    }

    /// `zeros` is a row of them.
    #[inline(always)]
    fn admit(&self, row: &[f32], zeros: &[f32], code: &mut [u8]) -> Visitor {
        if self.space.geometry != Geometry::InnerProduct {
            let rounded = round(row, &self.origin, code);
            return Visitor { bias: rounded.square, factor: 2.0 * rounded.step, error: self.error(rounded) };
        }
        let rounded = round(row, zeros, code);
        // The products with the origin may cancel. That is rare enough for the likely bounds to ignore.
        let lost = if self.caution == Caution::Certain {
            rounded.square.sqrt() * self.reach * TOLERANCE
        } else {
            0.0
        };
        Visitor {
            bias: -sum(row, &self.origin, |a, b| a * b) - lost,
            factor: rounded.step,
            error: self.error(rounded),
        }
    }
}

struct Fill<'a> {
    panel: &'a mut Panel,
    rows: &'a [f32],
}

impl Task for Fill<'_> {
    type Output = ();

    #[inline(always)]
    fn run<K: Kernel>(self, _: K) {
        let Self { panel, rows } = self;
        let (depth, mut code, mut longest) = (panel.depth(), vec![0; panel.space.width()], 0.0f32);
        for (column, row) in rows.chunks_exact(code.len()).enumerate() {
            let (rounded, lane) = (round(row, &panel.origin, &mut code), column % COLUMNS);
            put_column(&mut panel.steps[column / COLUMNS * depth..][..depth], lane, code.as_chunks().0);
            let error = panel.error(rounded);
            let sixteen = &mut panel.sixteens[column / COLUMNS];
            sixteen.bias[lane] =
                if panel.space.geometry == Geometry::InnerProduct { 0.0 } else { rounded.square };
            (sixteen.step[lane], sixteen.error[lane]) = (rounded.step, error);
            sixteen.offset[lane] = error - (total(&code) * i32::from(ZERO)) as f32;
            longest = longest.max(rounded.square);
        }
        panel.reach = longest.sqrt() + sum(&panel.origin, &panel.origin, |a, b| a * b).sqrt();
    }
}

/// Takes the lower bounds of one visitor's scores with sixteen columns.
trait Sink {
    fn take(
        &mut self,
        kernel: impl Kernel,
        visitor: (u32, &Visitor),
        columns: (usize, &Sixteen),
        lower: &[f32; COLUMNS],
    );
}

struct Select<'a> {
    first_id: u32,
    shortlists: &'a mut [Shortlist],
}

impl Sink for Select<'_> {
    #[inline(always)]
    fn take(
        &mut self,
        kernel: impl Kernel,
        (row, visitor): (u32, &Visitor),
        (first, sixteen): (usize, &Sixteen),
        lower: &[f32; COLUMNS],
    ) {
        let shortlist = &mut self.shortlists[row as usize];
        let mut near = kernel.below(lower, shortlist.limit);
        while near != 0 {
            let lane = near.trailing_zeros() as usize % COLUMNS;
            let spread = 2.0 * visitor.factor * sixteen.step[lane] * (visitor.error + sixteen.error[lane]);
            let (lower, id) = (lower[lane], self.first_id + (first + lane) as u32);
            shortlist.found.push(Candidate { lower, upper: lower + spread + UNDERFLOW, id });
            near &= near - 1;
        }
    }
}

struct Keep<'a> {
    stride: usize,
    scores: &'a mut [f32],
}

impl Sink for Keep<'_> {
    #[inline(always)]
    fn take(
        &mut self,
        _: impl Kernel,
        (row, _): (u32, &Visitor),
        (first, _): (usize, &Sixteen),
        lower: &[f32; COLUMNS],
    ) {
        self.scores[row as usize * self.stride + first..][..COLUMNS].copy_from_slice(lower);
    }
}

struct Score<'a, S> {
    panel: &'a Panel,
    rows: &'a [f32],
    visitors: &'a [u32],
    skipped: usize,
    sink: S,
}

impl<S: Sink> Task for Score<'_, S> {
    type Output = ();

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) {
        let Self { panel, rows, visitors, skipped, mut sink } = self;
        let (width, depth) = (panel.space.width(), panel.depth());
        let zeros = vec![0.0; if panel.space.geometry == Geometry::InnerProduct { width } else { 0 }];
        let mut codes = vec![0; ROWS * width];
        for four in visitors.chunks(ROWS) {
            let mut admitted = [Visitor::default(); ROWS];
            for ((&row, visitor), code) in four.iter().zip(&mut admitted).zip(codes.chunks_exact_mut(width)) {
                *visitor = panel.admit(&rows[row as usize * width..][..width], &zeros, code);
            }
            let codes = std::array::from_fn(|at| codes[at * width..][..width].as_chunks().0);
            for (number, sixteen) in panel.sixteens.iter().enumerate().skip(skipped / COLUMNS) {
                let dots = kernel.dots(codes, &panel.steps[number * depth..][..depth]);
                for ((&row, visitor), dots) in four.iter().zip(&admitted).zip(&dots) {
                    let mut lower = [0.0; COLUMNS];
                    for lane in 0..COLUMNS {
                        let most = dots[lane] as f32 + sixteen.offset[lane] + visitor.error;
                        lower[lane] =
                            visitor.bias + sixteen.bias[lane] - visitor.factor * sixteen.step[lane] * most;
                    }
                    sink.take(kernel, (row, visitor), (number * COLUMNS, sixteen), &lower);
                }
            }
        }
    }
}
