//! One open database, which all its Python objects share and any of them can outlive.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};

use knndb::{Database, Error, KeyKind, OwnedTransaction};
use pyo3::prelude::*;

use crate::call;
use crate::failure::{Failure, misuse};
use crate::lease::{Held, Lease, Revocable, lock};
use crate::remake::Origin;

enum State {
    Open(Arc<Database>),
    /// It is being made anew with the other kind of key.
    Changing,
    Closed,
}

pub struct Connection {
    state: Mutex<State>,
    leases: Mutex<Vec<Weak<dyn Revocable>>>,
    /// The latest transaction to begin.
    writer: Mutex<Weak<Lease<OwnedTransaction>>>,
    /// Whether the first item may still choose the kind of key.
    is_unsettled: AtomicBool,
    origin: Origin,
    process: u32,
}

impl Connection {
    pub fn new(database: Database, origin: Origin, is_unsettled: bool) -> Self {
        Self {
            state: Mutex::new(State::Open(Arc::new(database))),
            leases: Mutex::default(),
            writer: Mutex::default(),
            is_unsettled: is_unsettled.into(),
            origin,
            process: std::process::id(),
        }
    }

    /// The handle for one call.
    pub fn database(&self, py: Python<'_>) -> PyResult<Arc<Database>> {
        loop {
            match &*lock(&self.state) {
                State::Open(database) => return Ok(database.clone()),
                State::Changing if self.can_wait() => {}
                _ => break,
            }
            call::pause(py)?;
        }
        Err(misuse(py, "the database is closed"))
    }

    pub fn is_closed(&self) -> bool {
        matches!(*lock(&self.state), State::Closed)
    }

    /// Registers `held`, so that closing can take it back. Drops it if closing has begun since it was made.
    pub fn lease<T: Send + 'static>(&self, what: &'static str, held: Held<T>) -> Option<Arc<Lease<T>>> {
        if !matches!(&*lock(&self.state), State::Open(database) if Arc::ptr_eq(database, &held.database)) {
            return None;
        }
        let (lease, mut leases) = (Arc::new(Lease::new(what, held)), lock(&self.leases));
        if leases.len() == leases.capacity() {
            leases.retain(|lease| lease.strong_count() > 0);
        }
        leases.push(Arc::<Lease<T>>::downgrade(&lease));
        Some(lease)
    }

    /// Waits for the writer's turn, and looks for signals meanwhile.
    pub fn begin_write(&self, py: Python<'_>) -> PyResult<Arc<Lease<OwnedTransaction>>> {
        self.require_no_transaction(py)?;
        loop {
            let database = self.database(py)?;
            let begun = call::run(py, || match database.begin_write_timeout(call::PULSE) {
                Ok(transaction) => Ok(Some(transaction.into_owned())),
                Err(Error::Busy) => Ok(None),
                Err(error) => Err(error.into()),
            })?;
            if let Some(lease) = begun.and_then(|value| self.lease("transaction", Held { value, database })) {
                *lock(&self.writer) = Arc::downgrade(&lease);
                return Ok(lease);
            }
            py.check_signals()?;
        }
    }

    /// The library cannot tell which thread has an owned transaction, and would wait for it for ever.
    pub fn require_no_transaction(&self, py: Python<'_>) -> PyResult<()> {
        let writer = lock(&self.writer).upgrade();
        if !writer.is_some_and(|writer| writer.is_with_this_thread()) {
            return Ok(());
        }
        if self.process != std::process::id() {
            return Err(Failure::from(Error::Forked).into_exception(py));
        }
        Err(misuse(py, "this thread's own transaction is open: write through it, or end it first"))
    }

    pub fn is_unsettled(&self) -> bool {
        self.is_unsettled.load(Relaxed)
    }

    pub fn settle(&self) {
        self.is_unsettled.store(false, Relaxed);
    }

    /// The database must be empty, and the caller must have the writer's turn. Its transaction ends.
    pub fn change_key_kind(&self, py: Python<'_>, kind: KeyKind) -> PyResult<()> {
        if !self.can_wait() {
            return Err(misuse(py, "the kind of key cannot be settled here: give key_kind to open"));
        }
        let database = self.database(py)?;
        *lock(&self.state) = State::Changing;
        if let Err(interrupted) = self.drain(py, &database) {
            *lock(&self.state) = State::Open(database);
            return Err(interrupted);
        }
        let (database, outcome) = self.origin.remake(py, Arc::unwrap_or_clone(database), kind);
        *lock(&self.state) = database.map_or(State::Closed, |database| State::Open(Arc::new(database)));
        outcome
    }

    /// Ends every view, iterator and transaction, waits for the calls of other threads, and frees the lock.
    pub fn close(&self, py: Python<'_>) -> PyResult<()> {
        while matches!(*lock(&self.state), State::Changing) && self.can_wait() {
            call::pause(py)?;
        }
        let State::Open(database) = std::mem::replace(&mut *lock(&self.state), State::Closed) else {
            return Ok(());
        };
        self.drain(py, &database)?;
        call::run(py, || Ok(Arc::into_inner(database).map_or(Ok(()), Database::close)?))
    }

    /// Leaves `database` as the only handle, unless this thread cannot wait.
    fn drain(&self, py: Python<'_>, database: &Arc<Database>) -> PyResult<()> {
        loop {
            let leases: Vec<_> = lock(&self.leases).iter().filter_map(Weak::upgrade).collect();
            let revoked: Vec<_> = leases.iter().filter_map(|lease| lease.revoke()).collect();
            call::discard(py, revoked)?;
            if Arc::strong_count(database) == 1 || !self.can_wait() {
                return Ok(());
            }
            call::pause(py)?;
        }
    }

    /// A callback would wait for its own call, and a forked child for threads that it does not have.
    fn can_wait(&self) -> bool {
        !call::is_nested() && self.process == std::process::id()
    }
}
