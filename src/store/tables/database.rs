//! Opening the tables, reading them at one checkpoint, and committing the next.

use std::sync::Arc;

use redb::{
    CompactionMode, ConcurrencyMode, ReadOnlyTable, ReadTransaction, ReadableDatabase, ReadableTable,
    TableDefinition,
};

use super::backend::Backend;
use super::paged::{FIRST_GROUP, PagedFile};
use super::root::{Root, pin_of};
use super::writer::{
    CHANGED_ROW, CHECKPOINT_ROW, Checkpoint, PACKED_ROW, Packed, SINCE_ROW, TablesWriter, explain,
};
use crate::node::ListId;
use crate::progress::Watcher;
use crate::store::directory::Directory;
use crate::store::disk::Mode;
use crate::store::header::Kind;
use crate::store::search_file::SearchFile;
use crate::system::Mutex;
use crate::{Error, Result};

const LISTS: TableDefinition<u64, &[u8]> = TableDefinition::new("lists");
const ITEMS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("items");

const CHECKPOINT: TableDefinition<u64, &[u8]> = TableDefinition::new("checkpoint");

/// What a write begins with.
#[derive(PartialEq)]
pub(crate) enum Lists {
    Kept,
    Cleared,
}

/// Which of redb's pages to verify.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verification {
    /// Those of the tables, which a pin protects from a writer.
    Tables,
    /// Also its own record of the free pages.
    Everything,
}

enum Handle {
    /// `None` once closed.
    Writer(Mutex<Option<redb::Database>>),
    Reader(redb::ReadOnlyDatabase),
}

pub(crate) struct Tables {
    handle: Handle,
    file: Arc<PagedFile>,
}

fn builder(mode: ConcurrencyMode, cache_bytes: usize) -> redb::Builder {
    let mut builder = redb::Builder::new();
    builder.set_cache_size(cache_bytes).set_concurrency_mode(mode);
    builder
}

fn salt(directory: &Directory) -> u32 {
    directory.header(Kind::Tables, 0).salt()
}

fn require_root(file: &PagedFile) -> Result<()> {
    match file.root().length.get() {
        0 => Err(file.file.damaged("neither copy of its root is intact")),
        _ => Ok(()),
    }
}

fn closed() -> Error {
    Error::Stopped { cause: "the database has been closed".into() }
}

impl Tables {
    /// No other process may read them until they are closed.
    pub fn create(directory: &Directory, cache_bytes: usize) -> Result<Self> {
        let file = PagedFile::writable(
            directory.create_file(Kind::Tables, 0, FIRST_GROUP)?,
            salt(directory),
            cache_bytes,
        )?;
        Self::start_writer(file, &builder(ConcurrencyMode::ExclusiveWriter, cache_bytes))
    }

    pub fn open_writable(directory: &Directory, cache_bytes: usize) -> Result<Self> {
        let file =
            PagedFile::writable(directory.open_file(Kind::Tables, 0, true)?, salt(directory), cache_bytes)?;
        require_root(&file)?;
        Self::start_writer(file, &builder(ConcurrencyMode::SingleWriter, cache_bytes))
    }

    fn start_writer(file: Arc<PagedFile>, builder: &redb::Builder) -> Result<Self> {
        let opened = builder.create_with_backend(Backend::new(&file, Watcher::default()));
        let database = opened.map_err(|error| explain(&file, error))?;
        file.health()?;
        Ok(Self { handle: Handle::Writer(Mutex::new(Some(database))), file })
    }

    /// Opens the commit of `root`, or else the file's latest, and pins it until these tables are dropped.
    /// `confirm` must then show that no writer can have passed it before the pin was in place.
    pub fn open_pinned(
        directory: &Directory,
        root: Option<Root>,
        cache_bytes: usize,
        confirm: &dyn Fn() -> Result<()>,
    ) -> Result<Self> {
        let file = directory.open_file(Kind::Tables, 0, false)?;
        let root = root.map_or_else(|| PagedFile::read_root(&file, salt(directory)), Ok)?;
        // No one locks a pin exclusively. Where there are no locks, the reader keeps writers out.
        file.try_lock(pin_of(root.commit()), Mode::Shared)?;
        confirm()?;
        Self::start_reader(PagedFile::read_only(Arc::new(file), salt(directory), root), cache_bytes)
    }

