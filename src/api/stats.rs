//! Figures for an operator.

use std::sync::atomic::Ordering::Relaxed;

use crate::Result;
use crate::engine::session::{Engine, reclaimable_bytes};

use crate::vector::Simd;

/// The state of an open database, from [`Database::stats`](crate::Database::stats).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The number of items.
    pub items: u64,
    /// The nodes of the graph. Items with the same vector share one.
    pub distinct_vectors: u64,
    /// The version of the files' format.
    pub format_version: u32,
    /// The name and the size in bytes of each file.
    pub files: Vec<(String, u64)>,
    /// About how much compaction would return: removed and replaced vectors and payloads, and the tables' unused pages.
    pub reclaimable_bytes: u64,
    /// The bytes of log that no checkpoint has covered yet.
    pub log_backlog_bytes: u64,
    /// The memory that the caches and unwritten changes take, counting the readers' caches as full.
    pub memory_bytes: u64,
    /// The distances, estimated or exact, that this handle has computed.
    pub distance_computations: u64,
    /// The commits that opening found in the log. After a clean close there are none.
    pub recovered_commits: u64,
    /// Whether opening dropped part of a transaction that a crash had interrupted.
    pub dropped_log_tail: bool,
    /// The instructions that the kernels use: `avx512`, `avx2`, `neon` or `portable`.
    pub simd: &'static str,
    /// How many transactions have changed the database. Neither compaction nor reopening sets it back,
    /// and a restored database goes on from its snapshot's.
    pub commit_number: u64,
    /// Why writes have stopped, if they have. Reopening the database allows them again.
    pub stopped: Option<String>,
    /// What last failed in the background, and why, since this handle was opened. Writes may have gone on.
    pub last_background_failure: Option<String>,
    /// This handle's memory budget, or its present part of a shared one.
    pub memory_budget_bytes: u64,
}

impl Stats {
    pub(crate) fn of(engine: &Engine) -> Result<Self> {
        // Trouble must not hide the figures that tell of it.
        let version = engine.latest().unwrap_or_else(|error| {
            engine.note_background_failure("following the writer", &error);
            engine.version()
        });
        let (config, stopped) = (&engine.config, engine.notes.stopped.get().cloned());
        let files = match engine.directory.files() {
            Err(_) if stopped.is_some() => Vec::new(),
            files => files?,
        };
        let state = version.image.state();
        Ok(Self {
            items: state.items,
            distinct_vectors: state.levels.nodes(0) as u64,
            format_version: engine.notes.format_version.load(Relaxed) as u32,
            files,
            reclaimable_bytes: reclaimable_bytes(&version.image),
            log_backlog_bytes: version.image.logs().map(|log| log.bytes() as u64).sum(),
            memory_bytes: (version.memory()
                + engine.notes.graph_memory.load(Relaxed)
                + config.budget.tables()) as u64,
            distance_computations: config.distance_computations.load(Relaxed),
            recovered_commits: engine.recovery.commits,
            dropped_log_tail: engine.recovery.dropped_tail,
            simd: Simd::detect().name(),
            commit_number: state.commits,
            stopped,
            last_background_failure: engine.notes.background_failure.lock().clone(),
            memory_budget_bytes: config.budget.total() as u64,
        })
    }
}
