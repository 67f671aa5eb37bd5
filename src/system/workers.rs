//! Running one piece of work on several threads, with results that do not depend on how many.
//!
//! Work that takes only microseconds should size its vectors once. A small block may have come from
//! another thread's heap, and growing it then takes that heap's lock, on which one of the two sleeps.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use super::pool::Pool;
use super::sync::Mutex;
use crate::Result;

/// The calling thread and a pool of helpers, started on first use. Clones share the helpers.
#[derive(Clone)]
pub(crate) struct Workers {
    threads: usize,
    helpers: Arc<OnceLock<Pool>>,
}

impl Workers {
    pub fn new(threads: usize) -> Self {
        Self { threads, helpers: Arc::default() }
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Runs `work` on every state, all at once if `parallel` and helpers are free.
    pub fn each<S: Send, R: Send>(
        &self,
        parallel: bool,
        states: impl IntoIterator<Item = S>,
        work: impl Fn(S) -> Result<R> + Sync,
    ) -> Result<Vec<R>> {
        if !parallel || self.threads == 1 {
            return states.into_iter().map(work).collect();
        }
        let parts: Vec<_> = states.into_iter().map(|state| Mutex::new((Some(state), None))).collect();
        if !parts.is_empty() {
            self.helpers.get_or_init(|| Pool::new(self.threads - 1)).run(parts.len(), &|index| {
                let (state, result) = &mut *parts[index].lock();
                *result = state.take().map(&work);
            });
        }
        parts.into_iter().filter_map(|mut part| part.get_mut().1.take()).collect()
    }

    /// Does two things, at once if a helper is free, and otherwise in this order.
    pub fn both<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        let (mut a, mut b) = (None, None);
        let jobs: [Box<dyn FnOnce() + Send>; 2] =
            [Box::new(|| a = Some(first())), Box::new(|| b = Some(second()))];
        let done = self.each(true, jobs, |job| {
            job();
            Ok(())
        });
        done.ok().and(a.zip(b)).expect("both jobs have run, and neither can fail")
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
            if let Some(errand) = errand {
                errand()?;
            }
            let mut share = Vec::with_capacity(items.len().saturating_sub(next.load(Relaxed)));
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

    #[test]
    fn a_caller_does_not_wait_for_a_helper_that_is_busy_with_another() {
        let (workers, gate) = (Workers::new(2), std::sync::Barrier::new(3));
        std::thread::scope(|scope| {
            scope.spawn(|| workers.each(true, 0..2, |_| Ok([gate.wait(), gate.wait()])));
            gate.wait();
            assert_eq!(workers.map(&mut [(); 2], &[1, 2, 3], |(), item| Ok(2 * item)).unwrap(), [2, 4, 6]);
            gate.wait();
        });
    }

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
