//! What do the threads of an open database share, and whose turn is it? Imports `cache` and `state`.

mod engine;
mod schedule;

pub(crate) use engine::{Engine, Writer, WriterGuard};
pub(crate) use schedule::Schedule;
