//! Writing a whole generation of files in one pass, for a new, a compacted or a restored database.

use super::directory::Directory;
use super::log::{Batch, Change, LogWriter, Record, records};
use super::segment::Segment;
use super::state::State;
use super::tables::{Checkpoint, Lists, Tables};
use crate::Result;

/// Takes the contents of a database, a batch at a time: vectors by slot, whole lists in order, and
/// entries in order. It may leave anything in the batch.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&mut Batch) -> Result<()>;

/// `produce` gives the contents to its sink and returns their state. On success the files are
/// durable and closed.
pub(crate) fn write_generation(
    directory: &Directory,
    vector_bytes: Option<usize>,
    cache_bytes: usize,
    produce: impl FnOnce(Sink<'_>) -> Result<State>,
) -> Result<()> {
    let mut segment = Segment::create(directory, vector_bytes)?;
    let tables = Tables::create(directory, cache_bytes)?;
    tables.write(Lists::Kept, |writer| {
        let state = produce(&mut |batch| {
            let all = || records(batch.body()).flatten();
            let mut vectors = all()
                .filter_map(|record| if let Record::Vector(bytes) = record { Some(bytes) } else { None })
                .peekable();
            if vectors.peek().is_some() {
                segment.append(vectors)?;
            }
            writer.append_lists(all().filter_map(|record| match record {
                Record::List { id, change: Change::Put, bytes } => Some((id, bytes)),
                _ => None,
            }))?;
            writer.set_entries(all().filter_map(|record| match record {
                Record::Entry { key, value } => Some((key, value)),
                _ => None,
            }))
        })?;
        Ok(Checkpoint { next_log: 1, state, tails: segment.sync(&state)? })
    })?;
    tables.shrink()?;
    tables.close()?;
    LogWriter::create(directory, 1).map(drop)
}
