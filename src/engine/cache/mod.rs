//! What is kept in memory, so that a search need not read the files? Imports `state`.

mod column;
mod directory;
mod field_cache;
mod postings;
mod rows;
mod search_cache;
mod stored_rows;
mod twins;
mod vectors;
mod version;

pub(crate) use column::{Column, Held, Member};
pub(crate) use field_cache::{FieldCache, Touched};
pub(crate) use search_cache::{CacheReader, SearchCache};
pub(crate) use stored_rows::{EdgeRow, StoredRow};
pub(crate) use vectors::{VectorCache, VectorProbe};
pub(crate) use version::Version;
