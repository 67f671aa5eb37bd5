//! Which columns hold the key, the vector and the payload. Text tables, JSON, Parquet and Arrow share these
//! rules. It imports only `base` and `json`.

#[cfg(any(feature = "arrow", feature = "parquet"))]
pub mod cell;
mod column;
mod doubts;
mod find;
mod layout;
pub mod names;
#[cfg(any(feature = "arrow", feature = "parquet"))]
pub mod typed;

pub use column::{Column, Kind, Numbers, Role};
pub use layout::{Account, Layout};
