//! Which format a file is in.

use std::path::Path;

use super::arrays::{bins, safetensors};
use super::base::numbers::looks_like_number;
use super::base::{Decimal, Format, Hints, ReadError, Result, extension};
use super::source::archive::{self, Archive};
use super::source::lines::Lines;
use super::{foreign, npy, source, words};

/// How much of the contents is searched for a mark.
const START_BYTES: usize = 4096;

/// The user's word, then a magic number, then the extension. `None` leaves it to the look of the text.
pub fn format(path: &Path, hints: &Hints) -> Result<Option<Format>> {
    if hints.format.is_some() {
        return Ok(hints.format);
    }
    let is = |what: &str| Err(ReadError::file(format!("this file is {what}")));
    let mut named = hints.named_as.or_else(|| Format::of_extension(path));
    if archive::is_archive(path)? {
        let archive = Archive::open(path)?;
        if let Some(what) = foreign::by_members(archive.names()) {
            return is(what);
        }
        if archive.names().any(|name| name.ends_with(".npy")) {
            return Ok(Some(Format::Npz));
        }
        named = named.or_else(|| Format::of_extension(Path::new(archive.names().next()?)));
    }
    let mut start = vec![0; START_BYTES];
    let length = source::fill(&mut source::stream(path)?, &mut start)?;
    start.truncate(length);

    Ok(Some(match start[..] {
        _ if start.starts_with(npy::MAGIC) => Format::Npy,
        [b'P', b'A', b'R', b'1', 0..0x20, ..] => Format::Parquet,
        _ if start.starts_with(b"\x89HDF\r\n\x1a\n") => Format::Hdf5,
        _ if start.starts_with(b"ARROW1\0\0") => Format::Arrow,
        _ if foreign::is_lfs_pointer(&start) => return is(foreign::LFS_POINTER),
        // The marks below are short, and a count may spell one: 640 starts as a pickle does.
        _ if named.is_some_and(Format::starts_with_count) => return Ok(named),
        [0xff, 0xff, 0xff, 0xff, ..] => Format::Arrow,
        _ if safetensors::starts_like(&start) => Format::Safetensors,
        _ if words::binary::starts_like(&start) => Format::Word2vec,
        _ => {
            let size = source::plain_size(path)?.unwrap_or(0);
            if let (None, Some(bytes)) = (named, bins::number_size(&start, size)) {
                let formats = ["u8bin or i8bin", "f16bin", "fbin or ibin"][bytes.ilog2() as usize];
                return is(&format!(
                    "two counts and then numbers of {bytes} byte(s); give their type with --format {formats}"
                ));
            }
            return foreign::by_start(&start, &extension(path).unwrap_or_default()).map_or(Ok(named), is);
        }
    }))
}

/// The format of a text that has no telling extension, or only `.txt`, which spreadsheets give to tables.
pub fn of_text(path: &Path, named: Option<Format>, hints: &Hints) -> Result<Format> {
    let lines = Lines::open(path, hints.encoding)?;
    if starts_with_bracket(path, hints)? {
        return Ok(Format::Json);
    }
    let mut sample = lines.mending_cut_words(true).sample()?;
    if hints.delimiter.is_some() || !hints.vector_columns.is_empty() {
        return Ok(Format::Csv);
    }
    let comments = sample.iter().take_while(|line| line.starts_with("# ")).count();
    if comments < sample.len() {
        sample.drain(..comments);
    }
    let format = by_look(&sample);
    if named.is_none() || format == Format::Txt {
        return Ok(format);
    }
    // A file named as plain text stays that if it can be read so.
    let is_number = |word: &str| match hints.decimal {
        Some(Decimal::Comma) => word.replace(',', ".").parse::<f64>().is_ok(),
        _ => word.replace('\u{2212}', "-").parse::<f64>().is_ok(),
    };
    let is_row = |line: &String| {
        let mut rest = line.split_ascii_whitespace().skip(1).peekable();
        if rest.peek().is_none() { is_number(line.trim()) } else { rest.all(is_number) }
    };
    let rows = sample.get(usize::from(hints.header == Some(true))..).unwrap_or_default();
    let is_plain =
        rows.first().is_none_or(is_row) && 2 * rows.iter().filter(|line| is_row(line)).count() >= rows.len();
    // pandas leaves the first cell of its header empty.
    let is_plain = is_plain
        && !matches!(rows, [first, second, ..] if first.starts_with('\t') && !second.starts_with('\t'));
    // A set may be empty, or have one member, beside its key.
    Ok(if is_plain || (hints.reading.may_be_sets() && format == Format::Tsv) { Format::Txt } else { format })
}

