//! The native part of knndb's Python package, on the public library alone. The Python files beside it bring
//! arguments into the few forms that are taken here, and are what users call.
//!
//! Two rules keep threads and forks safe. Every call into the library runs without the GIL, through `call::run`.
//! Every mutex here is locked only with the GIL held and no Python code running, so a forked child finds it free.

mod arrays;
mod call;
mod connection;
mod database;
mod failure;
mod items;
mod lease;
mod reader;
mod remake;
mod search;
mod settings;
mod transaction;

#[pyo3::pymodule(gil_used = true)]
mod _native {
    #[pymodule_export]
    use super::database::{Database, check, open, restore, salvage};
    #[pymodule_export]
    use super::items::Items;
    #[pymodule_export]
    use super::reader::Reader;
    #[pymodule_export]
    use super::settings::validate;
    #[pymodule_export]
    use super::transaction::Transaction;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
