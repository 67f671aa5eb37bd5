//! How are many rows linked at once? A level is made anew from them and the nodes that are there, by comparing
//! [blocks](crate::vector::Panel) of vectors. That takes more distances than a walk does, but none waits on memory.
//!
//! 1. The nodes are cut into cells of a few hundred, and numbered cell by cell. That number is a node's **id**.
//! 2. Each is scored against its nearest cells, and every edge that is found is offered to both its ends.
//! 3. Each introduces its neighbours to each other, for as long as that finds much.
//! 4. Exact answers for a sample say how many cells to meet, and whether to go on.
//! 5. Some rise to the level above, whose edges then bridge whatever is apart, and the lists get their λ.
//!
//! Every step works on batches of cells, which read only what earlier batches found. So the result is the same on
//! any number of threads.

mod cells;
mod introduce;
mod layout;
mod levels;
mod lists;
mod nearest;
mod sample;
mod scan;
mod search;
mod tails;

pub(crate) use cells::order_by_cell;
pub(crate) use layout::{Dense, Nodes};
