//! Changing a database.

use std::sync::{Arc, Mutex};

use knndb::{Error, Filter, Key, OwnedTransaction};
use pyo3::prelude::*;

use crate::arrays::{Arrays, ItemParts, Object, item_parts, key_from, keys_from, kind_of};
use crate::call::{self, Callback};
use crate::connection::Connection;
use crate::failure::{Failure, Outcome, invalid};
use crate::lease::{Held, Lease, Revocable, lock};
use crate::settings::{Payloads, payload_at};

#[pyclass(frozen, module = "knndb._native")]
pub struct Transaction {
    connection: Arc<Connection>,
    callback: Callback,
    state: Mutex<State>,
}

struct State {
    lease: Arc<Lease<OwnedTransaction>>,
    has_added: bool,
    /// Each field, and whether its index was made or dropped. They are repeated if the kind of key changes.
    index_changes: Vec<(String, bool)>,
}

impl Transaction {
    pub fn begin(py: Python<'_>, connection: Arc<Connection>, callback: Callback) -> PyResult<Self> {
        let state = State { lease: connection.begin_write(py)?, has_added: false, index_changes: Vec::new() };
        Ok(Self { connection, callback, state: Mutex::new(state) })
    }

    fn lease(&self) -> Arc<Lease<OwnedTransaction>> {
        lock(&self.state).lease.clone()
    }

    fn callback(&self, py: Python<'_>) -> Callback {
        self.callback.as_ref().map(|callback| callback.clone_ref(py))
    }

    fn change<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Held<OwnedTransaction>) -> Outcome<T> + Send,
    ) -> PyResult<T> {
        self.lease().lend(py, |held| {
            call::run_with(py, self.callback(py), || work(held.as_mut().expect("a lent value is there")))
        })
    }

    /// Whether `key` is of the other kind, in a database that can still take that kind.
    fn would_settle(&self, py: Python<'_>, key: &Key) -> PyResult<bool> {
        if !self.connection.is_unsettled() || lock(&self.state).has_added {
            return Ok(false);
        }
        self.change(
            py,
            |held| Ok(held.database.is_empty() && held.database.schema().key_kind != kind_of(key)),
        )
    }

    /// Makes the database take keys such as `key`, or fails with nothing changed.
    fn admit(&self, py: Python<'_>, key: &Key) -> PyResult<()> {
        while self.would_settle(py, key)? {
            self.connection.change_key_kind(py, kind_of(key))?;
            let lease = self.connection.begin_write(py)?;
            lock(&self.state).lease = lease;
            let changes = std::mem::take(&mut lock(&self.state).index_changes);
            for (field, is_wanted) in changes {
                self.set_index(py, field, is_wanted)?;
            }
        }
        let kind = self.connection.database(py)?.schema().key_kind;
        if kind != kind_of(key) {
            return Err(invalid(py, &format!("invalid key: the database has {kind} keys, found {key:#}")));
        }
        Ok(())
    }

    /// A batch cannot be taken back by itself, so one that fails half-way ends the transaction.
    fn whole_or_ended<T>(&self, py: Python<'_>, outcome: PyResult<T>) -> PyResult<T> {
        if outcome.is_err() {
            self.rollback(py)?;
        }
        outcome
    }
}

#[pymethods]
impl Transaction {
    /// Errors count the rows from `first_row`.
    fn add(
        &self,
        py: Python<'_>,
        keys: &Object<'_>,
        vectors: &Object<'_>,
        payloads: Payloads,
        first_row: usize,
    ) -> PyResult<()> {
        let (keys, arrays) = (keys_from(keys)?, Arrays::borrow(vectors)?);
        let (rows, Some(first)) = (arrays.rows()?, keys.first()) else { return Ok(()) };
        self.admit(py, first)?;
        lock(&self.state).has_added = true;
        let added = self.change(py, |Held { value: transaction, .. }| {
            for (row, key) in keys.into_iter().enumerate() {
                let inserted = match payload_at(&payloads, row) {
                    Some(payload) => transaction.insert_with_payload(key, rows.get(row), payload),
                    None => transaction.insert(key, rows.get(row)),
                };
                inserted.map_err(|error| Failure::in_row(first_row + row, error))?;
                call::pulse()?;
            }
            Ok(())
        });
        self.whole_or_ended(py, added)
    }

    /// Makes the database take keys such as `key`, as adding one would.
    fn prepare_for(&self, py: Python<'_>, key: &Object<'_>) -> PyResult<()> {
        self.admit(py, &key_from(key)?)
    }

    fn remove(&self, py: Python<'_>, keys: &Object<'_>) -> PyResult<u64> {
        let keys = keys_from(keys)?;
        let Some(first) = keys.first() else { return self.change(py, |_| Ok(0)) };
        if self.would_settle(py, first)? {
            return Ok(0);
        }
        self.admit(py, first)?;
        let removed = self.change(py, |held| {
            let mut count = 0;
            for key in keys {
                count += u64::from(held.value.remove(key)?);
                call::pulse()?;
            }
            Ok(count)
        });
        self.whole_or_ended(py, removed)
    }

    fn remove_matching(&self, py: Python<'_>, filter: &str) -> PyResult<u64> {
        let filter = call::run(py, || Ok(Filter::parse(filter)?))?;
        self.whole_or_ended(py, self.change(py, |held| Ok(held.value.remove_matching(&filter)?)))
    }

    fn set_payload(&self, py: Python<'_>, key: &Object<'_>, payload: Option<&[u8]>) -> PyResult<()> {
        let key = key_from(key)?;
        if self.would_settle(py, &key)? {
            return Err(Failure::from(Error::KeyNotFound(key)).into_exception(py));
        }
        self.change(py, |held| Ok(held.value.set_payload(key, payload)?))
    }

    /// Makes or drops an index. Returns whether that changes anything.
    fn set_index(&self, py: Python<'_>, field: String, is_wanted: bool) -> PyResult<bool> {
        let has_changed = self.change(py, |held| {
            Ok(if is_wanted { held.value.create_index(&field)? } else { held.value.drop_index(&field)? })
        })?;
        lock(&self.state).index_changes.push((field, is_wanted));
        Ok(has_changed)
    }

    fn get<'py>(&self, py: Python<'py>, key: &Object<'_>) -> PyResult<Option<ItemParts<'py>>> {
        let key = key_from(key)?;
        if self.would_settle(py, &key)? {
            return Ok(None);
        }
        Ok(self.change(py, |held| Ok(held.value.get(key)?))?.map(|item| item_parts(py, &item)))
    }

    fn commit(&self, py: Python<'_>) -> PyResult<()> {
        self.lease().lend(py, |held| {
            let Held { value: transaction, database } = held.take().expect("a lent value is there");
            let committed = call::run_with(py, self.callback(py), || Ok(transaction.commit()?));
            // This may be the last handle, and then it closes the database.
            call::discard(py, database)?;
            committed
        })?;
        if lock(&self.state).has_added {
            self.connection.settle();
        }
        Ok(())
    }

    fn rollback(&self, py: Python<'_>) -> PyResult<()> {
        let lease = self.lease();
        call::discard(py, lease.revoke())
    }
}
