//! A database's directory: the names of its files, and the manifest that says which are current.
//!
//! The files come in generations. Compaction writes the next one and then replaces the manifest.

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use zerocopy::IntoBytes;

use super::disk::{BLOCK, Disk, File, Lock, parent};
use super::header::{Header, Kind, seal, unseal};
use crate::{Error, Result};

const MANIFEST: &str = "manifest";
const NEXT_MANIFEST: &str = "manifest.next";

/// The manifest of a database that is still being made. It tells an unfinished database, which may
/// be overwritten, from one that has lost its manifest.
const UNFINISHED: &str = "manifest.unfinished";

/// One generation of a database's files.
#[derive(Clone, Debug)]
pub(crate) struct Directory {
    pub disk: Disk,
    pub path: PathBuf,
    /// In its stored form.
    pub schema: Arc<[u8]>,
    database: u64,
    generation: u64,
}

impl Directory {
    /// The generation that the manifest names.
    pub fn open(disk: &Disk, path: &Path) -> Result<Self> {
        let names = disk.list(path)?;
        let has = |wanted| names.iter().any(|(name, _)| name == wanted);
        if !has(MANIFEST) && (has(UNFINISHED) || !names.iter().any(|(name, _)| is_numbered(name))) {
            return Err(Error::NotFound { path: path.into() });
        }
        Self::described_by(disk, path, MANIFEST, Kind::Manifest)
    }

    /// Does without the manifest: every file begins with a copy of what that says.
    pub fn open_without_manifest(disk: &Disk, path: &Path) -> Result<Option<Self>> {
        let names = disk.list(path)?;
        let tables = names.iter().filter(|(name, _)| name.starts_with(Kind::Tables.name()));
        // A later generation may be unfinished. An earlier one is left only until the next open.
        let described =
            tables.filter_map(|(name, _)| Self::described_by(disk, path, name, Kind::Tables).ok());
        Ok(described.min_by_key(|directory| directory.generation))
    }

    fn described_by(disk: &Disk, path: &Path, name: &str, kind: Kind) -> Result<Self> {
        let file = disk.open(path.join(name), false)?;
        let mut bytes = vec![0; file.length()?.min(BLOCK as u64) as usize];
        file.read(0, &mut bytes)?;
        let header = Header::parse(kind, &bytes, file.path())?;
        let sealed = bytes[Header::SIZE..].split_first_chunk().and_then(|(length, rest)| {
            unseal(header.salt(), rest.get(..u32::from_le_bytes(*length) as usize + 4)?)
        });
        let schema = sealed.ok_or_else(|| file.damaged("the schema in it fails its checksum"))?.into();
        let (database, generation) = (header.database.get(), header.generation.get());
        Ok(Self { disk: disk.clone(), path: path.into(), schema, database, generation })
    }

