//! The redb tables: the lists and the items as of the last checkpoint.

use std::iter::Peekable;
use std::ops::Bound;
use std::sync::Arc;

use redb::{CompactionMode, ReadOnlyTable, ReadableDatabase, ReadableTable, Table, TableDefinition};
use zerocopy::IntoBytes;

use super::directory::Directory;
use super::header::Kind;
use super::paged::{Backend, FIRST_GROUP, PagedFile};
use super::state::State;
use crate::node::ListId;
use crate::{Error, Result};

const LISTS: TableDefinition<u64, &[u8]> = TableDefinition::new("lists");
const ITEMS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("items");

/// Holds one row, under 0.
const CHECKPOINT: TableDefinition<u64, &[u8]> = TableDefinition::new("checkpoint");

/// Rows are added in bulk in steps of this size.
pub(super) const STEP_BYTES: usize = 256 << 10;

/// What the tables say of the other files.
#[derive(Clone, Default)]
pub(super) struct Checkpoint {
    /// The first log whose changes the tables lack.
    pub next_log: u64,
    pub state: State,
    /// See [`Segment::sync`](super::segment::Segment::sync).
    pub tails: Vec<u8>,
}

impl Checkpoint {
    fn encode(&self) -> Vec<u8> {
        [&self.next_log.to_le_bytes(), self.state.to_stored().as_bytes(), &self.tails].concat()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (next_log, rest) = bytes.split_first_chunk()?;
        let (state, tails) = State::read(rest)?;
        let next_log = Some(u64::from_le_bytes(*next_log)).filter(|&number| number < 1 << 56)?;
        Some(Self { next_log, state, tails: tails.to_vec() })
    }
}

/// What a write begins with.
#[derive(PartialEq)]
pub(super) enum Lists {
    Kept,
    Cleared,
}

pub(super) struct Tables {
    database: redb::Database,
    file: Arc<PagedFile>,
}

/// Turns redb's error into ours. Behind most of them stands a failure of the file.
fn explain(file: &PagedFile, error: impl std::fmt::Display) -> Error {
    file.health().err().unwrap_or_else(|| file.file.damaged(error.to_string()))
}

impl Tables {
    pub fn create(directory: &Directory, cache_bytes: usize) -> Result<Self> {
        let file = directory.create_file(Kind::Tables, 0, FIRST_GROUP)?;
        Self::start(PagedFile::new(file, directory.header(Kind::Tables, 0).salt(), true)?, cache_bytes, false)
    }

    /// With `verify`, reads and checks every page in use.
    pub fn open(directory: &Directory, writable: bool, cache_bytes: usize, verify: bool) -> Result<Self> {
        let file = directory.open_file(Kind::Tables, 0, writable)?;
        if writable {
            // A killed writer may have left the later copy of a pair unsynced. The other is about to
            // be overwritten.
            file.sync()?;
        }
        let file = PagedFile::new(file, directory.header(Kind::Tables, 0).salt(), writable)?;
        if file.length() == 0 {
            return Err(file.file.damaged("neither copy of its root is intact"));
        }
        Self::start(file, cache_bytes, verify)
    }

    fn start(file: Arc<PagedFile>, cache_bytes: usize, verify: bool) -> Result<Self> {
        let mut builder = redb::Builder::new();
        builder.set_cache_size(cache_bytes).set_check_integrity_on_open(verify);
        let database =
            builder.create_with_backend(Backend(file.clone())).map_err(|error| explain(&file, error))?;
        file.health()?;
        Ok(Self { database, file })
    }

    fn explain(&self, error: impl std::fmt::Display) -> Error {
        explain(&self.file, error)
    }

    pub fn path(&self) -> &std::path::Path {
        self.file.file.path()
    }

    /// Writes nothing more to the disk, not even when closed.
    pub fn freeze(&self) {
        self.file.freeze();
    }

    pub fn view(self: &Arc<Self>) -> Result<TablesView> {
        let transaction = self.database.begin_read().map_err(|error| self.explain(error))?;
        let table = transaction.open_table(CHECKPOINT).map_err(|error| self.explain(error))?;
        let row = table.get(0).map_err(|error| self.explain(error))?;
        Ok(TablesView {
            checkpoint: row
                .and_then(|row| Checkpoint::decode(row.value()))
                .ok_or_else(|| self.explain("it holds no checkpoint"))?,
            lists: transaction.open_table(LISTS).map_err(|error| self.explain(error))?,
            items: transaction.open_table(ITEMS).map_err(|error| self.explain(error))?,
            tables: self.clone(),
        })
    }

    /// Makes the changes of `work`, and the checkpoint that it returns, durable together.
    pub fn write(
        &self,
        lists: Lists,
        work: impl FnOnce(&mut TablesWriter<'_>) -> Result<Checkpoint>,
    ) -> Result<()> {
        self.file.require_written()?;
        let mut transaction = self.database.begin_write().map_err(|error| self.explain(error))?;
        // This spares recovery a walk of the whole file. It also commits in two phases, so that the
        // header never points to pages whose checksums are not yet durable.
        transaction.set_quick_repair(true);
        if lists == Lists::Cleared {
            transaction.delete_table(LISTS).map_err(|error| self.explain(error))?;
        }
        let checkpoint = work(&mut TablesWriter {
            lists: transaction.open_table(LISTS).map_err(|error| self.explain(error))?,
            items: transaction.open_table(ITEMS).map_err(|error| self.explain(error))?,
            tables: self,
        })?;
        let mut table = transaction.open_table(CHECKPOINT).map_err(|error| self.explain(error))?;
        table.insert(0, &checkpoint.encode()[..]).map_err(|error| self.explain(error))?;
        drop(table);
        transaction.commit().map_err(|error| self.explain(error))?;
        self.file.require_written()
    }

    /// Lets the next write reuse the pages that the last one replaced. redb frees those only in a commit
    /// after their last reader has gone, so without this the file would hold three copies and not two.
    pub fn reclaim(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.write(Lists::Kept, |_| Ok(checkpoint.clone()))
    }

    /// Moves pages to the front of the file and cuts off the rest.
    pub fn shrink(&mut self) -> Result<()> {
        self.database.compact(CompactionMode::Balanced).map_err(|error| explain(&self.file, error))?;
        self.file.require_written()
    }

    pub fn close(self) -> Result<()> {
        self.database.close().map_err(|error| explain(&self.file, error))?;
        self.file.require_written()
    }
}

pub(super) struct TablesWriter<'t> {
    lists: Table<'t, u64, &'static [u8]>,
    items: Table<'t, &'static [u8], &'static [u8]>,
    tables: &'t Tables,
}

