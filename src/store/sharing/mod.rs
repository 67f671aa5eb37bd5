//! How do processes share a database? One writes, any number read, and none waits for another.
//!
//! - The writer announces each commit and checkpoint in the `status` file, once it is durable.
//! - A reader maps the announcement's first word, and looks further only when that changes.
//! - It pins the announced commit of the tables with a lock, and then makes sure that it is still the
//!   announced one. The writer spares the pages of every pinned commit.
//! - Logs and vectors need no pin. Their committed bytes never change, and an open file outlives its name.
//! - With no live writer, an announcement may be older than the files, so a reader recovers in memory. It
//!   then makes sure that no writer has begun meanwhile.
//!
//! A reader that cannot follow in this way keeps writers out.

mod follower;
mod guest;
mod status;
mod writer_lock;

pub(crate) use follower::Follower;
pub(crate) use guest::Guest;
pub(crate) use writer_lock::{WriterLock, while_in_use};
