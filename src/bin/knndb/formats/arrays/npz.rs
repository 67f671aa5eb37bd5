//! NumPy's `.npz`: a zip archive of `.npy` files.

use std::path::Path;

use super::array::Array;
use super::bundle::{self, Bundle};
use super::{npy, sparse};
use crate::formats::base::{Hints, Reader, Result};
use crate::formats::source::Stream;
use crate::formats::source::archive::Archive;

pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    let mut archive = Archive::open(path)?;
    archive.members.retain(|member| member.name.ends_with(".npy"));
    let mut arrays = Vec::new();
    for member in &archive.members {
        let (array, _) = npy::read_header(&mut archive.stream(member)?)?;
        arrays.push(Array { name: member.name[..member.name.len() - ".npy".len()].to_owned(), ..array });
    }
    let npz = Npz { archive, arrays };
    if hints.array.is_none() && sparse::is_scipy(&npz) {
        return sparse::open_scipy(&npz, hints);
    }
    bundle::open(&npz, "NumPy archive", hints)
}

struct Npz {
    archive: Archive,
    /// One for each member.
    arrays: Vec<Array>,
}

impl Bundle for Npz {
    fn arrays(&self) -> &[Array] {
        &self.arrays
    }

    fn stream(&self, at: usize) -> Result<Stream> {
        let mut stream = self.archive.stream(&self.archive.members[at])?;
        npy::read_header(&mut stream)?;
        Ok(stream)
    }
}
