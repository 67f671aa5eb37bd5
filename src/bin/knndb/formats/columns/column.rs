//! What is known of a column before its rows are read.

use crate::formats::base::excerpts;

/// How many steps a dotted path may have, and how long those before the last may be.
const MAX_PATH_DEPTH: usize = 8;
const MAX_PATH_BYTES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    /// A list of numbers.
    List,
    /// A list of numbers in a form that is as often something else: in a text, or inside another column.
    LooseList,
    Other,
}

/// What the numbers in a column, or in its lists, are like.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Numbers {
    Unknown,
    /// Whole by their type, or whole and mostly unlike each other, as ids and counts are.
    Counts,
    Whole,
    Fractions,
}

impl Numbers {
    /// From a sample of a column's cells.
    pub fn of_cells<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let mut whole = Vec::new();
        for cell in cells {
            match cell.replace(',', ".").parse::<f64>() {
                Ok(number) if number.fract() == 0.0 => whole.push(number),
                Ok(_) => return Self::Fractions,
                Err(_) => {}
            }
        }
        let total = whole.len();
        whole.sort_by(f64::total_cmp);
        whole.dedup();
        match whole[..] {
            [] => Self::Unknown,
            [least, _, _, ..] if least >= 0.0 && 2 * whole.len() > total => Self::Counts,
            _ => Self::Whole,
        }
    }

    /// From a number or a list as it is written.
    pub fn of_spelling(text: &str) -> Self {
        let fraction = |pair: &[u8]| pair[0].is_ascii_digit() && matches!(pair[1], b'.' | b'e' | b'E');
        match text.parse::<u64>() {
            // A writer may spell a fraction that happens to be 0 or 1 so, but hardly a large one.
            Ok(10..) => Self::Counts,
            _ if text.as_bytes().windows(2).any(fraction) => Self::Fractions,
            _ if text.contains(|c: char| c.is_ascii_digit()) => Self::Whole,
            _ => Self::Unknown,
        }
    }

    pub fn are_whole(self) -> bool {
        matches!(self, Self::Counts | Self::Whole)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Plain,
    /// A data frame's index.
    Index,
    /// Keys by where they stand, such as the words that start the rows of a table without a header.
    Labels,
}

pub struct Column {
    /// With dots, if the column is nested.
    pub name: String,
    /// The name is the file's own, and not made up for the column or by a data frame.
    pub named: bool,
    /// The names that lead to the column, if it is inside another.
    pub path: Vec<String>,
    pub kind: Kind,
    pub numbers: Numbers,
    pub role: Role,
}

impl Column {
    pub fn new(name: &str, kind: Kind, numbers: Numbers) -> Self {
        let is_index = name.eq_ignore_ascii_case("Unnamed: 0") || name.starts_with("__index_level_");
        let role = if is_index { Role::Index } else { Role::Plain };
        Self { name: name.to_owned(), named: !is_index, path: Vec::new(), kind, numbers, role }
    }

    pub fn unnamed(at: usize, kind: Kind, numbers: Numbers) -> Self {
        Self { named: false, ..Self::new(&format!("column {}", at + 1), kind, numbers) }
    }

    /// Nested columns are listed after all the others. Beside `indices`, a list is half of a sparse vector.
    pub fn nested(path: &[String], kind: Kind, numbers: Numbers, beside_indices: bool) -> Self {
        let kind = match kind {
            Kind::List | Kind::LooseList if beside_indices => Kind::Other,
            Kind::List => Kind::LooseList,
            kind => kind,
        };
        Self { path: path.to_vec(), ..Self::new(&path.join("."), kind, numbers) }
    }

    /// Whether a column at `path` is looked into. Each column inside it holds a copy of the path.
    pub fn may_hold_columns(path: &[String]) -> bool {
        path.len() < MAX_PATH_DEPTH && path.iter().map(String::len).sum::<usize>() <= MAX_PATH_BYTES
    }

    pub fn is_nested(&self) -> bool {
        !self.path.is_empty()
    }
}

/// The names of the columns at `positions`, for a message.
pub fn names(columns: &[Column], positions: &[usize]) -> String {
    excerpts(positions.iter().map(|&at| columns[at].name.as_str()))
}

pub fn all_names(columns: &[Column]) -> String {
    excerpts(columns.iter().map(|column| column.name.as_str()))
}
