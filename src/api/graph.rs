//! Reading the whole graph.

use std::fmt;

use super::view::{Reading, View};
use crate::engine::survey::WholeGraph;
use crate::{Edge, Key, Result};

/// The k-NN graph of one commit: a row for each item, in the order of the keys. A row has the item's first
/// [`neighbors`](View::neighbors). It ends after its first error.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let db = knndb::Database::create(folder.path(), knndb::Schema::new(1, knndb::Metric::L2))?;
/// let graph = db.graph(15)?;
/// let keys = graph.keys().to_vec();
/// for (key, edges) in keys.iter().zip(graph) {
///     for edge in edges? {
///         println!("{key} {} {}", keys[edge.row], edge.distance);
///     }
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "rows are read only as they are asked for"]
pub struct Graph<'db> {
    view: View<'db>,
    rows: WholeGraph,
}

impl Graph<'_> {
    /// The key of each row.
    pub fn keys(&self) -> &[Key] {
        self.rows.keys()
    }

    /// The length of every row.
    pub fn width(&self) -> usize {
        self.rows.width
    }
}

impl Iterator for Graph<'_> {
    type Item = Result<Vec<Edge>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.rows.rows_left() == 0 {
            return None;
        }
        let row = self.view.reading().and_then(|read| {
            self.rows.next_row(&read.engine.config, &read.version, &read.engine.resources.workers)
        });
        if row.is_err() {
            self.rows.give_up();
        }
        Some(row)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.rows.rows_left().min(1), Some(self.rows.rows_left()))
    }
}

impl fmt::Debug for Graph<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Graph").field("rows", &self.keys().len()).field("width", &self.width()).finish()
    }
}

impl<'db> View<'db> {
    /// The whole graph, with `k` neighbours an item, or all that the schema keeps or that there are. This is
    /// many times quicker than asking for each item's. It holds every key in memory.
    pub fn graph(&self, k: usize) -> Result<Graph<'db>> {
        let Reading { engine, version } = self.reading()?;
        Ok(Graph { rows: WholeGraph::new(&engine.config, &version, k)?, view: self.clone() })
    }
}
