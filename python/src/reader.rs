//! Reading a database: its latest commit, or one that is fixed.

use std::sync::Arc;

use knndb::{Error, Filter, Hit, Key, KeyKind, View};
use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;

use crate::arrays::{
    Arrays, HitColumns, ItemParts, KeyColumn, Object, item_parts, key_from, keys_from, kind_of, reserve,
};
use crate::call;
use crate::connection::Connection;
use crate::failure::{Failure, Outcome};
use crate::items::{Items, Range};
use crate::lease::{Held, Lease, Revocable};
use crate::search::Request;

type Array<'py, T> = Bound<'py, PyArray1<T>>;
type Hits<'py> = (Object<'py>, Object<'py>);

#[pyclass(frozen, module = "knndb._native")]
pub struct Reader {
    connection: Arc<Connection>,
    fixed: Option<Arc<Lease<View<'static>>>>,
}

impl Reader {
    pub fn latest(connection: Arc<Connection>) -> Self {
        Self { connection, fixed: None }
    }

    fn read<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&View<'_>, KeyKind) -> Outcome<T> + Send,
    ) -> PyResult<T> {
        let Some(fixed) = &self.fixed else {
            let database = self.connection.database(py)?;
            return call::run(py, move || work(&database.view(), database.schema().key_kind));
        };
        let held = fixed.share(py)?;
        call::run(py, || work(&held.value, held.database.schema().key_kind))
    }

    /// Keeps what `make` gets from a view beyond this call.
    fn lease<T: Send + 'static>(
        &self,
        py: Python<'_>,
        what: &'static str,
        make: impl Fn(&View<'static>) -> Outcome<T> + Sync,
    ) -> PyResult<Arc<Lease<T>>> {
        loop {
            let database = self.connection.database(py)?;
            let fixed = self.fixed.as_ref().map(|fixed| fixed.share(py)).transpose()?;
            let value = call::run(py, || match &fixed {
                Some(fixed) => make(&fixed.value),
                None => make(&database.view().into_owned()),
            })?;
            if let Some(lease) = self.connection.lease(what, Held { value, database }) {
                return Ok(lease);
            }
        }
    }

    fn hits_around<'py>(
        &self,
        key: &Object<'py>,
        find: impl FnOnce(&View<'_>, Key) -> Outcome<Vec<Hit>> + Send,
    ) -> PyResult<Hits<'py>> {
        let (py, key) = (key.py(), key_from(key)?);
        let columns = self.read(py, |view, kind| match view.is_empty() {
            true => Err(Error::KeyNotFound(key).into()),
            false => HitColumns::of(kind, find(view, key)?),
        })?;
        Ok(columns.into_arrays(py))
    }
}

// An empty database may not have its kind of key yet, so there a key of either kind is merely absent.
#[pymethods]
impl Reader {
    /// The number of items, or of those that pass a filter.
    fn count(&self, py: Python<'_>, filter: Option<&str>) -> PyResult<u64> {
        self.read(py, |view, _| match filter {
            Some(filter) => Ok(view.count(&Filter::parse(filter)?)?),
            None => Ok(view.len()),
        })
    }

    fn contains(&self, py: Python<'_>, key: &Object<'_>) -> PyResult<bool> {
        let key = key_from(key)?;
        self.read(py, |view, kind| Ok(kind_of(&key) == kind && view.contains(key)?))
    }

    fn get<'py>(&self, py: Python<'py>, key: &Object<'_>) -> PyResult<Option<ItemParts<'py>>> {
        let key = key_from(key)?;
        let item = self.read(py, |view, _| Ok(if view.is_empty() { None } else { view.get(key)? }))?;
        Ok(item.map(|item| item_parts(py, &item)))
    }

