//! Element types, metrics, SIMD kernels and compressed codes. Knows nothing of graphs or files.

mod blocks;
mod codes;
mod encoding;
mod kernels;
mod kinds;
mod measure;
mod simd;
mod sparse;
mod value;

pub(crate) use blocks::{Candidate, Caution, Panel, Shortlist, Space};
pub(crate) use codes::{CodedQuery, Codes, Estimate};
pub(crate) use encoding::{MAX_BYTES, decode, encode};
pub use kinds::{Element, Metric};
pub(crate) use measure::{CustomMetric, Measure};
pub(crate) use simd::{Simd, prefetch, prefetch_bytes};
pub(crate) use sparse::sparse_members;
pub use value::Vector;