    /// Makes a database at `path` that appears whole or not at all. `fill` writes its first
    /// generation and closes the files. Returns the lock on the new database.
    pub fn create(
        disk: &Disk,
        path: &Path,
        schema: &[u8],
        fill: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<Lock> {
        // An empty directory may be a mount point, so it is filled where it is.
        let staging = match (path.symlink_metadata().is_ok(), path.file_name()) {
            (false, Some(name)) => {
                Some(path.with_file_name(format!(".{}.unfinished", name.to_string_lossy())))
            }
            _ => None,
        };
        let place = staging.as_deref().unwrap_or(path);
        if staging.is_some() && !place.is_dir() {
            disk.create_directory(place).map_err(|error| match error {
                Error::Io { source, .. } => Error::io(path, source),
                other => other,
            })?;
        }
        let lock = disk.lock(place, true).map_err(|error| match error {
            Error::InUse { .. } if staging.is_some() => Error::InUse { path: path.into() },
            Error::InUse { .. } | Error::NotFound { .. } => Error::AlreadyExists { path: path.into() },
            other => other,
        })?;
        let names = disk.list(place)?;
        let is_unfinished = staging.is_some() || names.iter().any(|(name, _)| name == UNFINISHED);
        if !names.iter().all(|(name, _)| name == "lost+found" || (is_unfinished && is_ours(name))) {
            return Err(Error::AlreadyExists { path: place.into() });
        }

        let database = RandomState::new().hash_one(std::time::SystemTime::now());
        let directory =
            Self { disk: disk.clone(), path: place.into(), schema: schema.into(), database, generation: 1 };
        let made = directory.fill(fill).and_then(|()| match staging.is_some() {
            true => disk.rename(place, path),
            false => Ok(()),
        });
        if let Err(error) = made {
            // The first error is the one to report, and what a second leaves is still unfinished.
            let _ = directory.abandon(staging.is_some());
            return Err(error);
        }
        Ok(lock)
    }

    fn fill(&self, fill: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        self.clear()?;
        self.write_manifest(UNFINISHED)?;
        self.disk.sync_directory(&self.path)?;
        fill(self)?;
        self.disk.rename(&self.path.join(UNFINISHED), &self.path.join(MANIFEST))?;
        self.disk.sync_directory(&self.path)
    }

    fn abandon(&self, is_staged: bool) -> Result<()> {
        if self.path.join(MANIFEST).exists() {
            self.disk.rename(&self.path.join(MANIFEST), &self.path.join(UNFINISHED))?;
        }
        self.clear()?;
        if is_staged { self.disk.remove(&self.path) } else { Ok(()) }
    }

    /// The unfinished manifest must outlast the other files, or they would look like a damaged database.
    fn clear(&self) -> Result<()> {
        self.remove_where(is_numbered)?;
        self.disk.sync_directory(&self.path)?;
        self.remove_where(is_ours)
    }

    /// Makes durable the names that a killed process may have left unsynced, and the database's own.
    pub fn settle(&self) -> Result<()> {
        self.disk.sync_directory(&self.path)?;
        match self.disk.sync_directory(parent(&self.path)) {
            // A parent that cannot be read is not one in which this user just made the database.
            Err(Error::Io { source, .. }) if source.kind() == std::io::ErrorKind::PermissionDenied => Ok(()),
            synced => synced,
        }
    }

    pub fn next_generation(&self) -> Self {
        Self { generation: self.generation.wrapping_add(1), ..self.clone() }
    }

    /// Readies the switch to this generation, whose files must be durable.
    pub fn prepare_switch(&self) -> Result<()> {
        self.write_manifest(NEXT_MANIFEST)
    }

    /// Makes this the current generation. After an error, either may be.
    pub fn switch(&self) -> Result<()> {
        self.disk.rename(&self.path.join(NEXT_MANIFEST), &self.manifest_path())?;
        self.disk.sync_directory(&self.path)
    }

    fn write_manifest(&self, name: &str) -> Result<()> {
        let file = self.disk.create(self.path.join(name))?;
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
        self.path.join(MANIFEST)
    }

    pub fn header(&self, kind: Kind, number: u64) -> Header {
        Header::new(kind, self.database, self.generation, number)
    }

    fn name(&self, kind: Kind, number: u64) -> String {
        match kind {
            Kind::Log => format!("log.{}.{number}", self.generation),
            _ => format!("{}.{}", kind.name(), self.generation),
        }
    }

    pub fn path_of(&self, kind: Kind, number: u64) -> PathBuf {
        self.path.join(self.name(kind, number))
    }

    pub fn open_file(&self, kind: Kind, number: u64, writable: bool) -> Result<File> {
        let file = self.disk.open(self.path_of(kind, number), writable)?;
        self.header(kind, number).expect(kind, &file)?;
        Ok(file)
    }

    /// Creates a file of `blocks` blocks. The first holds the header and is never written again.
    pub fn create_file(&self, kind: Kind, number: u64, blocks: usize) -> Result<File> {
        let file = self.disk.create(self.path_of(kind, number))?;
        let mut bytes = self.first_bytes(kind, number);
        bytes.resize(blocks * BLOCK, 0);
        file.write(0, &bytes)?;
        Ok(file)
    }

    /// Removes other generations, staged manifests, and logs outside `logs`.
    pub fn remove_leftovers(&self, logs: std::ops::RangeInclusive<u64>) -> Result<()> {
        let fixed = [Kind::Vectors, Kind::Offsets, Kind::Tables].map(|kind| self.name(kind, 0));
        let live: Vec<String> = logs.map(|number| self.name(Kind::Log, number)).chain(fixed).collect();
        self.remove_where(|name| is_ours(name) && name != MANIFEST && !live.iter().any(|live| live == name))
    }

    /// Removes a generation that never became current.
    pub fn discard(&self) -> Result<()> {
        let generation = self.generation.to_string();
        self.remove_where(|name| {
            name == NEXT_MANIFEST || (is_numbered(name) && name.split('.').nth(1) == Some(&generation))
        })
    }

    fn remove_where(&self, unwanted: impl Fn(&str) -> bool) -> Result<()> {
        let names = self.disk.list(&self.path)?;
        names
            .iter()
            .filter(|(name, _)| unwanted(name))
            .try_for_each(|(name, _)| self.disk.remove(&self.path.join(name)))
    }

    /// Whether `path` is a name that the database uses or may come to use.
    pub fn holds(&self, path: &Path) -> bool {
        let is_here =
            matches!((parent(path).canonicalize(), self.path.canonicalize()), (Ok(a), Ok(b)) if a == b);
        is_here && path.file_name().and_then(|name| name.to_str()).is_some_and(is_ours)
    }

    /// The database's files, with their sizes.
    pub fn files(&self) -> Result<Vec<(String, u64)>> {
        Ok(self.disk.list(&self.path)?.into_iter().filter(|(name, _)| is_ours(name)).collect())
    }
}

fn is_numbered(name: &str) -> bool {
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    match name.split('.').collect::<Vec<_>>()[..] {
        ["vectors" | "offsets" | "tables", generation] => is_number(generation),
        ["log", generation, number] => is_number(generation) && is_number(number),
        _ => false,
    }
}

fn is_ours(name: &str) -> bool {
    [MANIFEST, NEXT_MANIFEST, UNFINISHED].contains(&name) || is_numbered(name)
}