    fn start_reader(file: Arc<PagedFile>, cache_bytes: usize) -> Result<Self> {
        require_root(&file)?;
        let backend = Backend::new(&file, Watcher::default());
        let opened = builder(ConcurrencyMode::SingleWriter, cache_bytes).open_read_only_with_backend(backend);
        let database = opened.map_err(|error| explain(&file, error))?;
        Ok(Self { handle: Handle::Reader(database), file })
    }

    /// The same commit, under the same pin, for a reader whose reads have failed: redb refuses all after one.
    pub fn afresh(&self, cache_bytes: usize) -> Result<Self> {
        Self::start_reader(self.file.read_only_twin(), cache_bytes)
    }

    /// Reads the pages, and holds each against redb's own checksum of it.
    pub fn verify(&self, verification: Verification, cache_bytes: usize, watcher: &Watcher) -> Result<()> {
        let file = self.file.read_only_twin();
        let (mut builder, backend) =
            (builder(ConcurrencyMode::SingleWriter, cache_bytes), Backend::new(&file, watcher.clone()));
        builder.set_check_integrity_on_open(true);
        let verified = match verification {
            Verification::Tables => builder.open_read_only_with_backend(backend).map(drop),
            Verification::Everything => builder.create_with_backend(backend).map(drop),
        };
        verified.map_err(|error| explain(&file, error))?;
        file.health()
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

    fn with_writer<T>(&self, work: impl FnOnce(&mut redb::Database) -> Result<T>) -> Result<T> {
        match &self.handle {
            Handle::Writer(database) => work(database.lock().as_mut().ok_or_else(closed)?),
            Handle::Reader(_) => Err(Error::ReadOnly),
        }
    }

    fn begin_read(&self) -> Result<ReadTransaction> {
        match &self.handle {
            Handle::Reader(database) => database.begin_read().map_err(|error| self.explain(error)),
            Handle::Writer(_) => {
                self.with_writer(|database| database.begin_read().map_err(|error| self.explain(error)))
            }
        }
    }

    /// No write may be under way.
    pub fn view(self: &Arc<Self>) -> Result<TablesView> {
        let transaction = self.begin_read()?;
        let table = transaction.open_table(CHECKPOINT).map_err(|error| self.explain(error))?;
        let row = |number| table.get(number).map_err(|error| self.explain(error));
        let checkpoint = row(CHECKPOINT_ROW)?.and_then(|row| Checkpoint::decode(row.value()));
        let checkpoint = checkpoint.ok_or_else(|| self.explain("it holds no checkpoint"))?;
        let since = row(SINCE_ROW)?.and_then(|row| row.value().try_into().ok()).map(u64::from_le_bytes);
        let packed = row(PACKED_ROW)?.and_then(|row| Packed::decode(row.value()));
        Ok(TablesView {
            changes_since: since.unwrap_or(checkpoint.state.commits),
            checkpoint,
            packed,
            rows: table,
            file_bytes: self.file.file.length()?,
            root: self.file.root(),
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
        let mut transaction =
            self.with_writer(|database| database.begin_write().map_err(|error| self.explain(error)))?;
        // This spares recovery a walk of the whole file. It also commits in two phases, so that the
        // header never points to pages whose checksums are not yet durable.
        transaction.set_quick_repair(true);
        if lists == Lists::Cleared {
            transaction.delete_table(LISTS).map_err(|error| self.explain(error))?;
        }
        let table = transaction.open_table(CHECKPOINT).map_err(|error| self.explain(error))?;
        let packed = table
            .get(PACKED_ROW)
            .map_err(|error| self.explain(error))?
            .and_then(|row| Packed::decode(row.value()));
        let mut writer = TablesWriter {
            lists: transaction.open_table(LISTS).map_err(|error| self.explain(error))?,
            items: transaction.open_table(ITEMS).map_err(|error| self.explain(error))?,
            checkpoint: table,
            file: &self.file,
            packed: packed.unwrap_or_default(),
        };
        if packed.is_none() {
            writer.measure().map_err(|error| self.explain(error))?;
        } else if lists == Lists::Cleared {
            writer.packed.lists = 0;
        }
        let checkpoint = work(&mut writer)?;
        writer.set_row(CHECKPOINT_ROW, Some(&checkpoint.encode()))?;
        writer.set_row(PACKED_ROW, Some(&writer.packed.encode()))?;
        drop(writer);
        transaction.commit().map_err(|error| self.explain(error))?;
        self.file.require_written()
    }

    /// Lets the next write reuse the pages that the last one replaced. redb frees those only in a commit
    /// after their last reader has gone, so without this the file would hold three copies and not two.
    pub fn reclaim(&self, checkpoint: &Checkpoint) -> Result<()> {
        self.write(Lists::Kept, |_| Ok(checkpoint.clone()))
    }

    /// Moves pages to the front of the file and cuts off the rest.
    pub fn shrink(&self) -> Result<()> {
        self.with_writer(|database| {
            database.compact(CompactionMode::Balanced).map_err(|error| self.explain(error))
        })?;
        self.file.require_written()
    }

    /// Does now what redb would do when the last view is dropped. No view may be read after this.
    pub fn close(&self) -> Result<()> {
        let Handle::Writer(database) = &self.handle else { return Ok(()) };
        let Some(database) = database.lock().take() else { return Ok(()) };
        database.close().map_err(|error| self.explain(error))?;
        self.file.require_written()
    }
}

/// The tables at one checkpoint.
pub(crate) struct TablesView {
    pub checkpoint: Checkpoint,
    pub root: Root,
    /// The commit from which on they know which slots have changed.
    pub changes_since: u64,
    rows: ReadOnlyTable<u64, &'static [u8]>,
    /// `None` in format 1.
    packed: Option<Packed>,
    file_bytes: u64,
    lists: ReadOnlyTable<u64, &'static [u8]>,
    items: ReadOnlyTable<&'static [u8], &'static [u8]>,
    pub tables: Arc<Tables>,
}

/// A value, held in redb's cache.
pub(crate) type Value<'a> = redb::AccessGuard<'a, &'static [u8]>;

impl TablesView {
    /// About how many bytes of the file its rows need, and how many more it had at this checkpoint. Until a
    /// generation's first checkpoint, it needs them all.
    pub fn needed_and_spare_bytes(&self) -> (u64, u64) {
        let packed = self.packed.filter(|_| self.checkpoint.next_log > 1);
        let needed =
            packed.map_or(self.file_bytes, |packed| self.file_bytes.min(packed.lists + packed.items));
        (needed, self.file_bytes - needed)
    }

    /// Whether they know all that has changed since the file was written.
    pub fn can_use(&self, file: &SearchFile) -> bool {
        let (state, description) = (&self.checkpoint.state, &file.description);
        (self.changes_since..=state.commits).contains(&description.commits.get())
            && description.slots.get() <= state.slots
    }

    pub fn changed(&self) -> Result<Vec<u8>> {
        let row = self.rows.get(CHANGED_ROW).map_err(|error| self.tables.explain(error))?;
        Ok(row.map_or(Vec::new(), |row| row.value().to_vec()))
    }

    pub(crate) fn list(&self, id: ListId) -> Result<Option<Value<'_>>> {
        self.lists.get(id.to_bits()).map_err(|error| self.tables.explain(error))
    }

    pub(crate) fn lists(&self, from: ListId) -> Result<impl Iterator<Item = Result<(ListId, Value<'_>)>>> {
        let rows = self.lists.range(from.to_bits()..).map_err(|error| self.tables.explain(error))?;
        Ok(rows.map(|row| {
            let (id, bytes) = row.map_err(|error| self.tables.explain(error))?;
            Ok((
                ListId::from_bits(id.value()).ok_or_else(|| self.tables.explain("a list is on no level"))?,
                bytes,
            ))
        }))
    }

    pub(crate) fn entry(&self, key: &[u8]) -> Result<Option<Value<'_>>> {
        self.items.get(key).map_err(|error| self.tables.explain(error))
    }

    pub(crate) fn entries<'a>(
        &'a self,
        start: &[u8],
        end: &[u8],
    ) -> Result<impl DoubleEndedIterator<Item = Result<(Value<'a>, Value<'a>)>> + use<'a>> {
        let rows = self.items.range(start..end).map_err(|error| self.tables.explain(error))?;
        Ok(rows.map(|row| row.map_err(|error| self.tables.explain(error))))
    }
}
