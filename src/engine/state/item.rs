//! An item as reads return it.

use crate::{Key, Vector};

/// All that a database holds under one key.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Item {
    /// The key.
    pub key: Key,
    /// The vector, in the database's element type.
    pub vector: Vector<'static>,
    /// The payload. An empty one is not the same as none.
    pub payload: Option<Vec<u8>>,
}
