//! A database's directory: the names of its files, and the manifest that says which are current.
//!
//! The files come in generations. Compaction writes the next one and then replaces the manifest.

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use zerocopy::IntoBytes;

use super::disk::{BLOCK, File, Folder, Ownership, split};
use super::header::{FORMAT_VERSION, Header, Kind, seal, unseal};
use crate::{Error, Result};

pub(super) const MANIFEST: &str = "manifest";
const NEXT_MANIFEST: &str = "manifest.next";

/// The manifest of a database that is still being made. It tells an unfinished database, which may
/// be overwritten, from one that has lost its manifest.
pub(super) const UNFINISHED: &str = "manifest.unfinished";

/// A copy of a log that is about to take its place.
pub(super) const NEXT_LOG: &str = "log.next";

/// A search file that is being written.
pub(super) const NEXT_SEARCH: &str = "search.next";

/// Where processes meet. It holds no data, and outlasts the generations.
pub(super) const STATUS: &str = "status";

/// What a generation's files are opened for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Access {
    Write,
    Read,
    /// Read whatever is intact.
    Salvage,
}

/// One generation of a database's files.
#[derive(Clone, Debug)]
pub(crate) struct Directory {
    pub folder: Folder,
    /// In its stored form.
    pub schema: Arc<[u8]>,
    /// The manifest's format version. Other files may be of an earlier one.
    pub version: u32,
    pub(super) database: u64,
    pub(super) generation: u64,
}

impl Directory {
    /// The first generation of a database that is yet to be written.
    pub(super) fn new(folder: &Folder, schema: &[u8]) -> Self {
        let database = RandomState::new().hash_one(std::time::SystemTime::now());
        Self {
            folder: folder.clone(),
            schema: schema.into(),
            version: FORMAT_VERSION,
            database,
            generation: 1,
        }
    }

    /// The generation that the manifest names.
    pub fn open(folder: &Folder) -> Result<Self> {
        if !folder.has(MANIFEST) {
            let names = folder.list()?;
            let has = |wanted| names.iter().any(|(name, _)| name == wanted);
            if !has(MANIFEST) && (has(UNFINISHED) || !names.iter().any(|(name, _)| is_numbered(name))) {
                return Err(Error::NotFound { path: folder.path.to_path_buf() });
            }
        }
        Self::described_by(folder, MANIFEST, Kind::Manifest)
    }

    /// Does without the manifest: every file begins with a copy of what that says.
    pub fn open_without_manifest(folder: &Folder) -> Result<Option<Self>> {
        let names = folder.list()?;
        let tables = names.iter().filter(|(name, _)| name.starts_with(Kind::Tables.name()));
        // A later generation may be unfinished. An earlier one is left only until the next open.
        let described = tables.filter_map(|(name, _)| Self::described_by(folder, name, Kind::Tables).ok());
        Ok(described.min_by_key(|directory| directory.generation))
    }

    fn described_by(folder: &Folder, name: &str, kind: Kind) -> Result<Self> {
        let file = folder.open_file(name, false)?;
        let mut bytes = vec![0; file.length()?.min(BLOCK as u64) as usize];
        file.read(0, &mut bytes)?;
        let header = Header::parse(kind, &bytes, file.path())?;
        let sealed = bytes[Header::SIZE..].split_first_chunk().and_then(|(length, rest)| {
            unseal(header.salt(), rest.get(..u32::from_le_bytes(*length) as usize + 4)?)
        });
        let schema = sealed.ok_or_else(|| file.damaged("the schema in it fails its checksum"))?.into();
        let (database, generation) = (header.database.get(), header.generation.get());
        Ok(Self { folder: folder.clone(), schema, version: header.version.get(), database, generation })
    }

    /// Makes durable the names that a killed process may have left unsynced, and the database's own.
    pub fn settle(&self) -> Result<()> {
        self.folder.sync()?;
        self.folder.sync_parent()
    }

    pub(super) fn at_generation(&self, generation: u64) -> Self {
        Self { generation, ..self.clone() }
    }

    pub fn next_generation(&self) -> Self {
        self.at_generation(self.generation.wrapping_add(1))
    }

    /// Readies the switch to this generation, whose files must be durable.
    pub fn prepare_switch(&self) -> Result<()> {
        self.write_manifest(NEXT_MANIFEST, self.ownership())
    }

    /// Makes this the current generation. After an error, either may be.
    pub fn switch(&self) -> Result<()> {
        self.folder.rename(NEXT_MANIFEST, MANIFEST)?;
        self.folder.sync()
    }

    /// Raises the manifest's version, which keeps earlier releases out. The other files are valid as they are.
    pub fn upgrade(&mut self) -> Result<()> {
        if self.version == FORMAT_VERSION {
            return Ok(());
        }
        self.remove_where(|name| name == NEXT_MANIFEST)?;
        self.prepare_switch()?;
        self.switch()?;
        log::info!(
            "{}: upgraded from format {} to {FORMAT_VERSION}",
            self.folder.path.display(),
            self.version
        );
        self.version = FORMAT_VERSION;
        Ok(())
    }

