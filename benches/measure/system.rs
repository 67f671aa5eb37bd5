//! What the process uses of the machine. These read Linux's `/proc`.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tempfile::TempDir;

use crate::Outcome;

fn field(file: &str, name: &str) -> Outcome<u64> {
    let text = std::fs::read_to_string(file)?;
    let line = text.lines().find_map(|line| line.strip_prefix(name)).ok_or("no such field")?;
    Ok(line.split_whitespace().next().ok_or("no value")?.parse()?)
}

/// All that has been passed to `write` and its kin.
pub fn bytes_written() -> Outcome<u64> {
    field("/proc/self/io", "wchar:")
}

/// Resident memory that no file backs: the heap with the allocator's waste, the caches and the stacks.
pub fn heap_mebibytes() -> Outcome<f64> {
    Ok(field("/proc/self/status", "RssAnon:")? as f64 / 1024.0)
}

/// Runs `work`, and samples the heap every few milliseconds meanwhile.
pub fn with_peak_heap<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<(T, f64)> {
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let sampler = scope.spawn(|| -> Outcome<f64> {
            let mut peak = 0.0f64;
            while !done.load(Relaxed) {
                peak = peak.max(heap_mebibytes()?);
                std::thread::sleep(Duration::from_millis(5));
            }
            Ok(peak)
        });
        let result = work();
        done.store(true, Relaxed);
        Ok((result?, sampler.join().map_err(|_| "the sampler panicked")??))
    })
}

/// A durable copy, beside the original. The tables go first: a checkpoint may be writing them, and
/// their pages come after the root that names them.
pub fn copy_database(path: &Path) -> Outcome<TempDir> {
    let copy = tempfile::tempdir_in(path.parent().ok_or("the database has no parent directory")?)?;
    let mut names = path.read_dir()?.map(|entry| Ok(entry?.file_name())).collect::<Outcome<Vec<_>>>()?;
    names.sort_by_key(|name| !name.to_string_lossy().starts_with("tables"));
    names.iter().try_for_each(|name| std::fs::copy(path.join(name), copy.path().join(name)).map(drop))?;
    names.iter().try_for_each(|name| std::fs::File::open(copy.path().join(name))?.sync_all())?;
    Ok(copy)
}

/// Drops a database's files from the page cache.
pub fn evict(path: &Path) -> Outcome {
    for entry in path.read_dir()? {
        let mut dd = std::process::Command::new("dd");
        dd.args(["iflag=nocache", "count=0", "status=none"]).stdin(std::fs::File::open(entry?.path())?);
        if !dd.status()?.success() {
            return Err("dd could not evict a file".into());
        }
    }
    Ok(())
}

pub fn percentile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(((values.len() as f64 - 1.0) * share) as usize).copied().unwrap_or(f64::NAN)
}
