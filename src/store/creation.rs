//! Making a database that appears whole or not at all, however many try at once.
//!
//! It is written in `.NAME.unfinished`, under that directory's lock, and renamed. An empty directory that is
//! already there may be a mount point, so it is filled where it is.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::time::Duration;

use super::directory::{Directory, MANIFEST, UNFINISHED, is_numbered, is_ours};
use super::disk::{Disk, Folder, FolderLock, Mode, Ownership, split};
use super::sharing::{WriterLock, while_in_use};
use crate::{Error, Result};

/// A database to be made.
pub(crate) struct Creation<'a> {
    pub disk: &'a Disk,
    pub path: &'a Path,
    /// In its stored form.
    pub schema: &'a [u8],
    /// How long a database that is to be replaced may stay in use.
    pub wait: Duration,
}

impl Creation<'_> {
    /// `fill` writes the first generation and closes its files. Returns the new database, still locked.
    pub fn make(&self, fill: impl FnOnce(&Directory) -> Result<()>) -> Result<(Folder, FolderLock)> {
        let name = match split(self.path).1 {
            Some(name) if self.path.symlink_metadata().is_err() => name,
            _ => return self.make_in_place(fill),
        };
        let parent = Folder::around(self.disk, self.path)?;
        self.make_staged(&parent, name, |staged, hidden| {
            if parent.has(name) {
                return Err(self.exists());
            }
            write(staged, None, fill)?;
            parent.rename(hidden, name).map_err(|error| if parent.has(name) { self.exists() } else { error })
        })
    }

    /// As [`make`](Self::make), but a database at the path gives way, once the new one is whole. The new one
    /// gets its owner and modes.
    pub fn replace(&self, fill: impl FnOnce(&Directory) -> Result<()>) -> Result<(Folder, FolderLock)> {
        let Some(old) = Folder::open(self.disk, self.path).ok().filter(|old| old.has(MANIFEST)) else {
            return self.make(fill);
        };
        if let Some((name, _)) = old.list()?.iter().find(|(name, _)| !is_ours(name)) {
            return Err(Error::AlreadyExists { path: self.path.join(name) });
        }
        let target = self.path.canonicalize().map_err(|error| Error::io(self.path, error))?;
        let (parent, name) =
            (Folder::around(self.disk, &target)?, split(&target).1.ok_or_else(|| self.exists())?);
        let mut displaced = None;
        let (folder, lock) = self.make_staged(&parent, name, |staged, hidden| {
            if let Some(ownership) = old.ownership(".") {
                staged.folder.take_on(ownership);
            }
            write(staged, old.ownership(MANIFEST), fill)?;
            let sole_use = while_in_use(self.wait, || WriterLock::exclude_all(&old))?;
            displaced = Some((swap(&parent, hidden, name)?, sole_use));
            Ok(())
        })?;
        Directory::open(&folder)?.settle()?;
        if let Some((name, _sole_use)) = displaced {
            Directory::new(&old.known_as(&parent.path_of(&name)), &[]).remove_where(is_ours)?;
            parent.remove(name)?;
        }
        Ok((folder, lock))
    }

    fn exists(&self) -> Error {
        Error::AlreadyExists { path: self.path.into() }
    }

    /// `publish` gets the locked directory and its hidden name. It must write the database, and give it `name`.
    fn make_staged(
        &self,
        parent: &Folder,
        name: &OsStr,
        publish: impl FnOnce(&Directory, &OsStr) -> Result<()>,
    ) -> Result<(Folder, FolderLock)> {
        let hidden = hidden_name(name, "unfinished");
        parent.create_folder(&hidden).map_err(|error| match error {
            Error::Io { source, .. } => Error::io(self.path, source),
            other => other,
        })?;
        // Another maker may have it, or may have renamed or removed it at any point up to the lock.
        let folder = match parent.open_folder(&hidden) {
            Err(Error::NotFound { .. }) => return Err(Error::in_use(self.path)),
            opened => opened?,
        };
        let lock = folder.try_lock(Mode::Exclusive)?.filter(|_| parent.leads_to(&hidden, &folder));
        let lock = lock.ok_or_else(|| Error::in_use(self.path))?;
        if !folder.list()?.iter().all(|(name, _)| is_ours(name)) {
            return Err(Error::AlreadyExists { path: folder.path.to_path_buf() });
        }
        let staged = Directory::new(&folder, self.schema);
        if let Err(error) = publish(&staged, &hidden) {
            // The first error is the one to report, and what a second leaves is still unfinished.
            let _ = abandon(&staged).and_then(|()| parent.remove(&hidden));
            return Err(error);
        }
        Ok((folder.known_as(&parent.path_of(name)), lock))
    }

    fn make_in_place(&self, fill: impl FnOnce(&Directory) -> Result<()>) -> Result<(Folder, FolderLock)> {
        let folder = match Folder::open(self.disk, self.path) {
            Err(Error::NotFound { .. }) => return Err(self.exists()),
            opened => opened?,
        };
        let Some(lock) = folder.try_lock(Mode::Exclusive)? else {
            return Err(if folder.has(MANIFEST) { self.exists() } else { Error::in_use(self.path) });
        };
        let is_unfinished = folder.has(UNFINISHED);
        if !folder.list()?.iter().all(|(name, _)| name == "lost+found" || (is_unfinished && is_ours(name))) {
            return Err(self.exists());
        }
        let directory = Directory::new(&folder, self.schema);
        if let Err(error) = write(&directory, None, fill) {
            let _ = abandon(&directory);
            return Err(error);
        }
        Ok((folder, lock))
    }
}

fn hidden_name(name: &OsStr, ending: &str) -> OsString {
    [".".as_ref(), name, ".".as_ref(), ending.as_ref()].join(OsStr::new(""))
}

/// Gives `new` the name of `old`. Returns the name that `old` then has.
fn swap(parent: &Folder, new: &OsStr, old: &OsStr) -> Result<OsString> {
    if parent.exchange(new, old)? {
        return Ok(new.into());
    }
    let aside = hidden_name(old, "replaced");
    parent.rename(old, &aside)?;
    if let Err(error) = parent.rename(new, old) {
        parent.rename(&aside, old)?;
        return Err(error);
    }
    Ok(aside)
}

fn write(
    directory: &Directory,
    ownership: Option<Ownership>,
    fill: impl FnOnce(&Directory) -> Result<()>,
) -> Result<()> {
    let folder = &directory.folder;
    clear(directory)?;
    directory.write_manifest(UNFINISHED, ownership)?;
    folder.sync()?;
    fill(directory)?;
    folder.rename(UNFINISHED, MANIFEST)?;
    folder.sync()
}

fn abandon(directory: &Directory) -> Result<()> {
    if directory.folder.has(MANIFEST) {
        directory.folder.rename(MANIFEST, UNFINISHED)?;
    }
    clear(directory)
}

/// The unfinished manifest must outlast the other files, or they would look like a damaged database.
fn clear(directory: &Directory) -> Result<()> {
    directory.remove_where(is_numbered)?;
    directory.folder.sync()?;
    directory.remove_where(is_ours)
}