/// Whether the text starts as JSON does, and not as the word `[CLS]` or `{` with its numbers.
fn starts_with_bracket(path: &Path, hints: &Hints) -> Result<bool> {
    let mut start = vec![0; START_BYTES];
    let length = source::fill(&mut source::lines::decoded(path, hints.encoding)?.0, &mut start).unwrap_or(0);
    let Some((&open, rest)) = start[..length].trim_ascii_start().split_first() else { return Ok(false) };
    let first_line = rest.split(|byte| matches!(byte, b'\n' | b'\r')).next().unwrap_or_default();
    Ok(match (open, rest.trim_ascii_start().first()) {
        (b'{', Some(b'"' | b'}')) | (b'[', Some(b'[' | b'{')) => true,
        (b'[', Some(b'"' | b']' | b'-' | b'0'..=b'9')) => {
            let closes = first_line.trim_ascii_end().ends_with(b"]");
            closes
                || first_line.trim_ascii().is_empty()
                || (first_line.contains(&b',') && !first_line.contains(&b']'))
        }
        _ => false,
    })
}

fn by_look(sample: &[String]) -> Format {
    let most =
        |test: &dyn Fn(&str) -> bool| 2 * sample.iter().filter(|line| test(line)).count() > sample.len();
    let spaced_numbers = |line: &str| {
        let mut rest = line.split_ascii_whitespace().skip(1).peekable();
        rest.peek().is_some() && !line.contains(", ") && !line.contains("; ") && rest.all(looks_like_number)
    };
    let ragged = |tabs| sample.iter().any(|line| line.matches('\t').count() != tabs);
    if most(&|line| line.trim_start().starts_with(['{', '['])) && !most(&spaced_numbers) {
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
    use Format::{Arrow, Csv, Hdf5, Json, Jsonl, Npz, Parquet, Safetensors, Tsv, Txt, Word2vec};
    let keyed = [Txt, Json, Jsonl, Csv, Tsv, Parquet, Arrow, Npz, Safetensors, Hdf5];
    let uses: [(&str, bool, &[Format]); 10] = [
        ("--encoding", hints.encoding.is_some(), &[Txt, Json, Jsonl, Csv, Tsv, Word2vec]),
        ("--delimiter", hints.delimiter.is_some(), &[Csv, Tsv]),
        ("--quotes", hints.quotes.is_some(), &[Csv, Tsv]),
        ("--trim", hints.trim.is_some(), &[Csv, Tsv]),
        ("--decimal", hints.decimal.is_some(), &[Txt, Csv, Tsv]),
        ("--header", hints.header.is_some(), &[Txt, Csv, Tsv]),
        ("--key-column", hints.key_column.is_some(), &keyed),
        ("--vector-columns", !hints.vector_columns.is_empty(), &[Json, Jsonl, Csv, Tsv, Parquet, Arrow]),
        ("--array", hints.array.is_some(), &[Json, Jsonl, Npz, Safetensors, Hdf5]),
        ("--entries", hints.entries.is_some(), &[Json, Jsonl]),
    ];
    match uses.iter().find(|(_, given, formats)| *given && !formats.contains(&format)) {
        Some((flag, ..)) => {
            let name = format.name();
            Err(ReadError::file(format!("{flag} does not apply to {name} files; drop it, or give --format")))
        }
        None => Ok(()),
    }
}
