//! What the clones of a database, and its views and transactions, have in common.

use std::sync::Arc;

use crate::engine::session::{Engine, Settings};
use crate::engine::upkeep::Request;
use crate::progress::Watcher;
use crate::system::PerProcess;
use crate::{Error, Result};

/// Closes its engine when dropped.
struct Open(Arc<Engine>);

impl Drop for Open {
    fn drop(&mut self) {
        // Recovery does whatever is left undone.
        if let Err(error) = self.0.close(&Watcher::default()) {
            log::warn!("{}: closing failed: {error}", self.0.name());
        }
    }
}

struct Core {
    settings: Settings,
    /// A forked child reads through an engine of its own.
    engine: PerProcess<Open>,
}

#[derive(Clone)]
pub(crate) struct Handle {
    core: Arc<Core>,
    pub watcher: Watcher,
}

impl Handle {
    pub fn new(engine: Arc<Engine>, settings: Settings, watcher: Watcher) -> Self {
        Self { core: Arc::new(Core { settings, engine: PerProcess::new(Open(engine)) }), watcher }
    }

    /// In a forked child, only what never changes or is atomic may be read of it.
    pub fn first_engine(&self) -> &Engine {
        &self.core.engine.first().inherited().0
    }

    #[inline]
    pub fn for_reading(&self) -> Result<&Arc<Engine>> {
        let reopen = |Open(inherited): &Open| {
            let settings = &Settings { read_only: true, ..self.core.settings.clone() };
            Request { settings, folder: &inherited.directory.folder.reopen()?, held: None, like: None }
                .open()
                .map(Open)
        };
        Ok(&self.core.engine.get_or_make(reopen)?.0)
    }

    pub fn for_writing(&self) -> Result<&Arc<Engine>> {
        match self.core.engine.first().get() {
            Some(Open(engine)) => Ok(engine),
            None if self.core.settings.read_only => Err(Error::ReadOnly),
            None => Err(Error::Forked),
        }
    }

    pub fn close(self) -> Result<()> {
        let Ok(engine) = self.for_writing().cloned() else { return Ok(()) };
        match Arc::into_inner(self.core) {
            Some(_last) => engine.close(&self.watcher),
            None => engine.require_running(),
        }
    }
}
