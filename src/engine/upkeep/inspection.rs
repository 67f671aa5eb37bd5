//! Reading a database that may be damaged, and that a writer may be using.

use std::path::Path;
use std::sync::Arc;

use super::Report;
use super::maintenance::FOLLOW_EVERY;
use crate::Result;
use crate::engine::session::{Resources, Settings};
use crate::engine::state::Config;
use crate::store::{Access, Directory, Folder, Follower, Guest, while_in_use};
use crate::system::Errand;

pub(crate) struct Inspection {
    pub config: Config,
    pub directory: Directory,
    guest: Arc<Guest>,
    /// Lets in a writer that has upgraded the database.
    giving_way: Option<(Errand, Arc<Resources>)>,
}

impl Inspection {
    /// Finds the schema and the files. `None` if damage, which is then in the report, has left no schema.
    pub fn begin(settings: &Settings, path: &Path, report: &mut Report) -> Result<Option<Self>> {
        let (resources, folder) = (settings.resources()?, Folder::open(&settings.disk, path)?);
        let directory = match report.note(None, Directory::open(&folder))? {
            Some(directory) => Some(directory),
            None => Directory::open_without_manifest(&folder)?,
        };
        let Some(directory) = directory else { return Ok(None) };
        let Some(config) = report.note(None, settings.config_of(&resources, &directory))? else {
            return Ok(None);
        };
        let guest = Arc::new(while_in_use(settings.wait, || Guest::enter(&directory))?);
        let mut inspection = Self { config, directory, guest: guest.clone(), giving_way: None };
        if guest.word().is_none() && guest.may_meet_writers() && !settings.lacks_background {
            // If that fails, the writer is told that the database is in use.
            let errand = resources.background.repeating(FOLLOW_EVERY, move || drop(guest.give_way()));
            inspection.giving_way = Some((errand, resources));
        }
        Ok(Some(inspection))
    }

    pub fn follower(&self, access: Access) -> Follower {
        Follower::new(self.guest.clone(), &self.directory, self.config.opening(access))
    }
}

impl Drop for Inspection {
    fn drop(&mut self) {
        if let Some((errand, _)) = &self.giving_way {
            errand.retire();
        }
    }
}
