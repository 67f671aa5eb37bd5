//! An open file, and the rows that it gives.

use knndb::{Element, Key, Vector};

use super::error::{Place, Result};
use super::limits::RowAllowance;

/// One row of a file.
pub struct Row {
    pub place: Place,
    pub key: Option<Key>,
    /// How many bytes of white space were trimmed from before and after the key.
    pub padding: [u16; 2],
    pub vector: Vector<'static>,
    pub payload: Option<Vec<u8>>,
}

impl Row {
    pub fn new(place: Place, key: Option<Key>, vector: Vector<'static>) -> Self {
        Self { place, key, padding: [0; 2], vector, payload: None }
    }
}

/// Why two rows with the same key might not be meant as one item. Only a pass over every row can tell.
#[derive(Clone, PartialEq, Eq)]
pub enum KeyDoubt {
    /// The keys are a data frame's index, which may repeat. This `--key-column` would confirm them.
    Index(String),
    /// The keys are trimmed, and may have differed in their padding.
    Trimmed,
}

pub trait Rows {
    fn next_row(&mut self) -> Result<Option<Row>>;
}

/// An open file. After an error it must not be read further.
pub struct Reader {
    /// The element type that keeps the file's numbers best.
    pub element: Element,
    /// What was taken for what, a phrase each.
    pub notes: Vec<String>,
    pub key_doubt: Option<KeyDoubt>,
    /// The names of the columns that were guessed to hold a number of the vector each, in order.
    pub vector_names: Vec<String>,
    rows: Box<dyn Rows>,
    pub(in crate::formats) allowance: Option<RowAllowance>,
    count: u64,
}

impl Reader {
    pub(in crate::formats) fn new(element: Element, notes: Vec<String>, rows: impl Rows + 'static) -> Self {
        Self {
            element,
            notes,
            key_doubt: None,
            vector_names: Vec::new(),
            rows: Box::new(rows),
            allowance: None,
            count: 0,
        }
    }

    pub(in crate::formats) fn empty(element: Element, notes: Vec<String>) -> Self {
        Self::new(element, notes, NoRows)
    }

    pub fn next_row(&mut self) -> Result<Option<Row>> {
        let row = self.rows.next_row()?;
        if let (Some(_), Some(allowance)) = (&row, self.allowance) {
            self.count += 1;
            allowance.check(self.count)?;
        }
        Ok(row)
    }
}

struct NoRows;

impl Rows for NoRows {
    fn next_row(&mut self) -> Result<Option<Row>> {
        Ok(None)
    }
}
