//! What a recovery may find.

use std::sync::Arc;

use super::Model;

/// What may be found after a crash: anything from the last acknowledged to the last attempted.
#[derive(Clone)]
pub(crate) struct Allowed {
    /// `None` is no database.
    pub items: Vec<Option<Arc<Model>>>,
    pub snapshots: Vec<Option<Arc<[u8]>>>,
}

impl Default for Allowed {
    fn default() -> Self {
        Self { items: vec![None], snapshots: vec![None] }
    }
}
