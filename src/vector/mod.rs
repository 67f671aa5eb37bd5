//! Element types, metrics, SIMD kernels and compressed codes. Knows nothing of graphs or files.

mod blocks;
mod codes;
mod encoding;
mod kernels;
mod kinds;
mod masks;
mod measure;
mod order;
mod simd;
mod sparse;
mod value;

pub(crate) use blocks::{Candidate, Caution, Circle, CodedRows, PairRoom, Panel, Shortlist, Space};
pub(crate) use codes::{Checked, CodedQuery, Coder, Codes, Estimate, StoredCodes, UNIT};
pub(crate) use encoding::{MAX_BYTES, decode, encode};
pub use kinds::{Element, Metric};
pub(crate) use masks::{MASK_BITS, keep_if, mask_of, ones};
pub(crate) use measure::{CustomMetric, Measure};
pub(crate) use order::{from_ordered, ordered};
pub(crate) use simd::{Simd, lookahead, prefetch, prefetch_bytes};
pub(crate) use sparse::sparse_members;
pub use value::Vector;
