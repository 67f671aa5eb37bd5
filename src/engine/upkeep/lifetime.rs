//! Opening and closing.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Instant;

use super::maintenance::FOLLOW_EVERY;
use crate::engine::cache::Version;
use crate::engine::session::{Engine, Following, Holder, Notes, Resources, Role, Settings, Writer};
use crate::engine::state::Config;
use crate::graph::Graph;
use crate::progress::Watcher;
use crate::store::{Access, Directory, Folder, FolderLock, Follower, Guest, Image, Recovery, WriterLock};
use crate::system::{Mutex, RwLock, Turns};
use crate::{Result, Schema};

/// What either kind of handle starts from.
struct Opened {
    config: Config,
    directory: Directory,
    role: Role,
    image: Image,
    recovery: Recovery,
    lock: Option<WriterLock>,
}

/// How a handle is to be opened.
pub(crate) struct Request<'a> {
    pub settings: &'a Settings,
    pub folder: &'a Folder,
    /// The lock of a database that was just made.
    pub held: Option<FolderLock>,
    /// A schema that the database's must be like.
    pub like: Option<&'a Schema>,
}

impl Request<'_> {
    pub fn open(mut self) -> Result<Arc<Engine>> {
        let (start, resources) = (Instant::now(), self.settings.resources()?);
        let opened =
            if self.settings.read_only { self.as_reader(&resources)? } else { self.as_writer(&resources)? };
        let Opened { config, directory, role, image, recovery, lock } = opened;
        let (version, notes) = (Arc::new(Version::new(&config, image)?), Notes::default());
        notes.items.store(version.image.state().items, Relaxed);
        notes.format_version.store(directory.version.into(), Relaxed);
        let engine = Arc::new_cyclic(|engine: &Weak<Engine>| {
            let engine = engine.clone();
            let work = move || {
                if let Some(engine) = engine.upgrade() {
                    engine.run_errand();
                }
            };
            Engine {
                config: Arc::new(config),
                sync_commits: !self.settings.skips_syncs,
                recovery,
                errand: (!self.settings.lacks_background).then(|| resources.background.errand(work)),
                resources,
                role,
                maintaining: Mutex::new(directory.clone()),
                directory,
                publishing: Mutex::new(lock),
                published: RwLock::new(version),
                notes,
            }
        });
        engine.begin(start);
        Ok(engine)
    }

    fn accept(&self, resources: &Resources, directory: &Directory) -> Result<Config> {
        let config = self.settings.config_of(resources, directory)?;
        if let Some(wanted) = self.like {
            config.schema.require_like(wanted)?;
        }
        Ok(config)
    }

    fn as_reader(&mut self, resources: &Resources) -> Result<Opened> {
        self.held = None;
        let directory = Directory::open(self.folder)?;
        let config = self.accept(resources, &directory)?;
        let guest = Arc::new(Guest::enter(&directory)?);
        let mut follower = Follower::new(guest.clone(), &directory, config.opening(Access::Read));
        let (image, recovery) = follower.latest()?;
        let (directory, seen) = (follower.directory.clone(), follower.word.unwrap_or_default().into());
        let role = Role::Reader(Box::new(Following { guest, follower: Mutex::new(follower), seen }));
        Ok(Opened { config, directory, role, image, recovery, lock: None })
    }

    fn as_writer(&mut self, resources: &Resources) -> Result<Opened> {
        let held = self.held.take();
        let (mut lock, mut directory, config) =
            WriterLock::acquire(self.folder, held, |found| self.accept(resources, found))?;
        let (store, image, recovery) = config.opening(Access::Write).open_writable(&directory)?;
        let mut finish = || {
            directory.settle()?;
            directory.remove_leftovers(image.log_numbers())?;
            directory.upgrade()?;
            lock.announce(&image)
        };
        finish().inspect_err(|_| image.freeze())?;
        let graph =
            Graph::new(config.schema.graph_settings(), image.state().levels, resources.workers.clone());
        let role = Role::Writer(Turns::new(Box::new(Writer { store, graph })));
        Ok(Opened { config, directory, role, image, recovery, lock: Some(lock) })
    }
}

impl Engine {
    fn begin(&self, start: Instant) {
        let Recovery { commits, dropped_tail, .. } = self.recovery;
        if matches!(self.role, Role::Writer(_)) && (commits > 0 || dropped_tail) {
            let tail = if dropped_tail { ", and dropped an unfinished one" } else { "" };
            log::info!(
                "{}: recovered {commits} commits from the log{tail}, in {:.1?}",
                self.name(),
                start.elapsed()
            );
        } else {
            log::debug!("{}: opened in {:.1?}", self.name(), start.elapsed());
        }
        let Some(errand) = &self.errand else { return };
        self.config.budget.share.when_shrunk(errand.clone());
        match self.role {
            Role::Writer(_) => self.request_maintenance_if_due(),
            Role::Reader(_) => errand.request(FOLLOW_EVERY),
        }
    }

    /// No call may be under way. Nothing is written after this, whatever still holds the files.
    pub fn close(self: &Arc<Self>, watcher: &Watcher) -> Result<()> {
        if self.notes.is_closed.swap(true, Relaxed) {
            return Ok(());
        }
        // It will never give the turn back, and maintenance may be waiting for that.
        if *self.notes.holder.lock() != Holder::NoTransaction {
            *self.notes.holder.lock() = Holder::NoTransaction;
            self.stop("a transaction was leaked".into());
        }
        if let Some(errand) = &self.errand {
            errand.retire();
        }
        if let Role::Reader(following) = &self.role {
            following.guest.leave();
            return Ok(());
        }
        let finished = self.finish(watcher);
        let closed = self.version().image.close_tables();
        *self.publishing.lock() = None;
        log::debug!("{}: closed", self.name());
        finished.and(closed)
    }

    fn finish(self: &Arc<Self>, watcher: &Watcher) -> Result<()> {
        self.flush()?;
        if std::thread::panicking() {
            return Ok(());
        }
        self.maintain(watcher)?;
        self.checkpoint()
    }
}
