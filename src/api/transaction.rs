//! Changing the database.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::MutexGuard;

use super::handle::Handle;
use crate::engine::session::Holder;
use crate::engine::write::Pending;
use crate::system::{Deadline, Local};
use crate::{Error, Filter, Item, Key, Result, Vector};

/// Inserts, replacements and removals that take effect together at [`commit`](Self::commit), or not
/// at all. Dropping the transaction undoes them.
///
/// A key, vector or payload that is refused changes nothing, and the transaction can go on. After
/// any other error it can only be dropped.
///
/// Rows are queued and put into the graph in bulk, so most of the time is spent in `commit`, and
/// one large transaction is quicker than many small ones.
///
/// It stays on its thread, so a second `begin_write` there is an error and not an endless wait.
/// [`into_owned`](Self::into_owned) gives one that can move.
#[must_use = "a transaction that is dropped without `commit` changes nothing"]
pub struct Transaction<'db> {
    pending: Local<Pending>,
    /// After `pending`, which must end before the last handle closes the database.
    handle: Cow<'db, Handle>,
    _tie: Tie<'db>,
}

/// Keeps a transaction on its thread, and makes the compiler see that it is dropped before its database.
#[derive(Default)]
struct Tie<'db>(PhantomData<MutexGuard<'db, ()>>);

impl Drop for Tie<'_> {
    fn drop(&mut self) {}
}

impl<'db> Transaction<'db> {
    pub(super) fn begin(handle: &'db Handle, deadline: Deadline) -> Result<Self> {
        let engine = handle.for_writing()?;
        engine.wait_for_room(deadline)?;
        let pending = Local::new(Pending::begin(engine, &handle.watcher, deadline)?);
        Ok(Self { pending, handle: Cow::Borrowed(handle), _tie: Tie::default() })
    }

    fn pending(&mut self) -> Result<&mut Pending> {
        self.pending.get_mut().ok_or(Error::Forked)
    }

    /// Inserts an item without a payload, or replaces the item that has this key.
    pub fn insert<'v>(&mut self, key: impl Into<Key>, vector: impl Into<Vector<'v>>) -> Result<()> {
        self.pending()?.put(key.into(), &vector.into(), None)
    }

    /// Inserts an item with a payload, or replaces the item that has this key.
    pub fn insert_with_payload<'v>(
        &mut self,
        key: impl Into<Key>,
        vector: impl Into<Vector<'v>>,
        payload: impl AsRef<[u8]>,
    ) -> Result<()> {
        self.pending()?.put(key.into(), &vector.into(), Some(payload.as_ref()))
    }

    /// Changes or drops an item's payload, and leaves the graph as it is.
    ///
    /// Fails with [`Error::KeyNotFound`] if there is no such item.
    pub fn set_payload(&mut self, key: impl Into<Key>, payload: Option<&[u8]>) -> Result<()> {
        self.pending()?.set_payload(key.into(), payload)
    }

    /// Removes an item. Returns whether there was one.
    pub fn remove(&mut self, key: impl Into<Key>) -> Result<bool> {
        self.pending()?.remove(key.into())
    }

    /// Removes the items that pass `filter`, as this transaction has left them so far. Returns how many.
    pub fn remove_matching(&mut self, filter: &Filter) -> Result<u64> {
        self.pending()?.remove_matching(filter)
    }

    /// Adds an index on a field of the payloads, which makes filters on it quick. Returns whether it is new.
    ///
    /// The commit builds it. One that is too large for the memory budget is finished in further transactions
    /// before the commit returns, or after a crash by the next commit; filters do without it until then.
    /// A database may have 64 indexes, and with any it refuses JSON payloads that nest more than 128 deep.
    pub fn create_index(&mut self, field: &str) -> Result<bool> {
        self.pending()?.create_index(field)
    }

    /// Drops the index on a field. Returns whether there was one.
    pub fn drop_index(&mut self, field: &str) -> Result<bool> {
        self.pending()?.drop_index(field)
    }

    /// The item with this key, as this transaction has left it so far.
    pub fn get(&self, key: impl Into<Key>) -> Result<Option<Item>> {
        self.pending.get().ok_or(Error::Forked)?.get(key.into())
    }

    /// Makes the changes visible and, unless [`Options::sync_commits`](crate::Options::sync_commits)
    /// is off, durable.
    ///
    /// After an [`Error::Io`] the transaction may or may not be there once the database is
    /// reopened, but it is never there in part.
    pub fn commit(mut self) -> Result<()> {
        self.pending()?.commit()?;
        let has_unfinished_indexes = self.pending()?.has_unfinished_indexes();
        drop(self.pending);
        if has_unfinished_indexes {
            self.handle.for_writing()?.finish_indexes(&self.handle.watcher);
        }
        Ok(())
    }

    /// The same transaction, with a clone of the handle, and free to move to another thread or task.
    pub fn into_owned(self) -> OwnedTransaction {
        let Self { pending, handle, .. } = self;
        if let Some(pending) = pending.get() {
            pending.turn.set_holder(Holder::OwnedTransaction);
        }
        OwnedTransaction(Transaction {
            pending,
            handle: Cow::Owned(handle.into_owned()),
            _tie: Tie::default(),
        })
    }
}

impl fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

/// A [`Transaction`] that is `Send` and keeps its database open.
///
/// The database cannot tell which thread has it. So whoever holds it must not wait for another write: not in
/// `begin_write`, `flush`, `checkpoint` or `compact`.
#[derive(Debug)]
#[must_use = "a transaction that is dropped without `commit` changes nothing"]
pub struct OwnedTransaction(Transaction<'static>);

#[expect(unsafe_code, reason = "undoes a marker that is there only to catch a wait for oneself")]
// SAFETY: every field but the marker is `Send`, as the assertion below shows.
unsafe impl Send for OwnedTransaction {}

const _: () = {
    const fn is_send<T: Send>() {}
    is_send::<(Local<Pending>, Cow<'static, Handle>)>();
};

impl OwnedTransaction {
    /// See [`Transaction::commit`].
    pub fn commit(self) -> Result<()> {
        self.0.commit()
    }
}

impl Deref for OwnedTransaction {
    type Target = Transaction<'static>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for OwnedTransaction {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
