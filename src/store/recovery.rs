//! Opening a generation. There is one path, whether its last writer closed it, crashed or is still at work.

use std::sync::Arc;

use super::directory::{Access, Directory};
use super::header::Kind;
use super::image::Image;
use super::log::{Batch, Replay, Tally};
use super::search_file::SearchFile;
use super::segment::SegmentRecovery;
use super::tables::{Tables, TablesView};
use super::writer::Store;
use crate::{Error, Result};

/// What opening found in the logs.
#[derive(Default)]
pub(crate) struct Recovery {
    pub commits: u64,
    pub dropped_tail: bool,
    /// Damage that was passed over. Only [`Access::Salvage`] passes over any.
    pub damage: Vec<Error>,
}

/// Where a live writer's last commit ends.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct LogEnd {
    pub number: u64,
    pub offset: usize,
}

impl LogEnd {
    pub fn limit_of(self, number: u64) -> Option<usize> {
        (number == self.number).then_some(self.offset)
    }
}

/// The logs that the tables lack.
pub(super) struct Logs {
    /// One that awaits a checkpoint.
    pub sealed: Option<Replay>,
    pub active: Replay,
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
    /// The caller must have the writer's lock.
    pub fn open_writable(self, directory: &Directory) -> Result<(Store, Image, Recovery)> {
        let tables = Arc::new(Tables::open_writable(directory, self.cache_bytes)?);
        let opened = self.recover(directory, &tables);
        if opened.is_err() {
            tables.freeze();
        }
        opened
    }

    fn recover(self, directory: &Directory, tables: &Arc<Tables>) -> Result<(Store, Image, Recovery)> {
        let tables = tables.view()?;
        let (mut logs, recovery) = self.scan_logs(directory, tables.checkpoint.next_log, None)?;
        if logs.active.is_in_doubt() {
            logs.active = logs.active.rewrite(directory)?;
        }
        let image = self.assemble(directory, tables, &mut logs)?;
        if let Some(sealed) = logs.sealed {
            sealed.into_writer()?.note_successor()?;
        }
        let mut log = logs.active.into_writer()?;
        log.settle()?;
        Ok((Store { directory: directory.clone(), log, batch: Batch::default() }, image, recovery))
    }

    /// Gives `image`, which is a reader's, tables that have not failed yet.
    pub fn reopen_tables(self, image: &mut Image) -> Result<()> {
        image.tables = Arc::new(Arc::new(image.tables.tables.afresh(self.cache_bytes)?).view()?);
        Ok(())
    }

    /// Indexes the logs, and brings the segment up to their end.
    pub(super) fn assemble(
        self,
        directory: &Directory,
        tables: TablesView,
        logs: &mut Logs,
    ) -> Result<Image> {
        let checkpoint = &tables.checkpoint;
        let mut tally = Tally::new(checkpoint.state, self.vector_bytes);
        let mut segment =
            SegmentRecovery::new(directory, self.vector_bytes, &tally.state, &checkpoint.tails, self.access)?;
        let mut index = |log: &mut Replay| -> Result<_> {
            log.index(&mut tally, |vector| segment.push(vector))?;
            Ok(log.view(tally.state))
        };
        let sealed = logs.sealed.as_mut().map(&mut index).transpose()?;
        let active = index(&mut logs.active)?;
        // The other files are whole without it.
        let search =
            SearchFile::open(directory).inspect_err(|error| log::warn!("{error}; searches do without it"));
        Ok(Image {
            generation: directory.generation,
            search: search.ok().flatten().filter(|file| tables.can_use(file)).map(Arc::new),
            tables: Arc::new(tables),
            sealed,
            active,
            segment: segment.finish()?,
        })
    }

    /// Goes up to `end`, or else as far as the checksums hold.
    pub(super) fn scan_logs(
        self,
        directory: &Directory,
        first: u64,
        end: Option<LogEnd>,
    ) -> Result<(Logs, Recovery)> {
        let mut damage = Vec::new();
        let mut pass_over = |error: Error| match (self.access, &error) {
            (Access::Salvage, Error::Damaged { .. }) => {
                damage.push(error);
                Ok(())
            }
            _ => Err(error),
        };
        let open = |number| {
            Replay::open(
                directory,
                number,
                self.access == Access::Write,
                end.and_then(|end| end.limit_of(number)),
            )
        };
        let older = match open(first) {
            Ok(older) => older,
            Err(error) => {
                pass_over(blame(error, directory, first))?;
                let logs = Logs { sealed: None, active: Replay::stand_in(directory, first)? };
                return Ok((logs, Recovery { damage, ..Recovery::default() }));
            }
        };
        let is_followed = end.map_or(older.has_successor(), |end| end.number > first);
        let newer = match older.damage() {
            Some(error) => Err(error),
            None if end.is_some() && !is_followed => Ok(None),
            None => match open(first + 1) {
                Ok(newer) if is_followed || newer.commits > 0 || newer.damage().is_some() => Ok(Some(newer)),
                // If there is one, a crash came while it was being made.
                Ok(_) | Err(Error::Damaged { .. }) if !is_followed => Ok(None),
                other => other.map(Some),
            },
        };
        let logs = match newer {
            Ok(Some(newer)) => {
                newer.damage().map_or(Ok(()), &mut pass_over)?;
                Logs { sealed: Some(older), active: newer }
            }
            Ok(None) => Logs { sealed: None, active: older },
            Err(error) => {
                pass_over(error)?;
                Logs { sealed: None, active: older }
            }
        };
        let commits = logs.sealed.iter().chain([&logs.active]).map(|log| log.commits).sum();
        let dropped_tail = end.is_none() && logs.active.has_torn_tail()?;
        Ok((logs, Recovery { commits, dropped_tail, damage }))
    }
}

/// If the latest root of the tables is damaged, the one before it may ask for a log that has since
/// been folded in and removed.
fn blame(error: Error, directory: &Directory, number: u64) -> Error {
    let has_log = |number| directory.folder.has(directory.name(Kind::Log, number));
    match error {
        Error::Damaged { path, detail } if !has_log(number) && has_log(number + 1) => {
            let tables = directory.folder.path_of(directory.name(Kind::Tables, 0));
            Error::Damaged {
                path,
                detail: format!("{detail}, or {} has lost its last checkpoint", tables.display()),
            }
        }
        other => other,
    }
}
