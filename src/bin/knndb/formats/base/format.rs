//! The formats that are read, and their names.

use std::path::Path;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Npy,
    Npz,
    Safetensors,
    Hdf5,
    Fvecs,
    Bvecs,
    Ivecs,
    Fbin,
    F16bin,
    U8bin,
    I8bin,
    Ibin,
    Word2vec,
    Txt,
    Json,
    Jsonl,
    Csv,
    Tsv,
    Parquet,
    Arrow,
}

impl Format {
    /// The format that a name or an extension stands for, in either case.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "npy" => Self::Npy,
            "npz" => Self::Npz,
            "safetensors" => Self::Safetensors,
            "hdf5" | "h5" => Self::Hdf5,
            "fvecs" => Self::Fvecs,
            "bvecs" => Self::Bvecs,
            "ivecs" => Self::Ivecs,
            "fbin" => Self::Fbin,
            "f16bin" => Self::F16bin,
            "u8bin" => Self::U8bin,
            "i8bin" => Self::I8bin,
            "ibin" => Self::Ibin,
            "word2vec" => Self::Word2vec,
            "txt" | "vec" => Self::Txt,
            "json" => Self::Json,
            "jsonl" | "ndjson" => Self::Jsonl,
            "csv" => Self::Csv,
            "tsv" | "tab" => Self::Tsv,
            "parquet" | "pq" => Self::Parquet,
            "arrow" | "arrows" | "feather" | "ipc" => Self::Arrow,
            _ => return None,
        })
    }

    pub fn of_extension(path: &Path) -> Option<Self> {
        Self::named(&extension(path)?)
    }

    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Txt | Self::Json | Self::Jsonl | Self::Csv | Self::Tsv)
    }

    /// The file starts with a count, and so with any bytes at all.
    pub fn starts_with_count(self) -> bool {
        use Format::{Bvecs, F16bin, Fbin, Fvecs, I8bin, Ibin, Ivecs, U8bin};
        matches!(self, Fvecs | Bvecs | Ivecs | Fbin | F16bin | U8bin | I8bin | Ibin)
    }
}

/// A file's extension in lower case, looking past that of its compression.
pub fn extension(path: &Path) -> Option<String> {
    let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
    let extensions = name.split('.').skip(1);
    extensions.filter(|part| !matches!(*part, "gz" | "gzip" | "zst" | "zstd" | "zip")).last().map(Into::into)
}
