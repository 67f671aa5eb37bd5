//! Running one piece of work on several threads, with results that do not depend on how many.
//!
//! Work that takes only microseconds should size its vectors once. A small block may have come from
//! another thread's heap, and growing it then takes that heap's lock, on which one of the two sleeps.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::Result;

/// Waking a thread takes as long as a whole step of an insertion, so a thread waits this long before it sleeps.
const PATIENCE: Duration = Duration::from_millis(2);

fn stay_awake_until(is_over: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_over() && start.elapsed() < PATIENCE {
        std::thread::yield_now();
    }
}

/// The calling thread and a pool of helpers, started on first use.
pub(crate) struct Workers {
    threads: usize,
    helpers: OnceLock<Option<ThreadPool>>,
    /// How often the helpers have been given work.
    rounds: Arc<AtomicUsize>,
}

impl Workers {
    pub fn new(threads: usize) -> Self {
        Self { threads, helpers: OnceLock::new(), rounds: Arc::default() }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Runs `work` on every state, all at once if `parallel` and threads can be had.
    pub fn each<S: Send, R: Send>(
        &self,
        parallel: bool,
        states: impl IntoIterator<Item = S>,
        work: impl Fn(S) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        let start = || {
            let builder = ThreadPoolBuilder::new().num_threads(self.threads - 1);
            builder.thread_name(|_| "knndb-worker".into()).build().ok()
        };
        let helpers =
            if parallel && self.threads > 1 { self.helpers.get_or_init(start).as_ref() } else { None };
        let Some(helpers) = helpers else {
            return states.into_iter().map(work).collect();
        };
        let states: Vec<S> = states.into_iter().collect();
        let mut results: Vec<_> = states.iter().map(|_| None).collect();
        let (round, finished) = (self.rounds.load(Relaxed), AtomicUsize::new(0));
        helpers.in_place_scope(|scope| {
            let mut jobs = states.into_iter().zip(&mut results);
            let own = jobs.next();
            let spawned = jobs.len();
            for (state, result) in jobs {
                scope.spawn(|_| {
                    *result = Some(work(state));
                    finished.fetch_add(1, Relaxed);
                    let rounds = self.rounds.clone();
                    rayon::spawn(move || stay_awake_until(|| rounds.load(Relaxed) > round + 1));
                });
            }
            self.rounds.fetch_add(1, Relaxed);
            if let Some((state, result)) = own {
                *result = Some(work(state));
            }
            stay_awake_until(|| finished.load(Relaxed) == spawned);
        });
        results.into_iter().flatten().collect()
    }

    /// Maps `items` in order. Each thread has one of `scratches` to itself.
    pub fn map<S: Send, T: Sync, R: Send>(
        &self,
        scratches: &mut [S],
        items: &[T],
        work: impl Fn(&mut S, &T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        self.map_beside(|| Ok(()), scratches, items, work)
    }

    /// As [`map`](Self::map), but the calling thread does `errand` before it joins the others. An error
    /// from the errand is returned before any other.
    pub fn map_beside<S: Send, T: Sync, R: Send>(
        &self,
        errand: impl FnOnce() -> Result<()> + Send,
        scratches: &mut [S],
        items: &[T],
        work: impl Fn(&mut S, &T) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        if items.len() < 2 || scratches.len() < 2 {
            errand()?;
            return items.iter().map(|item| work(&mut scratches[0], item)).collect();
        }
        let (next, mut errand) = (AtomicUsize::new(0), Some(errand));
        let states = scratches.iter_mut().take(items.len()).map(|scratch| (errand.take(), scratch));
        let shares = self.each(true, states, |(errand, scratch)| {
            errand.map_or(Ok(()), |errand| errand())?;
            let mut share = Vec::with_capacity(items.len());
            loop {
                let index = next.fetch_add(1, Relaxed);
                let Some(item) = items.get(index) else { return Ok(share) };
                share.push((index, work(scratch, item)));
            }
        })?;
        let mut results: Vec<_> = shares.into_iter().flatten().collect();
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Error;

    /// The errand may have failed to write, which must stop the database whatever else went wrong.
    #[test]
    fn the_calling_thread_does_the_errand_and_its_error_comes_first() {
        let (items, caller) = (Vec::from_iter(0..50), std::thread::current().id());
        for threads in [1, 3] {
            let (workers, scratches, mut runs) = (Workers::new(threads), &mut vec![(); threads], Vec::new());
            let errand = || {
                runs.push(std::thread::current().id());
                Ok(())
            };
            let doubled = workers.map_beside(errand, scratches, &items, |(), item| Ok(2 * item));
            assert!(doubled.unwrap().into_iter().eq((0..100).step_by(2)));
            assert_eq!(runs, [caller]);

            let failed: Result<Vec<()>> = workers.map_beside(
                || Err(Error::ReadOnly),
                scratches,
                &items,
                |(), _| Err(Error::Misuse("")),
            );
            assert!(matches!(failed, Err(Error::ReadOnly)));
        }
    }
}
