//! The use of each column: as the flags say, or else as guessed.

use super::column::{Column, Kind, Numbers, Role, all_names, names};
use super::names::{KEY_NAMES, VECTOR_NAMES, is_key_name, is_keys_name, is_vector_name};
use super::{doubts, find};
use crate::formats::base::{Hints, KeyDoubt, Reader};

/// Positions of columns, by their use.
pub struct Layout {
    pub key: Option<usize>,
    pub vector: Vec<usize>,
    /// The vector is one column of lists, rather than a number from each column.
    pub listed: bool,
    /// None of these is nested, but one may hold a nested key or vector.
    pub payload: Vec<usize>,
}

/// What a reader tells of its layout.
pub struct Account {
    notes: Vec<String>,
    key_doubt: Option<KeyDoubt>,
    vector_names: Vec<String>,
}

impl Account {
    pub fn add_to(self, mut reader: Reader) -> Reader {
        reader.notes.extend(self.notes);
        reader.key_doubt = self.key_doubt.or(reader.key_doubt);
        reader.vector_names = self.vector_names;
        reader
    }
}

impl Layout {
    pub fn choose(columns: &[Column], hints: &Hints) -> Result<Self, String> {
        let mut vector = find::vector(columns, &hints.vector_columns)?;
        let key = match hints.key_column.as_deref() {
            Some("none") => None,
            Some(name) => Some(find::key(columns, name)?),
            None if hints.keys_only => Some(only_key(columns)?),
            None => guess_key(columns)?.filter(|key| !vector.contains(key)),
        };
        if hints.keys_only {
            return Ok(Self { key, vector, listed: false, payload: Vec::new() });
        }
        if vector.is_empty() {
            vector = guess_vector(columns, key, hints)?;
        }
        let listed = matches!(vector[..], [only] if columns[only].kind != Kind::Number);
        let mut spare = vec![true; columns.len()];
        for &used in vector.iter().chain(&key) {
            spare[used] = false;
        }
        let is_row_number =
            |column: &Column| column.role == Role::Index && column.kind == Kind::Number && !column.named;
        let is_payload = |&at: &usize| spare[at] && !columns[at].is_nested() && !is_row_number(&columns[at]);
        Ok(Self { key, vector, listed, payload: (0..columns.len()).filter(is_payload).collect() })
    }

    pub fn account(&self, columns: &[Column], hints: &Hints) -> Account {
        let (mut notes, mut key_doubt) = (Vec::new(), None);
        if let Some(key) = self.key {
            let is_index = columns[key].role == Role::Index;
            let what = if is_index { ", the data frame's index" } else { "" };
            notes.push(format!("key: {}{what}", names(columns, &[key])));
            if is_index && hints.key_column.is_none() {
                key_doubt = Some(KeyDoubt::Index(format!("position:{}", key + 1)));
            }
        }
        let count =
            if self.listed { "the list in".into() } else { format!("{} numbers, from", self.vector.len()) };
        notes.push(format!("vector: {count} {}", names(columns, &self.vector)));
        if hints.vector_columns.is_empty() && doubts::are_out_of_order(columns, &self.vector) {
            notes.push(
                "warning: these columns are out of their natural order, and queries must have the same; \
                        --vector-columns gives another"
                    .into(),
            );
        }
        if !self.payload.is_empty() {
            notes.push(format!("payload: {}", names(columns, &self.payload)));
        }
        let mut vector_names = Vec::new();
        if !self.listed && hints.vector_columns.is_empty() && self.vector.iter().all(|&at| columns[at].named)
        {
            vector_names.extend(self.vector.iter().map(|&at| columns[at].name.clone()));
        }
        Account { notes, key_doubt, vector_names }
    }
}

fn named(columns: &[Column], name: &str) -> Vec<usize> {
    (0..columns.len()).filter(|&at| columns[at].name.eq_ignore_ascii_case(name)).collect()
}

fn guess_key(columns: &[Column]) -> Result<Option<usize>, String> {
    for name in KEY_NAMES {
        match named(columns, name)[..] {
            [] => {}
            [only] => return Ok(Some(only)),
            _ => return Err(format!("several columns are named {name:?}; choose one with --key-column")),
        }
    }
    Ok(columns.iter().position(|column| column.role != Role::Plain))
}

