//! Changing the database.

use std::fmt;
use std::sync::Arc;

use crate::engine::cache::{SearchCache, Version};
use crate::engine::session::{Engine, WriterGuard};
use crate::engine::write::{Contents, Draft, Queue, Row};
use crate::vector::decode;
use crate::{Error, Item, Key, Result, Schema, Vector};

/// Inserts, replacements and removals that take effect together at [`commit`](Self::commit), or not
/// at all. Dropping the transaction undoes them.
///
/// A key, vector or payload that is refused changes nothing, and the transaction can go on. After
/// any other error it can only be dropped.
///
/// Rows are queued and put into the graph in bulk, so most of the time is spent in `commit`, and
/// one large transaction is quicker than many small ones.
pub struct Transaction<'db> {
    engine: &'db Engine,
    queue: Queue,
    draft: Draft<'db>,
    status: Status,
    writer: WriterGuard<'db>,
}

#[derive(PartialEq)]
enum Status {
    Open,
    /// Work on the graph began and did not end, through an error or a panic.
    Broken,
    Committed,
}

impl<'db> Transaction<'db> {
    pub(crate) fn begin(engine: &'db Engine) -> Result<Self> {
        engine.wait_for_room()?;
        let mut writer = engine.lock_writer()?;
        engine.rotate_if_full(&mut writer)?;
        let draft = Draft::new(engine, engine.version());
        Ok(Self { engine, queue: Queue::default(), draft, status: Status::Open, writer })
    }

    /// Inserts an item without a payload, or replaces the item that has this key.
    pub fn insert<'v>(&mut self, key: impl Into<Key>, vector: impl Into<Vector<'v>>) -> Result<()> {
        self.put(key.into(), &vector.into(), None)
    }

    /// Inserts an item with a payload, or replaces the item that has this key.
    pub fn insert_with_payload<'v>(
        &mut self,
        key: impl Into<Key>,
        vector: impl Into<Vector<'v>>,
        payload: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.put(key.into(), &vector.into(), Some(payload.as_ref()))
    }

    /// Changes or drops an item's payload, and leaves the graph as it is.
    ///
    /// Fails with [`Error::KeyNotFound`] if there is no such item.
    pub fn set_payload(&mut self, key: impl Into<Key>, payload: Option<&[u8]>) -> Result<()> {
        Schema::check_payload(payload)?;
        let key = key.into();
        let item = self.get(&key)?.ok_or(Error::KeyNotFound(key))?;
        let contents = Contents { vector: item.vector.as_bytes().into(), payload: payload.map(Box::from) };
        self.enqueue(Row { key: item.key, contents: Some(contents) })
    }

    /// Removes an item. Returns whether there was one.
    pub fn remove(&mut self, key: impl Into<Key>) -> Result<bool> {
        let (key, config) = (key.into(), &self.engine.config);
        self.require_open()?;
        config.schema.check_key(&key)?;
        config.measure.require()?;
        let exists = match self.queue.get(&key) {
            Some(row) => row.contents.is_some(),
            None => config.entries(&self.draft.image).slot_of(&key)?.is_some(),
        };
        if exists {
            self.enqueue(Row { key, contents: None })?;
        }
        Ok(exists)
    }

    /// The item with this key, as this transaction has left it so far.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Item>> {
        let (key, config) = (key.into(), &self.engine.config);
        self.require_open()?;
        let Some(row) = self.queue.get(&key) else { return config.get(&self.draft.image, key) };
        Ok(row.contents.as_ref().map(|Contents { vector, payload }| Item {
            key,
            vector: decode(vector, config.schema.element).into_owned(),
            payload: payload.as_deref().map(<[u8]>::to_vec),
        }))
    }

    /// Makes the changes visible and, unless [`Options::sync_commits`](crate::Options::sync_commits)
    /// is off, durable.
    ///
    /// After an [`Error::Io`] the transaction may or may not be there once the database is
    /// reopened, but it is never there in part.
    pub fn commit(mut self) -> Result<()> {
        self.require_open()?;
        self.apply_queue()?;
        self.work(|draft, writer| draft.log_held_lists(writer))?;
        if !self.draft.has_changes {
            return Ok(());
        }
        let Self { engine, draft, writer, .. } = &mut self;
        engine.require_running()?;
        engine.stop_on_failure(writer.store.commit(&mut draft.image, draft.state, engine.sync_commits))?;
        self.status = Status::Committed;
        self.publish();
        // The commit stands whatever happens to the next log. The next write would report that.
        let _ = self.engine.rotate_if_full(&mut self.writer);
        self.engine.request_maintenance_if_due();
        Ok(())
    }

    fn publish(&mut self) {
        let Draft { base, image, vectors, .. } = &self.draft;
        let search = match base.search.suits(image.state()) {
            true => base.search.clone(),
            false => Arc::new(SearchCache::new(&self.engine.config, image.state())),
        };
        search.advance(&base.image, image, &self.writer.graph);
        self.engine.publish(|latest| {
            let mut image = image.clone();
            image.rebase(&latest.image);
            Version { image, vectors: vectors.clone(), search }
        });
        self.draft.limit_memory(&mut self.writer);
    }

    fn put(&mut self, key: Key, vector: &Vector<'_>, payload: Option<&[u8]>) -> Result<()> {
        let config = &self.engine.config;
        self.require_open()?;
        config.schema.check_key(&key)?;
        config.measure.require()?;
        Schema::check_payload(payload)?;
        let contents =
            Contents { vector: config.schema.encode(vector)?.into(), payload: payload.map(Box::from) };
        self.enqueue(Row { key, contents: Some(contents) })
    }

    fn enqueue(&mut self, row: Row) -> Result<()> {
        self.queue.push(row);
        if self.queue.memory() < self.engine.config.budget.queue() {
            return Ok(());
        }
        self.apply_queue()?;
        self.work(|draft, writer| draft.catch_up(writer))
    }

    fn apply_queue(&mut self) -> Result<()> {
        let rows = self.queue.take();
        self.work(|draft, writer| draft.apply(&rows, writer))
    }

    fn work(
        &mut self,
        work: impl FnOnce(&mut Draft<'db>, &mut WriterGuard<'db>) -> Result<()>,
    ) -> Result<()> {
        self.status = Status::Broken;
        self.engine.require_running()?;
        self.engine.stop_on_failure(work(&mut self.draft, &mut self.writer))?;
        self.status = Status::Open;
        Ok(())
    }

    fn require_open(&self) -> Result<()> {
        match self.status {
            Status::Open => Ok(()),
            _ => Err(Error::Misuse("this transaction failed earlier, and can only be dropped")),
        }
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        if self.status == Status::Committed || (self.status == Status::Open && !self.draft.has_changes) {
            return;
        }
        let base = self.draft.base.clone();
        base.vectors.forget(base.image.segment.slots()..self.draft.image.segment.slots());
        self.draft = Draft::new(self.engine, base.clone());
        self.writer.graph.reset(base.image.state().levels);
        // A failure stops writes, and is reported by the next.
        let _ = self.engine.stop_on_failure(self.writer.store.roll_back(&base.image));
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}
