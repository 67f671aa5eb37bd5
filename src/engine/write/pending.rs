//! A transaction that has begun and not yet ended.

use std::sync::Arc;

use super::draft::{Draft, Occasion};
use super::queue::{Contents, Queue};
use crate::engine::read::Selection;
use crate::engine::session::{Engine, Holder, Turn};
use crate::engine::state::Item;
use crate::filter::{Payload, check_field};
use crate::progress::Watcher;
use crate::system::Deadline;
use crate::vector::decode;
use crate::{Error, Filter, Key, Result, Schema, Vector};

/// Dropping it undoes it.
pub(crate) struct Pending {
    engine: Arc<Engine>,
    watcher: Watcher,
    queue: Queue,
    draft: Draft,
    status: Status,
    works_on_indexes: bool,
    pub turn: Turn,
}

#[derive(PartialEq)]
enum Status {
    Open,
    /// Work on the graph began and did not end, through an error or a panic.
    Broken,
    Committed,
}

impl Pending {
    pub fn begin(engine: &Arc<Engine>, watcher: &Watcher, deadline: Deadline) -> Result<Self> {
        let mut turn = engine.take_turn(deadline)?;
        turn.set_holder(Holder::TransactionOn(std::thread::current().id()));
        engine.rotate_if_full(&mut turn)?;
        let (mut draft, queue) = (Draft::new(engine, engine.version()), Queue::default());
        draft.indexes = engine.config.entries(&draft.image).indexes()?;
        Ok(Self {
            engine: engine.clone(),
            watcher: watcher.clone(),
            queue,
            draft,
            status: Status::Open,
            works_on_indexes: false,
            turn,
        })
    }

    pub fn set_payload(&mut self, key: Key, payload: Option<&[u8]>) -> Result<()> {
        self.check_payload(payload)?;
        let item = self.get(key.clone())?.ok_or(Error::KeyNotFound(key))?;
        self.enqueue(item.key, Some(Contents { vector: item.vector.as_bytes(), payload }))
    }

    pub fn remove(&mut self, key: Key) -> Result<bool> {
        let config = &self.engine.config;
        self.require_open()?;
        config.schema.check_key(&key)?;
        config.measure.require()?;
        let exists = match self.queue.get(&key) {
            Some(contents) => contents.is_some(),
            None => config.entries(&self.draft.image).slot_of(&key)?.is_some(),
        };
        if exists {
            self.enqueue(key, None)?;
        }
        Ok(exists)
    }

    pub fn get(&self, key: Key) -> Result<Option<Item>> {
        let config = &self.engine.config;
        self.require_open()?;
        let Some(contents) = self.queue.get(&key) else { return config.get(&self.draft.image, key) };
        Ok(contents.map(|Contents { vector, payload }| Item {
            key,
            vector: decode(vector, config.schema.element).into_owned(),
            payload: payload.map(<[u8]>::to_vec),
        }))
    }

    /// Returns how many items it removes.
    pub fn remove_matching(&mut self, filter: &Filter) -> Result<u64> {
        let (condition, config) = (filter.condition()?, self.engine.config.clone());
        self.require_open()?;
        config.measure.require()?;
        self.flush_queue(Occasion::Reading)?;
        let (entries, mut keys) = (config.entries(&self.draft.image), Vec::new());
        Selection::new(entries, None, &config.budget, Some(condition))?
            .visit(entries, |key, _| keys.push(key))?;
        let count = keys.len() as u64;
        for key in keys {
            self.enqueue(key, None)?;
        }
        Ok(count)
    }

    pub fn create_index(&mut self, field: &str) -> Result<bool> {
        self.require_open()?;
        check_field(field).map_err(Error::InvalidSettings)?;
        let is_new = self.draft.declare_index(field, &mut self.turn)?;
        self.works_on_indexes |= is_new;
        Ok(is_new)
    }

    pub fn drop_index(&mut self, field: &str) -> Result<bool> {
        self.require_open()?;
        let was_there = self.draft.drop_index(field, &mut self.turn);
        self.works_on_indexes |= was_there;
        Ok(was_there)
    }

