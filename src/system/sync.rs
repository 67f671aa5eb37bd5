//! Locks between threads, and time limits for waiting.
//!
//! They are the standard library's, which keep no state outside themselves, so new ones work in a forked
//! child. Poisoning is ignored: a panic in an application's metric or filter must not wedge the database.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{self, Condvar, MutexGuard, PoisonError, RwLockReadGuard, RwLockWriteGuard, TryLockError};
use std::time::{Duration, Instant};

#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(sync::Mutex<T>);

impl<T> Mutex<T> {
    pub const fn new(value: T) -> Self {
        Self(sync::Mutex::new(value))
    }

    pub fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        match self.0.try_lock() {
            Ok(guard) => Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => None,
        }
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A writer that takes this lock again and again lets the waiting readers in between.
pub(crate) struct RwLock<T> {
    lock: sync::RwLock<T>,
    waiting_readers: AtomicUsize,
}

impl<T> RwLock<T> {
    pub fn new(value: T) -> Self {
        Self { lock: sync::RwLock::new(value), waiting_readers: AtomicUsize::new(0) }
    }

    #[inline]
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        match self.lock.try_read() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => self.wait_to_read(),
        }
    }

    #[cold]
    fn wait_to_read(&self) -> RwLockReadGuard<'_, T> {
        self.waiting_readers.fetch_add(1, Relaxed);
        let guard = self.lock.read().unwrap_or_else(PoisonError::into_inner);
        self.waiting_readers.fetch_sub(1, Relaxed);
        guard
    }

    pub fn write(&self) -> RwLockWriteGuard<'_, T> {
        while self.waiting_readers.load(Relaxed) > 0 {
            std::thread::yield_now();
        }
        self.lock.write().unwrap_or_else(PoisonError::into_inner)
    }
}

/// When a wait ends, if ever.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Deadline(Option<Instant>);

impl Deadline {
    pub const NEVER: Self = Self(None);

    pub fn after(wait: Duration) -> Self {
        Self(Instant::now().checked_add(wait))
    }

    pub fn left(self) -> Duration {
        self.0.map_or(Duration::MAX, |end| end.saturating_duration_since(Instant::now()))
    }

    pub fn has_passed(self) -> bool {
        self.left().is_zero()
    }
}

/// Tells waiting threads that what a [`Mutex`] guards has changed.
#[derive(Default)]
pub(crate) struct Signal(Condvar);

impl Signal {
    pub fn raise(&self) {
        self.0.notify_all();
    }

    /// May return early for no reason.
    pub fn wait<'a, T>(&self, guard: MutexGuard<'a, T>, deadline: Deadline) -> MutexGuard<'a, T> {
        match deadline {
            Deadline::NEVER => self.0.wait(guard).unwrap_or_else(PoisonError::into_inner),
            _ => self.0.wait_timeout(guard, deadline.left()).unwrap_or_else(PoisonError::into_inner).0,
        }
    }

    pub fn wait_while<'a, T>(
        &self,
        mut guard: MutexGuard<'a, T>,
        deadline: Deadline,
        condition: impl Fn(&T) -> bool,
    ) -> MutexGuard<'a, T> {
        while condition(&guard) && !deadline.has_passed() {
            guard = self.wait(guard, deadline);
        }
        guard
    }
}
