//! Files of several named arrays: which holds the vectors, and which the keys.

use super::array::{Array, Dtype};
use super::dense::Matrix;
use super::items::Items;
use crate::formats::base::{Hints, KeyList, ReadError, Reader, Result, Row, Rows, excerpt, excerpts};
use crate::formats::columns::names::is_keys_name;
use crate::formats::source::Stream;

/// How many arrays a message lists.
const LISTED: usize = 8;

pub trait Bundle {
    fn arrays(&self) -> &[Array];

    /// The data of the array at this position, and nothing more.
    fn stream(&self, at: usize) -> Result<Stream>;

    fn position(&self, name: &str) -> Option<usize> {
        self.arrays().iter().position(|array| array.name == name)
    }
}

pub fn open(bundle: &impl Bundle, format: &str, hints: &Hints) -> Result<Reader> {
    let at = choose(bundle, hints)?;
    let array = &bundle.arrays()[at];
    let matrix = Matrix::of(array, hints.reading)?;
    let notes =
        vec![format!("format: {format}"), format!("array: {}, dtype {}", array.describe(), array.type_name)];
    let (element, rows) = (matrix.element, matrix.rows);
    let reader = Reader::new(element, notes, matrix.rows_of_stream(bundle.stream(at)?)?);
    add_keys(bundle, reader, rows, &[at], hints)
}

fn choose(bundle: &impl Bundle, hints: &Hints) -> Result<usize> {
    let arrays = bundle.arrays();
    if let Some(name) = &hints.array {
        return find(bundle, name);
    }
    let is_keys = |array: &Array| array.list_length().is_some() && is_keys_name(leaf(&array.name).1);
    let is_vector = |array: &Array| array.shape.len() == 1 && matches!(array.dtype, Dtype::Number { .. });
    let matrices =
        Vec::from_iter((0..arrays.len()).filter(|&at| arrays[at].is_matrix() && !is_keys(&arrays[at])));
    // Beside an array that cannot be read as vectors, a lone matrix may still not be the one that is meant.
    let rivals = arrays.iter().filter(|array| array.shape.len() > 2).count();
    match (&matrices[..], arrays) {
        (&[only], _) if rivals == 0 => Ok(only),
        (_, [only]) if is_vector(only) || !is_keys(only) => Ok(0),
        (_, []) => Err(ReadError::file("the file has no arrays")),
        ([], _) => Err(ReadError::file(format!(
            "found no matrix among {}; choose an array with --array",
            list(arrays)
        ))),
        _ => Err(ReadError::file(format!("the file has {}; choose one with --array", list(arrays)))),
    }
}

fn find(bundle: &impl Bundle, name: &str) -> Result<usize> {
    let found = bundle.position(name).or_else(|| bundle.position(name.trim_start_matches('/')));
    found.ok_or_else(|| {
        ReadError::file(format!(
            "there is no array {}; the file has {}",
            excerpt(name),
            list(bundle.arrays())
        ))
    })
}

/// Matrices first.
fn list(arrays: &[Array]) -> String {
    let mut sorted = Vec::from_iter(arrays);
    sorted.sort_by_key(|array| !array.is_matrix());
    let listed = Vec::from_iter(sorted.iter().take(LISTED).map(|array| array.describe())).join(", ");
    if arrays.len() > LISTED { format!("{listed} and {} more", arrays.len() - LISTED) } else { listed }
}

/// The group that an array is in, and its name there.
fn leaf(name: &str) -> (&str, &str) {
    name.rsplit_once('/').unwrap_or(("", name))
}

/// Gives the `rows` rows of `reader`, which come from the arrays at `used`, the keys that stand beside them.
pub fn add_keys(
    bundle: &impl Bundle,
    mut reader: Reader,
    rows: u64,
    used: &[usize],
    hints: &Hints,
) -> Result<Reader> {
    let arrays = bundle.arrays();
    let group = leaf(&arrays[used[0]].name).0;
    let is_keys = |at: &usize| {
        let (within, name) = leaf(&arrays[*at].name);
        // Where the user chose among several arrays, keys of another length are another's.
        let fits = hints.array.is_none() || arrays[*at].list_length() == Some(rows);
        within == group && is_keys_name(name) && !used.contains(at) && fits
    };
    let keys = match (hints.key_column.as_deref(), &Vec::from_iter((0..arrays.len()).filter(is_keys))[..]) {
        (Some("none"), _) | (None, []) => None,
        (Some(name), _) => Some(find(bundle, name)?),
        (None, &[only]) => Some(only),
        (None, several) => {
            let names = excerpts(several.iter().map(|&at| arrays[at].name.as_str()));
            return Err(ReadError::file(format!(
                "{names} could all be the keys; choose one with --key-column"
            )));
        }
    };
    if let Some(at) = keys {
        reader.notes.push(format!("key: the array {}", excerpt(&arrays[at].name)));
    }
    let unread = (0..arrays.len()).filter(|at| !used.contains(at) && Some(*at) != keys);
    let unread = Vec::from_iter(unread.map(|at| arrays[at].name.as_str()));
    if !unread.is_empty() {
        reader.notes.push(format!("not read: {}", excerpts(unread)));
    }
    let Some(at) = keys else { return Ok(reader) };
    if arrays[at].list_length() != Some(rows) {
        let found = arrays[at].describe();
        return Err(ReadError::file(format!(
            "expected {rows} keys, found {found}; choose another array with --key-column, or none"
        )));
    }
    let (element, notes) = (reader.element, std::mem::take(&mut reader.notes));
    Ok(Reader::new(
        element,
        notes,
        Keyed { rows: reader, keys: Items::keys(&arrays[at], bundle.stream(at)?)? },
    ))
}

struct Keyed {
    rows: Reader,
    keys: Items,
}

impl Rows for Keyed {
    fn next_row(&mut self) -> Result<Option<Row>> {
        let (row, key) = (self.rows.next_row()?, self.keys.next_key()?);
        Ok(row.map(|row| Row { key, ..row }))
    }
}
