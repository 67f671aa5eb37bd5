//! Which columns hold the key, the vector and the payload. CSV, JSON Lines and Parquet share these rules.

use super::{Hints, excerpt};

/// Best first.
const KEY_NAMES: [&str; 2] = ["key", "id"];
const VECTOR_NAMES: [&str; 4] = ["vector", "embedding", "vectors", "embeddings"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    /// A list of numbers.
    List,
    Other,
}

pub struct Column {
    pub name: String,
    pub kind: Kind,
    /// Row labels: a data frame's index, or the words that start the rows of a table without a header.
    pub is_index: bool,
}

impl Column {
    pub fn new(name: &str, kind: Kind) -> Self {
        let is_index = name.eq_ignore_ascii_case("Unnamed: 0") || name.starts_with("__index_level_");
        Self { name: name.to_owned(), kind, is_index }
    }
}

pub fn is_key_name(name: &str) -> bool {
    KEY_NAMES.iter().any(|known| name.eq_ignore_ascii_case(known))
}

/// Positions of columns, by their use.
pub struct Layout {
    pub key: Option<usize>,
    pub vector: Vec<usize>,
    /// The vector is one column of lists, rather than a number from each column.
    pub listed: bool,
    pub payload: Vec<usize>,
}

impl Layout {
    pub fn choose(columns: &[Column], hints: &Hints) -> Result<Self, String> {
        let mut vector = chosen_vector(columns, &hints.vector_columns)?;
        let key = match hints.key_column.as_deref() {
            Some("none") => None,
            Some(name) => Some(find(columns, name)?),
            None => guess_key(columns)?.filter(|key| !vector.contains(key)),
        };
        if vector.is_empty() {
            vector = guess_vector(columns, key)?;
        }
        let listed = matches!(vector[..], [only] if columns[only].kind == Kind::List);
        let mut spare = vec![true; columns.len()];
        vector.iter().chain(&key).for_each(|&used| spare[used] = false);
        let row_number = |column: &Column| column.is_index && column.kind == Kind::Number;
        let payload = (0..columns.len()).filter(|&at| spare[at] && !row_number(&columns[at])).collect();
        Ok(Self { key, vector, listed, payload })
    }

    pub fn notes(&self, columns: &[Column]) -> Vec<String> {
        let mut notes = Vec::from_iter(self.key.map(|key| format!("key: {}", names(columns, &[key]))));
        let count =
            if self.listed { "the list in".into() } else { format!("{} numbers, from", self.vector.len()) };
        notes.push(format!("vector: {count} {}", names(columns, &self.vector)));
        if !self.payload.is_empty() {
            notes.push(format!("payload: {}", names(columns, &self.payload)));
        }
        notes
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
    Ok(columns.iter().position(|column| column.is_index))
}

fn guess_vector(columns: &[Column], key: Option<usize>) -> Result<Vec<usize>, String> {
    let free = |&at: &usize| Some(at) != key && !columns[at].is_index && !is_key_name(&columns[at].name);
    let of_kind = |kind| (0..columns.len()).filter(|&at| columns[at].kind == kind).filter(free).collect();
    let (lists, numbers): (Vec<usize>, Vec<usize>) = (of_kind(Kind::List), of_kind(Kind::Number));
    let by_name = VECTOR_NAMES.iter().flat_map(|name| named(columns, name)).filter(free);
    match by_name.min_by_key(|&at| columns[at].kind != Kind::List) {
        Some(at) if columns[at].kind == Kind::List => return Ok(vec![at]),
        // Falling back on other numbers, such as a price, would store the wrong vector.
        Some(at) if columns[at].kind == Kind::Other => {
            return Err(format!(
                "expected lists of numbers, such as [0.5, 1.0], in {}; or name other columns with --vector-columns",
                names(columns, &[at])
            ));
        }
        _ => {}
    }
    match lists.len() {
        1 => Ok(lists),
        0 if !numbers.is_empty() => Ok(numbers),
        0 => Err(format!(
            "found no numbers for a vector among {}; name them with --vector-columns",
            all(columns)
        )),
        _ => Err(format!("{} all hold lists; choose one with --vector-columns", names(columns, &lists))),
    }
}

fn chosen_vector(columns: &[Column], choices: &[String]) -> Result<Vec<usize>, String> {
    let mut chosen = Vec::new();
    for choice in choices {
        match (find(columns, choice), choice.split_once("..")) {
            (Ok(at), _) => chosen.push(at),
            (Err(why), None) => return Err(why),
            (Err(_), Some((first, last))) => {
                let range = find(columns, first)?..=find(columns, last)?;
                if range.is_empty() {
                    return Err(format!("the columns {} are in the wrong order", excerpt(choice)));
                }
                chosen.extend(range);
            }
        }
    }
    Ok(chosen)
}

/// By exact name, then by name in any case, then by position counted from 1.
fn find(columns: &[Column], name: &str) -> Result<usize, String> {
    let position = || name.parse::<usize>().ok()?.checked_sub(1).filter(|&at| at < columns.len());
    (columns.iter().position(|column| column.name == name))
        .or_else(|| named(columns, name).first().copied())
        .or_else(position)
        .ok_or_else(|| format!("there is no column {}; the file has {}", excerpt(name), all(columns)))
}

fn all(columns: &[Column]) -> String {
    names(columns, &Vec::from_iter(0..columns.len()))
}

/// Long lists keep both ends, which is where a stray column of labels or prices shows.
fn names(columns: &[Column], positions: &[usize]) -> String {
    let list =
        |positions: &[usize]| positions.iter().map(|&at| excerpt(&columns[at].name)).collect::<Vec<_>>();
    match positions.len() {
        0 => "no columns".into(),
        1..=8 => list(positions).join(", "),
        count => {
            format!("{}, ... {}", list(&positions[..4]).join(", "), list(&positions[count - 3..]).join(", "))
        }
    }
}
