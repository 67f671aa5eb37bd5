//! The writer's turn, which threads get in the order in which they ask.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::engine::{Engine, Holder, Role, Writer};
use crate::system::{Deadline, Turns};
use crate::{Error, Result};

impl Engine {
    /// Fails unless this thread could wait for the turn, and then write.
    pub fn require_writable(&self, deadline: Deadline) -> Result<&Turns<Box<Writer>>> {
        let Role::Writer(turns) = &self.role else { return Err(Error::ReadOnly) };
        if *self.notes.holder.lock() == Holder::TransactionOn(std::thread::current().id())
            && !deadline.has_passed()
        {
            return Err(Error::Misuse("this thread's own transaction is open: commit or drop it first"));
        }
        self.require_running()?;
        Ok(turns)
    }

    pub fn take_turn(self: &Arc<Self>, deadline: Deadline) -> Result<Turn> {
        let writer = self.require_writable(deadline)?.take(deadline);
        let turn = writer.map(|writer| Turn { engine: self.clone(), writer: Some(writer) });
        self.require_running()?;
        turn.ok_or(Error::Busy)
    }
}

pub(crate) struct Turn {
    engine: Arc<Engine>,
    /// Taken only by `drop`.
    writer: Option<Box<Writer>>,
}

impl Turn {
    pub fn set_holder(&self, holder: Holder) {
        *self.engine.notes.holder.lock() = holder;
    }
}

impl Deref for Turn {
    type Target = Writer;

    fn deref(&self) -> &Writer {
        self.writer.as_ref().expect("a turn has the writer until it is dropped")
    }
}

impl DerefMut for Turn {
    fn deref_mut(&mut self) -> &mut Writer {
        self.writer.as_mut().expect("a turn has the writer until it is dropped")
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.engine.notes.graph_memory.store(self.graph.memory(), Relaxed);
        self.set_holder(Holder::NoTransaction);
        if let (Role::Writer(turns), Some(writer)) = (&self.engine.role, self.writer.take()) {
            turns.give_back(writer);
        }
    }
}
