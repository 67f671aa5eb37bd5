//! Opening a database, and what is done to it as a whole.

use std::path::PathBuf;
use std::sync::Arc;

use knndb::Report;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Object, key_object};
use crate::call::{self, Callback};
use crate::connection::Connection;
use crate::reader::Reader;
use crate::remake::{Origin, is_unused};
use crate::settings::{SchemaFields, Settings};
use crate::transaction::Transaction;

#[pyclass(frozen, module = "knndb._native")]
pub struct Database(Arc<Connection>);

/// With a schema, makes the database if there is none. With `any_keys`, an unused one takes either kind of key.
#[pyfunction]
pub fn open(
    py: Python<'_>,
    path: PathBuf,
    settings: Settings,
    schema: Option<SchemaFields>,
    any_keys: bool,
) -> PyResult<Database> {
    let database = settings.patiently(py, None, |options| match &schema {
        Some(schema) => options.open_or_create(&path, schema.parse()?),
        None => options.open(&path),
    })?;
    let is_unsettled = any_keys && call::run(py, || is_unused(&database))?;
    Ok(Database(Arc::new(Connection::new(database, Origin::new(path, settings), is_unsettled))))
}

#[pyfunction]
pub fn restore(
    py: Python<'_>,
    snapshot: PathBuf,
    path: PathBuf,
    settings: Settings,
    overwrite: bool,
    callback: Callback,
) -> PyResult<Database> {
    let database =
        settings.patiently(py, callback, |options| options.overwrite(overwrite).restore(&snapshot, &path))?;
    let is_unsettled = call::run(py, || is_unused(&database))?;
    Ok(Database(Arc::new(Connection::new(database, Origin::new(path, settings), is_unsettled))))
}

/// The number of items, and the file, key and detail of each problem.
type ReportParts<'py> = (u64, Vec<(PathBuf, Option<Object<'py>>, String)>);

#[pyfunction]
pub fn check(
    py: Python<'_>,
    path: PathBuf,
    settings: Settings,
    callback: Callback,
) -> PyResult<ReportParts<'_>> {
    Ok(report_parts(py, settings.patiently(py, callback, |options| options.check(&path))?))
}

#[pyfunction]
pub fn salvage(
    py: Python<'_>,
    damaged: PathBuf,
    path: PathBuf,
    settings: Settings,
    callback: Callback,
) -> PyResult<ReportParts<'_>> {
    Ok(report_parts(py, settings.patiently(py, callback, |options| options.salvage(&damaged, &path))?))
}

fn report_parts(py: Python<'_>, report: Report) -> ReportParts<'_> {
    let problems = report.problems.into_iter();
    let parts =
        problems.map(|problem| (problem.file, problem.key.map(|key| key_object(py, &key)), problem.detail));
    (report.items, parts.collect())
}

#[pymethods]
impl Database {
    fn schema(&self, py: Python<'_>) -> PyResult<SchemaFields> {
        Ok(SchemaFields::of(self.0.database(py)?.schema()))
    }

    /// A reader whose every call sees the latest commit.
    fn latest(&self) -> Reader {
        Reader::latest(self.0.clone())
    }

    fn transaction(&self, py: Python<'_>, callback: Callback) -> PyResult<Transaction> {
        Transaction::begin(py, self.0.clone(), callback)
    }

    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let database = self.0.database(py)?;
        let (stats, figures, files) =
            (call::run(py, || Ok(database.stats()?))?, PyDict::new(py), PyDict::new(py));
        for (name, bytes) in stats.files {
            files.set_item(name, bytes)?;
        }
        figures.set_item("items", stats.items)?;
        figures.set_item("distinct_vectors", stats.distinct_vectors)?;
        figures.set_item("commit_number", stats.commit_number)?;
        figures.set_item("format_version", stats.format_version)?;
        figures.set_item("files", files)?;
        figures.set_item("reclaimable_bytes", stats.reclaimable_bytes)?;
        figures.set_item("log_backlog_bytes", stats.log_backlog_bytes)?;
        figures.set_item("memory_bytes", stats.memory_bytes)?;
        figures.set_item("memory_budget_bytes", stats.memory_budget_bytes)?;
        figures.set_item("distance_computations", stats.distance_computations)?;
        figures.set_item("recovered_commits", stats.recovered_commits)?;
        figures.set_item("dropped_log_tail", stats.dropped_log_tail)?;
        figures.set_item("simd", stats.simd)?;
        figures.set_item("stopped", stats.stopped)?;
        figures.set_item("last_background_failure", stats.last_background_failure)?;
        Ok(figures)
    }

    fn flush(&self, py: Python<'_>) -> PyResult<()> {
        self.0.require_no_transaction(py)?;
        let database = self.0.database(py)?;
        call::run(py, || Ok(database.flush()?))
    }

    fn compact(&self, py: Python<'_>, callback: Callback) -> PyResult<()> {
        self.0.require_no_transaction(py)?;
        let database = self.0.database(py)?;
        call::run_with(py, callback, || Ok(database.compact()?))
    }

    fn snapshot(&self, py: Python<'_>, path: PathBuf, callback: Callback) -> PyResult<()> {
        let database = self.0.database(py)?;
        call::run_with(py, callback, || Ok(database.snapshot(path)?))
    }

    fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        self.0.close(py)
    }
}
