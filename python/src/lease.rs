//! What a Python object holds of an open database, and `close` takes back: a view, a transaction or an iterator.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};

use knndb::Database;
use pyo3::prelude::*;

use crate::failure::misuse;

/// The value goes before the handle, so whoever has the last handle knows that nothing else is left.
pub struct Held<T> {
    pub value: T,
    pub database: Arc<Database>,
}

enum State<T> {
    Ready(Held<T>),
    /// A call has it.
    Lent,
    Ended,
}

pub struct Lease<T> {
    /// Names the value in errors.
    what: &'static str,
    /// With the thread that had it last.
    state: Mutex<(State<T>, ThreadId)>,
}

pub trait Revocable: Send + Sync {
    /// Ends it, unless a call has it. Returns what is left to drop.
    fn revoke(&self) -> Option<Box<dyn Send + '_>>;
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<T: Send> Lease<T> {
    pub fn new(what: &'static str, held: Held<T>) -> Self {
        Self { what, state: Mutex::new((State::Ready(held), thread::current().id())) }
    }

    pub fn has_ended(&self) -> bool {
        matches!(lock(&self.state).0, State::Ended)
    }

    pub fn is_with_this_thread(&self) -> bool {
        !self.has_ended() && lock(&self.state).1 == thread::current().id()
    }

    /// Gives `call` the value for itself. The lease ends if `call` takes it out.
    pub fn lend<R>(
        &self,
        py: Python<'_>,
        call: impl FnOnce(&mut Option<Held<T>>) -> PyResult<R>,
    ) -> PyResult<R> {
        let mut held = self.take(State::Lent);
        if held.is_none() {
            return Err(self.refusal(py));
        }
        let outcome = call(&mut held);
        lock(&self.state).0 = held.map_or(State::Ended, State::Ready);
        outcome
    }

    /// A copy for one call, so that many threads can use the value at once.
    pub fn share(&self, py: Python<'_>) -> PyResult<Held<T>>
    where
        T: Clone,
    {
        if let State::Ready(Held { value, database }) = &lock(&self.state).0 {
            return Ok(Held { value: value.clone(), database: database.clone() });
        }
        Err(self.refusal(py))
    }

    /// Changes nothing unless the value is there.
    fn take(&self, next: State<T>) -> Option<Held<T>> {
        let mut state = lock(&self.state);
        match std::mem::replace(&mut *state, (next, thread::current().id())) {
            (State::Ready(held), _) => Some(held),
            other => {
                *state = other;
                None
            }
        }
    }

    fn refusal(&self, py: Python<'_>) -> PyErr {
        let why = if self.has_ended() {
            "has ended, or its database was closed"
        } else {
            "is busy with another call"
        };
        misuse(py, &format!("the {} {why}", self.what))
    }
}

impl<T: Send> Revocable for Lease<T> {
    fn revoke(&self) -> Option<Box<dyn Send + '_>> {
        Some(Box::new(self.take(State::Ended)?))
    }
}
