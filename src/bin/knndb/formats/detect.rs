//! Which format a file is in.

use std::path::Path;

use super::lines::Lines;
use super::numbers::looks_like_number;
use super::{Hints, ReadError, Result, npy, source};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Npy,
    Fvecs,
    Bvecs,
    Ivecs,
    Txt,
    Jsonl,
    Csv,
    Tsv,
    Parquet,
}

impl Format {
    /// The format that a name or an extension stands for, in either case.
    pub fn named(name: &str) -> Option<Self> {
        Some(match name.to_ascii_lowercase().as_str() {
            "npy" => Self::Npy,
            "fvecs" => Self::Fvecs,
            "bvecs" => Self::Bvecs,
            "ivecs" => Self::Ivecs,
            "txt" | "vec" => Self::Txt,
            "jsonl" | "ndjson" | "json" => Self::Jsonl,
            "csv" => Self::Csv,
            "tsv" | "tab" => Self::Tsv,
            "parquet" | "pq" => Self::Parquet,
            _ => return None,
        })
    }

    /// The format of a file's extension, looking past `.gz`.
    pub fn of_extension(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().to_ascii_lowercase();
        Self::named(name.trim_end_matches(".gz").rsplit_once('.')?.1)
    }
}

/// The user's word, then a magic number, then the extension, then the look of the text.
pub fn format(path: &Path, hints: &Hints) -> Result<Format> {
    if let Some(format) = hints.format {
        return Ok(format);
    }
    let mut start = [0; 8];
    source::fill(&mut source::stream(path)?, &mut start)?;
    let foreign = match start {
        _ if start.starts_with(npy::MAGIC) => return Ok(Format::Npy),
        [b'P', b'A', b'R', b'1', 0..0x20, ..] => return Ok(Format::Parquet),
        [b'P', b'K', 3, 4, ..] => "a zip archive (.npz, .xlsx); unpack it, or save it as .npy or .csv",
        [0x89, b'H', b'D', b'F', ..] => "HDF5; save the array as .npy",
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            "compressed with zstd or xz; unpack it, or pipe it to standard input"
        }
        _ => match Format::of_extension(path) {
            Some(format) => return Ok(format),
            None => return Ok(of_text(&Lines::open(path, hints.encoding)?.sample()?)),
        },
    };
    Err(ReadError::file(format!("this file is {foreign}")))
}

fn of_text(sample: &[String]) -> Format {
    let most =
        |test: &dyn Fn(&str) -> bool| 2 * sample.iter().filter(|line| test(line)).count() > sample.len();
    let spaced_numbers = |line: &str| {
        let mut rest = line.split_ascii_whitespace().skip(1).peekable();
        rest.peek().is_some() && !line.contains(", ") && rest.all(looks_like_number)
    };
    let ragged = |tabs| sample.iter().any(|line| line.matches('\t').count() != tabs);
    if most(&|line| line.trim_start().starts_with(['{', '['])) {
        Format::Jsonl
    } else if most(&|line| line.contains('\t')) && !ragged(sample[0].matches('\t').count()) {
        // "word<TAB>1 2 3" is a word and its numbers, not a table.
        let one_tab = most(&|line| line.split_once('\t').is_some_and(|(_, rest)| rest.contains(' ')));
        if one_tab && most(&spaced_numbers) { Format::Txt } else { Format::Tsv }
    } else if !most(&spaced_numbers) && most(&|line| line.contains([',', ';', '|', '\t'])) {
        Format::Csv
    } else {
        Format::Txt
    }
}

/// A flag that would be ignored is refused: its user expects another reading of the file.
pub fn refuse_idle_hints(format: Format, hints: &Hints) -> Result<()> {
    use Format::{Csv, Jsonl, Parquet, Tsv, Txt};
    let uses: [(&str, bool, &[Format]); 6] = [
        ("--encoding", hints.encoding.is_some(), &[Txt, Jsonl, Csv, Tsv]),
        ("--delimiter", hints.delimiter.is_some(), &[Csv, Tsv]),
        ("--decimal", hints.decimal.is_some(), &[Txt, Csv, Tsv]),
        ("--header", hints.header.is_some(), &[Txt, Csv, Tsv]),
        ("--key-column", hints.key_column.is_some(), &[Txt, Jsonl, Csv, Tsv, Parquet]),
        ("--vector-columns", !hints.vector_columns.is_empty(), &[Jsonl, Csv, Tsv, Parquet]),
    ];
    match uses.iter().find(|(_, given, formats)| *given && !formats.contains(&format)) {
        Some((flag, ..)) => {
            let name = format!("{format:?}").to_lowercase();
            Err(ReadError::file(format!("{flag} does not apply to {name} files; drop it, or give --format")))
        }
        None => Ok(()),
    }
}