    /// A new file gets the manifest's.
    pub(super) fn ownership(&self) -> Option<Ownership> {
        self.folder.ownership(MANIFEST).or_else(|| self.folder.ownership(UNFINISHED))
    }

    pub(super) fn write_manifest(&self, name: &str, ownership: Option<Ownership>) -> Result<()> {
        let file = self.folder.create_file(name, ownership)?;
        file.write(0, &self.first_bytes(Kind::Manifest, 0))?;
        file.sync()
    }

    /// The header, and the schema with its length and checksum.
    fn first_bytes(&self, kind: Kind, number: u64) -> Vec<u8> {
        let header = self.header(kind, number);
        let mut bytes =
            [header.as_bytes(), &(self.schema.len() as u32).to_le_bytes(), &self.schema, &[0; 4]].concat();
        seal(header.salt(), &mut bytes[Header::SIZE + 4..]);
        bytes
    }

    pub fn manifest_path(&self) -> PathBuf {
        self.folder.path_of(MANIFEST)
    }

    pub fn header(&self, kind: Kind, number: u64) -> Header {
        Header::new(kind, self.database, self.generation, number)
    }

    pub fn name(&self, kind: Kind, number: u64) -> String {
        match kind {
            Kind::Log => format!("log.{}.{number}", self.generation),
            _ => format!("{}.{}", kind.name(), self.generation),
        }
    }

    pub fn open_file(&self, kind: Kind, number: u64, writable: bool) -> Result<File> {
        let file = self.folder.open_file(&self.name(kind, number), writable)?;
        self.header(kind, number).expect(kind, &file)?;
        Ok(file)
    }

    /// Creates a file of `blocks` blocks. The first holds the header and is never written again.
    pub fn create_file(&self, kind: Kind, number: u64, blocks: usize) -> Result<File> {
        self.create_file_as(&self.name(kind, number), kind, number, blocks)
    }

    pub(super) fn create_file_as(&self, name: &str, kind: Kind, number: u64, blocks: usize) -> Result<File> {
        let file = self.folder.create_file(name, self.ownership())?;
        let mut bytes = self.first_bytes(kind, number);
        bytes.resize(blocks * BLOCK, 0);
        file.write(0, &bytes)?;
        Ok(file)
    }

    /// Removes other generations, staged files, and logs outside `logs`.
    pub fn remove_leftovers(&self, logs: std::ops::RangeInclusive<u64>) -> Result<()> {
        let mut live = vec![MANIFEST.to_owned(), STATUS.to_owned()];
        live.extend(
            [Kind::Vectors, Kind::Offsets, Kind::Tables, Kind::Search].map(|kind| self.name(kind, 0)),
        );
        live.extend(logs.map(|number| self.name(Kind::Log, number)));
        self.remove_where(|name| is_ours(name) && !live.iter().any(|live| live == name))
    }

    pub fn remove_log(&self, number: u64) -> Result<()> {
        self.folder.remove(self.name(Kind::Log, number))
    }

    /// Removes a generation that never became current.
    pub fn discard(&self) -> Result<()> {
        let generation = self.generation.to_string();
        self.remove_where(|name| {
            name == NEXT_MANIFEST || (is_numbered(name) && name.split('.').nth(1) == Some(&generation))
        })
    }

    pub(super) fn remove_where(&self, unwanted: impl Fn(&str) -> bool) -> Result<()> {
        for (name, _) in self.folder.list()? {
            if unwanted(&name) {
                self.folder.remove(&name)?;
            }
        }
        Ok(())
    }

    /// Whether `path` is a name that the database uses or may come to use.
    pub fn holds(&self, path: &Path) -> bool {
        split(path).1.and_then(|name| name.to_str()).is_some_and(is_ours)
            && Folder::around(self.folder.disk(), path).is_ok_and(|parent| parent.leads_to(".", &self.folder))
    }

    /// The database's files, with their sizes.
    pub fn files(&self) -> Result<Vec<(String, u64)>> {
        Ok(self.folder.list()?.into_iter().filter(|(name, _)| is_ours(name)).collect())
    }
}

pub(super) fn is_numbered(name: &str) -> bool {
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    match name.split('.').collect::<Vec<_>>()[..] {
        ["vectors" | "offsets" | "tables" | "search", generation] => is_number(generation),
        ["log", generation, number] => is_number(generation) && is_number(number),
        _ => false,
    }
}

pub(super) fn is_ours(name: &str) -> bool {
    [MANIFEST, NEXT_MANIFEST, UNFINISHED, NEXT_LOG, NEXT_SEARCH, STATUS].contains(&name) || is_numbered(name)
}
