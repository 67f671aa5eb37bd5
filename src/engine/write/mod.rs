//! How do rows become a commit? Imports `session`, `cache` and `state`.

mod draft;
mod pending;
mod queue;

pub(crate) use pending::Pending;
