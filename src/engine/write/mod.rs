//! How do rows become a commit? Imports `session`, `cache` and `state`.

mod draft;
mod queue;

pub(crate) use draft::Draft;
pub(crate) use queue::{Contents, Queue, Row};