impl TablesWriter<'_> {
    pub fn set_list(&mut self, id: ListId, bytes: Option<&[u8]>) -> Result<()> {
        let done = match bytes {
            Some(bytes) => self.lists.insert(id.to_bits(), bytes),
            None => self.lists.remove(id.to_bits()),
        };
        done.map_err(|error| self.tables.explain(error))?;
        self.tables.file.require_written()
    }

    /// Sets and deletes entries, which must be in order.
    pub fn set_entries<'b, K: AsRef<[u8]>>(
        &mut self,
        entries: impl Iterator<Item = (K, Option<&'b [u8]>)>,
    ) -> Result<()> {
        let mut entries = entries.peekable();
        while let Some((key, value)) = entries.next() {
            let done = match value {
                Some(value) => self.items.insert(key.as_ref(), value).map(|old| old.is_none()),
                None => self.items.remove(key.as_ref()).map(|_| false),
            };
            if done.map_err(|error| self.tables.explain(error))? {
                self.fill_gap_after(key.as_ref(), &mut entries)?;
            }
            self.tables.file.require_written()?;
        }
        Ok(())
    }

    /// New entries often follow each other with no old one between, and a cursor adds those far sooner.
    fn fill_gap_after<'b, K: AsRef<[u8]>>(
        &mut self,
        key: &[u8],
        entries: &mut Peekable<impl Iterator<Item = (K, Option<&'b [u8]>)>>,
    ) -> Result<()> {
        let tables = self.tables;
        let mut cursor =
            self.items.upper_bound_mut(Bound::Included(key)).map_err(|error| tables.explain(error))?;
        let end =
            cursor.peek_next().map_err(|error| tables.explain(error))?.map(|(key, _)| key.value().to_vec());
        let fits = |key: &K| end.as_ref().is_none_or(|end| key.as_ref() < &end[..]);
        let mut bytes = 0;
        while bytes < STEP_BYTES
            && let Some((key, Some(value))) = entries.next_if(|(key, value)| value.is_some() && fits(key))
        {
            cursor.insert_before(key.as_ref(), value).map_err(|error| tables.explain(error))?;
            bytes += key.as_ref().len() + value.len();
        }
        cursor.close().map_err(|error| tables.explain(error))
    }

    /// Adds lists, in order, after all others. This fills pages fully, and is quicker.
    pub fn append_lists<'b>(&mut self, lists: impl Iterator<Item = (ListId, &'b [u8])>) -> Result<()> {
        let mut cursor = self
            .lists
            .upper_bound_mut(Bound::<u64>::Unbounded)
            .map_err(|error| self.tables.explain(error))?;
        for (id, bytes) in lists {
            cursor.insert_before(id.to_bits(), bytes).map_err(|error| self.tables.explain(error))?;
        }
        cursor.close().map_err(|error| self.tables.explain(error))?;
        self.tables.file.require_written()
    }
}

/// The tables at one checkpoint.
pub(crate) struct TablesView {
    pub(super) checkpoint: Checkpoint,
    lists: ReadOnlyTable<u64, &'static [u8]>,
    items: ReadOnlyTable<&'static [u8], &'static [u8]>,
    pub(super) tables: Arc<Tables>,
}

/// A value, held in redb's cache.
pub(super) type Value<'a> = redb::AccessGuard<'a, &'static [u8]>;

impl TablesView {
    pub(super) fn list(&self, id: ListId) -> Result<Option<Value<'_>>> {
        self.lists.get(id.to_bits()).map_err(|error| self.tables.explain(error))
    }

    pub(super) fn lists(&self, from: ListId) -> Result<impl Iterator<Item = Result<(ListId, Value<'_>)>>> {
        let rows = self.lists.range(from.to_bits()..).map_err(|error| self.tables.explain(error))?;
        Ok(rows.map(|row| {
            let (id, bytes) = row.map_err(|error| self.tables.explain(error))?;
            Ok((
                ListId::from_bits(id.value()).ok_or_else(|| self.tables.explain("a list is on no level"))?,
                bytes,
            ))
        }))
    }

    pub(super) fn entry(&self, key: &[u8]) -> Result<Option<Value<'_>>> {
        self.items.get(key).map_err(|error| self.tables.explain(error))
    }

    pub(super) fn entries<'a>(
        &'a self,
        start: &[u8],
        end: &[u8],
    ) -> Result<impl DoubleEndedIterator<Item = Result<(Value<'a>, Value<'a>)>> + use<'a>> {
        let rows = self.items.range(start..end).map_err(|error| self.tables.explain(error))?;
        Ok(rows.map(|row| row.map_err(|error| self.tables.explain(error))))
    }
}
