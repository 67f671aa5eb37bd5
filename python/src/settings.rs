//! The library's options and schema, from the attributes of their Python twins.

use std::time::Instant;

use knndb::{Error, Options, Schema};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::arrays::{Arrays, Object, keys_from, kind_of};
use crate::call::{self, Callback};
use crate::failure::{Failure, Outcome};

#[derive(Clone, FromPyObject)]
pub struct Settings {
    read_only: bool,
    memory: Option<usize>,
    threads: Option<usize>,
    sync_commits: bool,
    online: bool,
    /// In seconds.
    wait: f64,
}

impl Settings {
    pub fn options(&self) -> Options {
        let mut options = Options::new().read_only(self.read_only).sync_commits(self.sync_commits);
        if let Some(bytes) = self.memory {
            options = options.memory(bytes);
        }
        if let Some(threads) = self.threads {
            options = options.threads(threads);
        }
        options.online(self.online).progress(call::report)
    }

    /// Repeats `attempt` while the database is in use. The library's own waiting would not stop at Ctrl-C.
    pub fn patiently<T: Send>(
        &self,
        py: Python<'_>,
        callback: Callback,
        attempt: impl Fn(Options) -> knndb::Result<T> + Sync,
    ) -> PyResult<T> {
        let start = Instant::now();
        call::run_with(py, callback, || {
            loop {
                match attempt(self.options()) {
                    Err(Error::InUse { .. }) if start.elapsed().as_secs_f64() < self.wait => {
                        std::thread::sleep(call::PULSE / 10);
                        call::pulse()?;
                    }
                    outcome => return Ok(outcome?),
                }
            }
        })
    }
}

/// The fields of `knndb.Schema`. A setting of `None` takes the library's default.
#[derive(FromPyObject, IntoPyObject)]
pub struct SchemaFields {
    dimensions: usize,
    metric: String,
    element: String,
    key_kind: Option<String>,
    neighbors: Option<usize>,
    insert_effort: Option<usize>,
    propagation_depth: Option<usize>,
}

impl SchemaFields {
    pub fn of(schema: &Schema) -> Self {
        Self {
            dimensions: schema.dimensions,
            metric: schema.metric.to_string(),
            element: schema.element.to_string(),
            key_kind: Some(schema.key_kind.to_string()),
            neighbors: Some(schema.neighbors),
            insert_effort: Some(schema.insert_effort),
            propagation_depth: Some(schema.propagation_depth),
        }
    }

    pub fn parse(&self) -> knndb::Result<Schema> {
        let mut schema = Schema::new(self.dimensions, self.metric.parse()?).element(self.element.parse()?);
        if let Some(kind) = &self.key_kind {
            schema.key_kind = kind.parse()?;
        }
        schema.neighbors = self.neighbors.unwrap_or(schema.neighbors);
        schema.insert_effort = self.insert_effort.unwrap_or(schema.insert_effort);
        schema.propagation_depth = self.propagation_depth.unwrap_or(schema.propagation_depth);
        schema.validate()?;
        Ok(schema)
    }
}

pub type Payloads = Option<Vec<Option<PyBackedBytes>>>;

pub fn payload_at(payloads: &Payloads, row: usize) -> Option<&[u8]> {
    payloads.as_ref().and_then(|payloads| payloads[row].as_deref())
}

/// Checks rows as adding them does, but for the kind of their keys. Errors count the rows from `first_row`.
#[pyfunction]
pub fn validate(
    py: Python<'_>,
    schema: SchemaFields,
    keys: &Object<'_>,
    vectors: &Object<'_>,
    payloads: Payloads,
    first_row: usize,
) -> PyResult<()> {
    let (keys, arrays) = (keys_from(keys)?, Arrays::borrow(vectors)?);
    let rows = arrays.rows()?;
    call::run(py, || -> Outcome<()> {
        let mut schema = schema.parse()?;
        for (row, key) in keys.iter().enumerate() {
            schema.key_kind = kind_of(key);
            schema
                .validate_item(key, rows.get(row), payload_at(&payloads, row))
                .map_err(|error| Failure::in_row(first_row + row, error))?;
            call::pulse()?;
        }
        Ok(())
    })
}
