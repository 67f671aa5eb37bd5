//! Memory that planning and editing use again and again.

use crate::graph::{Edit, Marks, Searcher};
use crate::node::ListId;

/// One thread's working memory.
#[derive(Default)]
pub(super) struct Scratch {
    pub searcher: Searcher,
    pub marks: Marks,
    pub edits: Vec<(ListId, Edit)>,
}
