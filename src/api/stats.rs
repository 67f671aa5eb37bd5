//! Figures for an operator.

use std::sync::atomic::Ordering::Relaxed;

use crate::Result;
use crate::engine::session::Engine;
use crate::store::FORMAT_VERSION;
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
    /// The bytes of removed and replaced vectors, which compaction would return. It also packs the
    /// tables, so it usually returns more.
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
}

impl Stats {
    pub(crate) fn of(engine: &Engine) -> Result<Self> {
        let (config, version) = (&engine.config, engine.version());
        let state = version.image.state();
        Ok(Self {
            items: state.items,
            distinct_vectors: state.levels.nodes(0) as u64,
            format_version: FORMAT_VERSION,
            files: engine.directory.files()?,
            reclaimable_bytes: state.dead_bytes,
            log_backlog_bytes: version.image.logs().map(|log| log.bytes() as u64).sum(),
            memory_bytes: (version.memory(config)
                + engine.graph_memory.load(Relaxed)
                + config.budget.tables()) as u64,
            distance_computations: config.distance_computations.load(Relaxed),
            recovered_commits: engine.recovery.commits,
            dropped_log_tail: engine.recovery.dropped_tail,
            simd: Simd::detect().name(),
        })
    }
}
