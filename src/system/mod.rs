//! What does the process get from the system? Threads and memory. Imports no other room.

mod pages;
mod workers;

pub(crate) use pages::Pages;
pub(crate) use workers::Workers;
