//! Opening a generation. There is one path, whether or not its last writer closed it.

use std::sync::Arc;

use super::directory::Directory;
use super::header::Kind;
use super::image::Image;
use super::log::{Batch, Replay};
use super::segment::SegmentRecovery;
use super::tables::{Tables, TablesView};
use super::{Access, Store};
use crate::{Error, Result};

/// What opening found in the logs.
#[derive(Default)]
pub(crate) struct Recovery {
    pub commits: u64,
    pub dropped_tail: bool,
    /// Damage that was passed over. Only [`Access::Salvage`] passes over any.
    pub damage: Vec<Error>,
}

/// How to open a generation.
#[derive(Clone, Copy)]
pub(crate) struct Opening {
    pub access: Access,
    /// The size of every vector, if they have one size.
    pub vector_bytes: Option<usize>,
    pub cache_bytes: usize,
}

impl Opening {
    /// There is a store only with [`Access::Write`]. Without, no file is changed.
    pub fn open(self, directory: &Directory) -> Result<(Option<Store>, Image, Recovery)> {
        let writable = self.access == Access::Write;
        let tables = Arc::new(self.tables(directory)?);
        let opened = self.recover(directory, tables.clone());
        if opened.is_err() {
            tables.tables.freeze();
        }
        let (store, image, recovery) = opened?;
        Ok((writable.then_some(store), image, recovery))
    }

    fn tables(self, directory: &Directory) -> Result<TablesView> {
        let (writable, verify) = (self.access == Access::Write, self.access == Access::Verify);
        Arc::new(Tables::open(directory, writable, self.cache_bytes, verify)?).view()
    }

    /// Gives `image` tables that have not failed yet. redb refuses all reads after one has.
    pub fn reopen_tables(self, directory: &Directory, image: &mut Image) -> Result<()> {
        image.tables = Arc::new(self.tables(directory)?);
        Ok(())
    }

    fn recover(self, directory: &Directory, tables: Arc<TablesView>) -> Result<(Store, Image, Recovery)> {
        let mut recovery = Recovery::default();
        let checkpoint = &tables.checkpoint;
        let (sealed, active) = self.scan_logs(directory, checkpoint.next_log, &mut recovery)?;

        let mut state = checkpoint.state;
        let mut segment =
            SegmentRecovery::new(directory, self.vector_bytes, &state, &checkpoint.tails, self.access)?;
        let mut sealed = match sealed {
            Some(replay) => Some((replay.index(&mut state, &mut segment)?, state)),
            None => None,
        };
        let mut log = active.index(&mut state, &mut segment)?;
        let segment = segment.finish()?;

        if self.access == Access::Write {
            if let Some((sealed, _)) = &mut sealed {
                sealed.settle()?;
                sealed.note_successor()?;
            }
            log.settle()?;
        }
        let image = Image {
            sealed: sealed.map(|(log, state)| log.view(state)),
            active: log.view(state),
            segment,
            tables,
        };
        Ok((Store { directory: directory.clone(), log, batch: Batch::default() }, image, recovery))
    }

    /// Returns the log that awaits a checkpoint, if any, and the one being written.
    fn scan_logs(
        self,
        directory: &Directory,
        first: u64,
        recovery: &mut Recovery,
    ) -> Result<(Option<Replay>, Replay)> {
        let writable = self.access == Access::Write;
        let mut pass_over = |error: Error| match (self.access, &error) {
            (Access::Salvage, Error::Damaged { .. }) => {
                recovery.damage.push(error);
                Ok(())
            }
            _ => Err(error),
        };
        let older = match Replay::scan(directory, first, writable) {
            Ok(older) => older,
            Err(error) => {
                return pass_over(blame(error, directory, first))
                    .and_then(|()| Ok((None, Replay::stand_in(directory, first)?)));
            }
        };
        let newer = match (older.damage(), Replay::scan(directory, first + 1, writable)) {
            (Some(error), _) => pass_over(error).map(|()| None)?,
            (None, Ok(newer)) if older.has_successor() || newer.commits > 0 || newer.damage().is_some() => {
                Some(newer)
            }
            // If there is one, a crash came while it was being made.
            (None, Ok(_) | Err(Error::Damaged { .. })) if !older.has_successor() => None,
            (None, newer) => newer.map(Some).or_else(|error| pass_over(error).map(|()| None))?,
        };
        newer.as_ref().and_then(Replay::damage).map_or(Ok(()), &mut pass_over)?;

        let (sealed, active) = match newer {
            Some(newer) => (Some(older), newer),
            None => (None, older),
        };
        recovery.commits = sealed.iter().chain([&active]).map(|log| log.commits).sum();
        recovery.dropped_tail = active.has_torn_tail();
        Ok((sealed, active))
    }
}

/// If the latest root of the tables is damaged, the one before it may ask for a log that has since
/// been folded in and removed.
fn blame(error: Error, directory: &Directory, number: u64) -> Error {
    match error {
        Error::Damaged { path, detail }
            if !path.exists() && directory.path_of(Kind::Log, number + 1).exists() =>
        {
            let tables = directory.path_of(Kind::Tables, 0);
            Error::Damaged {
                path,
                detail: format!("{detail}, or {} has lost its last checkpoint", tables.display()),
            }
        }
        other => other,
    }
}
