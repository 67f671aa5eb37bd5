//! How do nodes come and go, a few at a time? The paper's insertion and removal, on the lists that the writer has in memory.

mod bridges;
mod cache;
mod hardness;
mod insert;
mod join;
mod plan;
mod radii;
mod refill;
mod remove;
mod scratch;
#[cfg(test)]
mod tests;
mod writer;

use scratch::Scratch;
pub(crate) use writer::Graph;
