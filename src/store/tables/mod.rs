//! The redb tables, and the checksummed file under them.

mod backend;
mod database;
mod held;
mod paged;
mod pair;
mod root;
mod writer;

pub(super) use database::{Lists, Verification};
pub(crate) use database::{Tables, TablesView};
pub(super) use root::{PINS, Root};
pub(crate) use writer::Changed;
pub(super) use writer::{Checkpoint, STEP_BYTES, TablesWriter};
