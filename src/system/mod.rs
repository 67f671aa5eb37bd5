//! What does the process get from the system? Threads, locks between them, memory, and forks. Imports no
//! other room.

mod arena;
mod background;
mod fork;
mod memory;
mod pages;
mod pool;
mod sync;
mod turns;
mod workers;

pub(crate) use arena::{Arena, Span};
pub(crate) use background::{Background, Errand};
pub(crate) use fork::{Descriptor, Local, PerProcess};
pub(crate) use memory::memory_limit;
pub(crate) use pages::{Pages, PlainPages};
pub(crate) use sync::{Deadline, Mutex, RwLock};
pub(crate) use turns::Turns;
pub(crate) use workers::Workers;
