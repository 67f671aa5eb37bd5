//! Output files appear whole or not at all, and replace another only when told to.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use crate::failure::{Failure, InFile, Outcome};
use crate::interrupt::Cancellable;

/// The output files of one command. Dropping it deletes whatever was not published.
pub struct Staging<'a> {
    database: &'a Path,
    force: bool,
    files: Vec<(TempPath, PathBuf)>,
    /// So that Ctrl-C leaves no hidden file behind.
    _signals: Cancellable,
}

pub type Output = BufWriter<File>;

impl<'a> Staging<'a> {
    pub fn new(database: &'a Path, force: bool) -> Self {
        Self { database, force, files: Vec::new(), _signals: Cancellable::begin() }
    }

    /// Starts a hidden file beside `target`.
    pub fn create(&mut self, target: &Path) -> Outcome<Output> {
        let directory = parent(target);
        if is_inside(directory, self.database) {
            return Err(Failure::Usage(format!(
                "{} is inside the database; choose another place",
                target.display()
            )));
        }
        match fs::metadata(target) {
            Ok(found) if !found.is_file() => return Err(Failure::io(target, "exists, and is not a file")),
            Ok(_) if !self.force => return Err(exists(target)),
            _ => {}
        }
        // Unlike a temporary file, this one gets the permissions of any new file.
        let made =
            tempfile::Builder::new().prefix(".knndb-").make_in(directory, |path| File::create_new(path));
        let (file, staged) = made.in_file(target)?.into_parts();
        if let Ok(replaced) = fs::metadata(target) {
            // Only root may give a file away, and others only to a group of their own.
            let _ = fchown(&file, Some(replaced.uid()), Some(replaced.gid()))
                .or_else(|_| fchown(&file, None, Some(replaced.gid())));
            file.set_permissions(replaced.permissions()).in_file(target)?;
        }
        self.files.push((staged, target.to_owned()));
        Ok(BufWriter::with_capacity(256 << 10, file))
    }

    /// Makes `outputs` durable, then gives them their names. They come in the order of their creation.
    pub fn publish(self, outputs: impl IntoIterator<Item = Output>) -> Outcome<Vec<PathBuf>> {
        for (output, (_, target)) in outputs.into_iter().zip(&self.files) {
            output.into_inner().map_err(io::Error::from).and_then(|file| file.sync_all()).in_file(target)?;
        }
        let publish = |(staged, target): (TempPath, PathBuf)| {
            let moved = if self.force { staged.persist(&target) } else { staged.persist_noclobber(&target) };
            match moved.map_err(io::Error::from) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Err(exists(&target)),
                moved => {
                    moved.and_then(|()| sync_directory(parent(&target))).in_file(&target)?;
                    Ok(target)
                }
            }
        };
        self.files.into_iter().map(publish).collect()
    }
}

pub fn exists(target: &Path) -> Failure {
    Failure::Unable(format!("{} already exists; choose another name, or give --force", target.display()))
}

pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub fn is_inside(path: &Path, directory: &Path) -> bool {
    matches!((path.canonicalize(), directory.canonicalize()), (Ok(path), Ok(directory)) if path.starts_with(&directory))
}

/// Makes a rename durable, where the file system and this user can.
fn sync_directory(directory: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(directory).and_then(|directory| directory.sync_all()) {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => Ok(()),
        synced => synced,
    }
}

/// The extension in lower case, which chooses an output's format.
pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}
