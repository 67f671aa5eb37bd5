//! Going through a range of keys.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use knndb::{Filter, Key, View};
use pyo3::prelude::*;

use crate::arrays::{ItemParts, Object, item_parts, key_from};
use crate::call;
use crate::failure::Outcome;
use crate::lease::Lease;

/// Which items are wanted.
pub struct Range {
    start: Option<Key>,
    stop: Option<Key>,
    prefix: Option<Key>,
    filter: Option<String>,
    pub reverse: bool,
}

impl Range {
    /// From a tuple of the fields, in their order.
    pub fn from(fields: &Object<'_>) -> PyResult<Self> {
        let (start, stop, prefix, filter, reverse) = fields.extract()?;
        let key = |key: Option<Object<'_>>| key.as_ref().map(key_from).transpose();
        Ok(Self { start: key(start)?, stop: key(stop)?, prefix: key(prefix)?, filter, reverse })
    }

    pub fn items<'db>(&self, view: &View<'db>) -> Outcome<knndb::Items<'db>> {
        let items = match self.prefix.as_ref().and_then(Key::as_text) {
            // An empty database may not have its kind of key yet.
            _ if view.is_empty() => view.iter(),
            Some(prefix) => view.prefix(prefix),
            None => view.range::<Key>((
                self.start.as_ref().map_or(Unbounded, Included),
                self.stop.as_ref().map_or(Unbounded, Excluded),
            )),
        };
        Ok(match &self.filter {
            Some(filter) => items.matching(&Filter::parse(filter)?),
            None => items,
        })
    }
}

#[pyclass(frozen, module = "knndb._native")]
pub struct Items {
    pub lease: Arc<Lease<knndb::Items<'static>>>,
    pub reverse: bool,
}

#[pymethods]
impl Items {
    /// Up to `most` more, and fewer if they are large. None at the end.
    fn read<'py>(&self, py: Python<'py>, most: usize) -> PyResult<Vec<ItemParts<'py>>> {
        const MOST_BYTES: usize = 4 << 20;
        let found = self.lease.lend(py, |held| {
            let items = &mut held.as_mut().expect("a lent value is there").value;
            call::run(py, || {
                let (mut found, mut bytes) = (Vec::new(), 0);
                while found.len() < most && bytes < MOST_BYTES {
                    let next = if self.reverse { items.next_back() } else { items.next() };
                    let Some(item) = next.transpose()? else { break };
                    bytes += item.vector.as_bytes().len() + item.payload.as_ref().map_or(0, Vec::len);
                    found.push(item);
                }
                Ok(found)
            })
        })?;
        Ok(found.iter().map(|item| item_parts(py, item)).collect())
    }
}