    /// The bytes of the vectors, and where each ends.
    fn vectors<'py>(
        &self,
        py: Python<'py>,
        keys: &Object<'_>,
    ) -> PyResult<(Array<'py, u8>, Array<'py, usize>)> {
        let keys = keys_from(keys)?;
        let (bytes, ends) = self.read(py, |view, _| {
            let (mut bytes, mut ends) = (Vec::new(), Vec::with_capacity(keys.len()));
            for key in keys {
                let item = if view.is_empty() { None } else { view.get(&key)? };
                let vector = item.ok_or(Error::KeyNotFound(key))?.vector;
                reserve(&mut bytes, vector.as_bytes().len())?;
                bytes.extend_from_slice(vector.as_bytes());
                ends.push(bytes.len());
                call::pulse()?;
            }
            Ok((bytes, ends))
        })?;
        Ok((bytes.into_pyarray(py), ends.into_pyarray(py)))
    }

    fn search<'py>(&self, py: Python<'py>, query: &Object<'_>, request: &Object<'_>) -> PyResult<Hits<'py>> {
        let (arrays, request) = (Arrays::borrow(query)?, Request::from(request)?);
        let rows = arrays.rows()?;
        let columns = self.read(py, |view, kind| {
            HitColumns::of(kind, view.search_with(rows.get(0), &request.search(view)?)?)
        })?;
        Ok(columns.into_arrays(py))
    }

    /// The hits of all queries in two flat arrays, and how many each query has.
    fn search_batch<'py>(
        &self,
        py: Python<'py>,
        queries: &Object<'_>,
        request: &Object<'_>,
        first_row: usize,
    ) -> PyResult<(Hits<'py>, Array<'py, usize>)> {
        let (arrays, request) = (Arrays::borrow(queries)?, Request::from(request)?);
        let rows = arrays.rows()?;
        let (columns, counts) = self.read(py, |view, kind| request.batch((view, kind), &rows, first_row))?;
        Ok((columns.into_arrays(py), counts.into_pyarray(py)))
    }

    fn search_key<'py>(&self, key: &Object<'py>, request: &Object<'_>) -> PyResult<Hits<'py>> {
        let request = Request::from(request)?;
        self.hits_around(key, |view, key| Ok(view.search_key(key, &request.search(view)?)?))
    }

    fn neighbors<'py>(&self, key: &Object<'py>) -> PyResult<Hits<'py>> {
        self.hits_around(key, |view, key| Ok(view.neighbors(key)?))
    }

    fn reverse_neighbors<'py>(&self, key: &Object<'py>) -> PyResult<Hits<'py>> {
        self.hits_around(key, |view, key| Ok(view.reverse_neighbors(key)?))
    }

    /// The keys, the number of edges that each has, and the rows and distances of all edges.
    fn graph<'py>(
        &self,
        py: Python<'py>,
        k: usize,
    ) -> PyResult<(Object<'py>, usize, Array<'py, i64>, Array<'py, f32>)> {
        let (keys, width, rows, distances) = self.read(py, |view, kind| {
            let graph = view.graph(k)?;
            let (keys, width) = (KeyColumn::of(kind, graph.keys().iter().cloned()), graph.width());
            let (mut rows, mut distances) = (Vec::new(), Vec::new());
            reserve(&mut rows, graph.keys().len().saturating_mul(width))?;
            reserve(&mut distances, graph.keys().len().saturating_mul(width))?;
            for edges in graph {
                let edges = edges?;
                if edges.len() != width {
                    return Err(Failure::Bug(format!(
                        "a row of the graph has {} edges, not {width}",
                        edges.len()
                    )));
                }
                rows.extend(edges.iter().map(|edge| edge.row as i64));
                distances.extend(edges.iter().map(|edge| edge.distance));
                call::pulse()?;
            }
            Ok((keys, width, rows, distances))
        })?;
        Ok((keys.into_array(py), width, rows.into_pyarray(py), distances.into_pyarray(py)))
    }

    fn duplicates<'py>(&self, py: Python<'py>, radius: f32) -> PyResult<Vec<Object<'py>>> {
        let (groups, kind) = self.read(py, |view, kind| Ok((view.duplicates(radius)?, kind)))?;
        Ok(groups.into_iter().map(|group| KeyColumn::of(kind, group).into_array(py)).collect())
    }

    /// That of the graph, and that of searches.
    fn recall(&self, py: Python<'_>, samples: usize) -> PyResult<(f64, f64)> {
        self.read(py, |view, _| Ok(view.recall(samples).map(|recall| (recall.graph, recall.search))?))
    }

    fn indexes(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        self.read(py, |view, _| Ok(view.indexes()?))
    }

    fn keys<'py>(&self, py: Python<'py>, range: &Object<'_>, limit: usize) -> PyResult<Object<'py>> {
        let range = Range::from(range)?;
        let column = self.read(py, |view, kind| {
            let (mut keys, mut column) = (range.items(view)?.keys(), KeyColumn::new(kind));
            for _ in 0..limit {
                let Some(key) = (if range.reverse { keys.next_back() } else { keys.next() }) else { break };
                column.push(key?);
                call::pulse()?;
            }
            Ok(column)
        })?;
        Ok(column.into_array(py))
    }

    fn items(&self, py: Python<'_>, range: &Object<'_>) -> PyResult<Items> {
        let range = Range::from(range)?;
        Ok(Items { lease: self.lease(py, "iterator", |view| range.items(view))?, reverse: range.reverse })
    }

    /// A reader that stays at the commit which this one sees now.
    fn view(&self, py: Python<'_>) -> PyResult<Self> {
        let fixed = self.lease(py, "view", |view| Ok(view.clone()))?;
        Ok(Self { connection: self.connection.clone(), fixed: Some(fixed) })
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        call::discard(py, self.fixed.as_ref().and_then(|fixed| fixed.revoke()))
    }
}
