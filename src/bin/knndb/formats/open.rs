//! From a path to the reader of its format.

use std::path::Path;

use super::arrays::{bins, npy, npz, safetensors, vecs};
use super::base::limits::RowAllowance;
use super::base::{Format, Hints, Reader, Result};
use super::source::{self, code_page};
use super::{csv, detect, objects, words};

/// Opens a regular file, compressed or not, to read its rows.
pub fn open(path: &Path, hints: &Hints) -> Result<Reader> {
    source::check_packing(path)?;
    let named = detect::format(path, hints)?;
    let (mut hints, mut guessed) = (hints.clone(), None);
    if named.is_none_or(Format::is_text) && hints.encoding.is_none() {
        guessed = code_page::guess(path)?;
        hints.encoding = guessed;
    }
    let format = match named {
        Some(format) if format != Format::Txt || hints.format.is_some() => format,
        _ => detect::of_text(path, named, &hints)?,
    };
    detect::refuse_idle_hints(format, &hints)?;
    let mut reader = open_as(path, format, &hints)?;
    reader.allowance = Some(RowAllowance::of_file(path)?);
    if let Some(encoding) = guessed {
        reader.notes.insert(1, format!("encoding: {}, a guess that --encoding overrides", encoding.name()));
    }
    Ok(reader)
}

fn open_as(path: &Path, format: Format, hints: &Hints) -> Result<Reader> {
    use Format::{Bvecs, F16bin, Fbin, Fvecs, I8bin, Ibin, Ivecs, U8bin};
    match format {
        Format::Npy => npy::open(path, hints.reading),
        Format::Npz => npz::open(path, hints),
        Format::Safetensors => safetensors::open(path, hints),
        Fvecs | Bvecs | Ivecs => vecs::open(path, format, hints.reading),
        Fbin | F16bin | U8bin | I8bin | Ibin => bins::open(path, format, hints.reading),
        Format::Word2vec => words::binary::open(path, hints),
        Format::Txt => words::text::open(path, hints),
        Format::Json | Format::Jsonl => objects::open(path, format, hints),
        Format::Csv | Format::Tsv => csv::open(path, hints),
        #[cfg(feature = "hdf5")]
        Format::Hdf5 => super::arrays::hdf5::open(path, hints),
        #[cfg(feature = "parquet")]
        Format::Parquet => super::parquet::open(path, hints),
        #[cfg(feature = "arrow")]
        Format::Arrow => super::arrow::open(path, hints),
        #[cfg(not(all(feature = "arrow", feature = "hdf5", feature = "parquet")))]
        _ => Err(super::base::ReadError::file(format!(
            "this knndb was built without a reader for such files; install it with the `{}` feature",
            format.name()
        ))),
    }
}