/// The column of a file that is read for its keys alone. There an index is only the rows' numbers.
fn only_key(columns: &[Column]) -> Result<usize, String> {
    let plain =
        Vec::from_iter((0..columns.len()).filter(|&at| columns[at].role != Role::Index || columns[at].named));
    match (plain.iter().find(|&&at| is_keys_name(&columns[at].name)), &plain[..]) {
        (Some(&at), _) | (None, &[at]) => Ok(at),
        (None, []) if columns.len() == 1 => Ok(0),
        _ => Err(format!("choose the column of keys among {} with --key-column", all_names(columns))),
    }
}

fn guess_vector(columns: &[Column], key: Option<usize>, hints: &Hints) -> Result<Vec<usize>, String> {
    let free =
        |&at: &usize| Some(at) != key && columns[at].role == Role::Plain && !is_key_name(&columns[at].name);
    let of_kind =
        |kind| Vec::from_iter((0..columns.len()).filter(|&at| columns[at].kind == kind).filter(free));
    let (mut lists, loose) = (of_kind(Kind::List), of_kind(Kind::LooseList));
    let mut numbers = of_kind(Kind::Number);
    numbers.retain(|&at| !columns[at].is_nested());

    let by_name = Vec::from_iter(VECTOR_NAMES.iter().flat_map(|name| named(columns, name)).filter(free));
    let mut named_lists =
        by_name.iter().filter(|at| lists.contains(at)).chain(by_name.iter().filter(|at| loose.contains(at)));
    if let Some(&at) = named_lists.next() {
        return Ok(vec![at]);
    }
    let mut named_inside = loose.clone();
    named_inside.retain(|&at| columns[at].path.iter().any(|step| is_vector_name(step)));
    let coordinates = doubts::are_coordinates(columns, &numbers);
    let is_unreadable = |&at: &usize| {
        let named_inside = columns[at].path.last().is_some_and(|name| is_vector_name(name));
        columns[at].kind == Kind::Other && named_inside && lists.is_empty() && !coordinates
    };
    let unreadable = by_name.first().copied().filter(|&at| columns[at].kind == Kind::Other);
    if named_inside.is_empty()
        && let Some(at) = unreadable.or_else(|| (0..columns.len()).find(is_unreadable))
    {
        // Falling back on other numbers, such as a price, would store the wrong vector.
        return Err(format!(
            "expected lists of numbers, such as [0.5, 1.0], in {}; or name other columns with \
             --vector-columns",
            names(columns, &[at])
        ));
    }

    // A loose list of whole numbers is a date or some tags, unless there is nothing else.
    let mut likely = named_inside.clone();
    if likely.is_empty() {
        likely.extend(loose.iter().filter(|&&at| columns[at].numbers == Numbers::Fractions));
    }
    // An empty list, of tags perhaps, yields to one with numbers.
    if lists.iter().any(|&at| columns[at].numbers != Numbers::Unknown) {
        lists.retain(|&at| columns[at].numbers != Numbers::Unknown);
    }
    let either = |one: &[usize], other: &[usize]| {
        let (one, other) = (names(columns, one), names(columns, other));
        Err(format!("the vector could be in {one}, or in {other}; choose with --vector-columns"))
    };
    if let [list] = lists[..]
        && columns[list].numbers.are_whole()
    {
        if !likely.is_empty() {
            return either(&lists, &likely);
        }
        if coordinates {
            return either(&lists, &numbers);
        }
    }
    let candidates = if !lists.is_empty() {
        lists
    } else if numbers.is_empty() {
        if likely.is_empty() { loose } else { likely }
    } else if likely.is_empty() || (coordinates && named_inside.is_empty()) {
        doubts::check(columns, &numbers, key.is_some(), hints)?;
        return Ok(numbers);
    } else if named_inside.is_empty() || coordinates {
        return either(&likely, &numbers);
    } else {
        named_inside
    };
    match candidates.len() {
        0 => Err(format!(
            "found no numbers for a vector among {}; name them with --vector-columns",
            all_names(columns)
        )),
        1 => Ok(candidates),
        _ => Err(format!("{} all hold lists; choose one with --vector-columns", names(columns, &candidates))),
    }
}