    pub fn has_unfinished_indexes(&self) -> bool {
        self.draft.has_unfinished_indexes()
    }

    /// Has the commit build and clear the indexes, as far as memory allows.
    pub fn work_on_indexes(&mut self) {
        self.works_on_indexes = true;
    }

    fn check_payload(&self, payload: Option<&[u8]>) -> Result<()> {
        Schema::check_payload(payload)?;
        if self.draft.indexes.is_empty() { Ok(()) } else { Payload::check_nesting(payload) }
    }

    /// Nothing else may be called after this.
    pub fn commit(&mut self) -> Result<()> {
        self.require_open()?;
        self.apply_queue(Occasion::Commit)?;
        self.work(|draft, writer| draft.log_held_lists(writer))?;
        if self.works_on_indexes {
            let watcher = self.watcher.clone();
            self.work(|draft, writer| draft.work_on_indexes(writer, &watcher))?;
        }
        if !self.draft.has_changes {
            return Ok(());
        }
        let Self { engine, draft, turn, .. } = self;
        engine.require_running()?;
        engine.stop_on_failure(turn.store.commit(&mut draft.image, draft.state, engine.sync_commits))?;
        self.status = Status::Committed;
        self.publish()?; // The commit stands whatever happens to the next log. The next write would report that.
        let _ = self.engine.rotate_if_full(&mut self.turn);
        self.engine.request_maintenance_if_due();
        Ok(())
    }

    fn publish(&mut self) -> Result<()> {
        let Draft { base, image, vectors, .. } = &self.draft;
        let (config, graph) = (&self.engine.config, &self.turn.graph);
        let next = base.advanced(config, image, vectors, graph);
        self.engine.publish(|last| Ok(next.rebased(config, &last.image)))?;
        self.draft.limit_memory(&mut self.turn);
        Ok(())
    }

    pub fn put(&mut self, key: Key, vector: &Vector<'_>, payload: Option<&[u8]>) -> Result<()> {
        let config = &self.engine.config;
        self.require_open()?;
        config.schema.check_key(&key)?;
        config.measure.require()?;
        self.check_payload(payload)?;
        let vector = config.schema.encode(vector)?;
        self.enqueue(key, Some(Contents { vector: &vector, payload }))
    }

    fn enqueue(&mut self, key: Key, contents: Option<Contents<'_>>) -> Result<()> {
        self.queue.push(key, contents)?;
        if self.queue.memory() < self.engine.config.budget.queue() {
            return Ok(());
        }
        self.flush_queue(Occasion::FullQueue)
    }

    /// Makes the draft's image show every row so far.
    fn flush_queue(&mut self, occasion: Occasion) -> Result<()> {
        self.apply_queue(occasion)?;
        self.work(|draft, writer| draft.catch_up(writer))
    }

    fn apply_queue(&mut self, occasion: Occasion) -> Result<()> {
        let (rows, watcher) = (self.queue.take(), self.watcher.clone());
        self.work(|draft, writer| draft.apply(&rows, occasion, writer, &watcher))
    }

    fn work(&mut self, work: impl FnOnce(&mut Draft, &mut Turn) -> Result<()>) -> Result<()> {
        self.status = Status::Broken;
        self.engine.require_running()?;
        self.engine.stop_on_failure(work(&mut self.draft, &mut self.turn))?;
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

impl Drop for Pending {
    fn drop(&mut self) {
        if self.status == Status::Committed || (self.status == Status::Open && !self.draft.has_changes) {
            return;
        }
        let base = self.draft.base.clone();
        base.vectors.forget(base.image.segment.slots()..self.draft.image.segment.slots());
        self.draft = Draft::new(&self.engine, base.clone());
        self.turn.graph.reset(base.image.state().levels);
        // A failure stops writes, and is reported by the next.
        let _ = self.engine.stop_on_failure(self.turn.store.roll_back(&base.image));
    }
}
