//! The one seam to the disk. Every file operation of a database, redb's included, passes through here,
//! where tests can watch it or make it fail, unless it is only advice or a lock.

mod file;
mod folder;
mod locks;
mod mapping;
mod seam;

pub(crate) use file::{BLOCK, File};
pub(crate) use folder::{Folder, FolderLock, Ownership, split};
pub(crate) use locks::{Attempt, Mode};
pub(crate) use mapping::{Mapping, SharedWord};
pub(crate) use seam::{Disk, Medium};
#[cfg(any(test, feature = "testing"))]
pub(crate) use seam::{Monitor, Operation, Site};
