//! Element types, metrics, SIMD kernels and compressed codes. Knows nothing of graphs or files.

mod codes;
mod encoding;
mod kernels;
mod kinds;
mod measure;
mod simd;
mod value;

pub(crate) use codes::{CodedQuery, Codes, Estimate};
pub(crate) use encoding::{MAX_BYTES, decode, encode};
pub use kinds::{Element, Metric};
pub(crate) use measure::{CustomMetric, Measure};
pub(crate) use simd::{Simd, prefetch, prefetch_bytes};
pub use value::Vector;
