//! How do rows become a commit? Imports `session`, `read`, `cache` and `state`.

mod bulk;
mod draft;
mod indexing;
mod levels;
mod pending;
mod queue;

pub(crate) use pending::Pending;
