//! What do the threads of an open database share, and whose turn is it? Imports `cache` and `state`.

mod due;
mod engine;
mod following;
mod settings;
mod turn;

pub(crate) use due::reclaimable_bytes;
pub(crate) use engine::{Engine, Following, Holder, Notes, Role, Writer};
pub(crate) use settings::{Group, Resources, Settings};
pub(crate) use turn::Turn;
