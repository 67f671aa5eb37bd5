//! An embedded vector database that keeps a k-nearest-neighbour graph of its items, current after every
//! insert and removal, and on disk.
//!
//! Describe the data in a [`Schema`], make a [`Database`], and change it in a [`Transaction`]. Then search
//! it, plainly or with a [`Search`], or read an item's [`neighbors`](Database::neighbors) from the graph.
//! [`Options`] has the other ways to open a database, and [`View`] gives several reads one state.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("shop.db");
//! use knndb::{Database, Metric, Schema};
//!
//! let db = Database::create(path, Schema::new(2, Metric::L2))?;
//! let mut tx = db.begin_write()?;
//! tx.insert(17, &[3.0f32, 4.0])?;
//! tx.commit()?;
//! assert_eq!(db.search(&[0.0f32, 0.0], 10)?[0].distance, 5.0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(not(all(unix, target_endian = "little", target_pointer_width = "64")))]
compile_error!("knndb needs a 64-bit, little-endian Unix system");

mod api;
mod engine;
mod error;
mod filter;
mod graph;
mod key;
mod node;
mod progress;
mod schema;
mod store;
mod system;
#[cfg(any(test, feature = "testing", knndb_paper))]
mod testing;
mod vector;

pub use api::{Database, Graph, Items, Options, OwnedTransaction, Stats, Transaction, View};
pub use engine::read::{Hit, Search};
pub use engine::state::Item;
pub use engine::survey::{Edge, Recall};
pub use engine::upkeep::{Problem, Report};
pub use error::{Error, Result};
pub use filter::{Field, Filter, Scalar};
pub use key::{Key, KeyKind};
pub use progress::{Progress, Task};
pub use schema::Schema;
#[cfg(knndb_paper)]
pub use testing::PaperRule;
#[cfg(all(fuzzing, feature = "testing"))]
pub use testing::fuzzing;
#[cfg(any(test, feature = "testing"))]
pub use testing::{Fault, Moment, SimulatedDisk};
pub use vector::{Element, Metric, Vector};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

pub(crate) fn knob(name: &str, default: f32) -> f32 {
    static KNOBS: std::sync::OnceLock<Vec<(String, f32)>> = std::sync::OnceLock::new();
    let all = KNOBS.get_or_init(|| {
        std::env::vars()
            .filter_map(|(k, v)| Some((k.strip_prefix("K_")?.to_string(), v.parse().ok()?)))
            .collect()
    });
    all.iter().find(|(k, _)| k == name).map_or(default, |(_, v)| *v)
}

pub(crate) fn trace(text: String) {
    if knob("TRACE", 0.0) > 0.0 {
        eprintln!("{text}");
    }
}
