//! How a code, and a query for codes, lie in memory.

use crate::vector::{Element, Metric, lookahead};

pub(super) const LINE_WORDS: usize = 16;

/// A code's scale. The first word, the step, doubles as the state: a real step is positive.
pub(super) const SCALE_WORDS: usize = 3;
/// In an array of scales, none may reach into a second cache line, which a prefetch would miss.
pub(super) const SCALE_STRIDE: usize = SCALE_WORDS.next_power_of_two();

/// Vectors this short fit a cache line as they are.
pub(super) const MIN_DIMENSIONS: usize = 17;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Geometry {
    L2,
    /// Half the squared Euclidean distance between unit vectors.
    Cosine,
    InnerProduct,
}

/// The form that a database's codes take.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub element: Element,
    pub geometry: Geometry,
    pub dimensions: usize,
    /// Two components share a byte: component `i` and component `i + bytes`.
    pub nibbles: bool,
    pub bytes: usize,
    /// Cache lines for one code.
    pub lines: usize,
    pub lookahead: usize,
}

impl Shape {
    pub fn new(element: Element, metric: &Metric, dimensions: usize) -> Option<Self> {
        let geometry = match metric {
            Metric::L2 => Geometry::L2,
            Metric::Cosine => Geometry::Cosine,
            Metric::InnerProduct => Geometry::InnerProduct,
            _ => return None,
        };
        // Halving a code pays only if it saves a cache line. Inner products cannot be centred, so
        // they need the finer steps.
        let nibbles = dimensions > (LINE_WORDS - SCALE_WORDS) * 4 && geometry != Geometry::InnerProduct;
        let bytes = if nibbles { dimensions.div_ceil(2) } else { dimensions };
        let lines = bytes.div_ceil(LINE_WORDS * 4);
        (dimensions >= MIN_DIMENSIONS).then_some(Self {
            element,
            geometry,
            dimensions,
            nibbles,
            bytes,
            lines,
            lookahead: lookahead(lines),
        })
    }

    pub fn words(&self) -> usize {
        self.lines * LINE_WORDS
    }

    /// Whether the scale fits the padding of the code's last line. If not, scales form an array
    /// of their own.
    pub fn scale_is_inline(&self) -> bool {
        self.bytes.div_ceil(4) + SCALE_WORDS <= self.words()
    }

    pub fn words_with_scale(&self) -> usize {
        self.words() + if self.scale_is_inline() { 0 } else { SCALE_STRIDE }
    }
}

/// A query in the form that scores codes, and room to make one code.
#[derive(Default)]
pub(crate) struct CodedQuery {
    /// Signed bytes laid out as a code's: all low nibbles, then all high ones, each padded with
    /// zeros to whole cache lines.
    pub(super) components: Vec<i8>,
    pub(super) step: f32,
    pub(super) sum: f32,
    pub(super) squared_norm: f32,
    pub(super) floats: Vec<f32>,
    pub(super) code: Vec<u32>,
}
