//! Running one piece of work on several threads, with results that do not depend on how many.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::Result;

/// Waking a thread takes as long as a whole step of an insertion, so a thread waits this long before it sleeps.
const PATIENCE: Duration = Duration::from_micros(500);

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
        if items.len() < 2 || scratches.len() < 2 {
            return items.iter().map(|item| work(&mut scratches[0], item)).collect();
        }
        let next = AtomicUsize::new(0);
        let shares = self.each(true, scratches.iter_mut().take(items.len()), |scratch| {
            let mut share = Vec::new();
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
