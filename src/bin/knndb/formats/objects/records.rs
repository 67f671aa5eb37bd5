//! Cutting a JSON file into the text of each row.

use super::scanner::{Inside, Scanner, too_long};
use super::text::elements;
use crate::formats::base::limits::MAX_LINE_BYTES;
use crate::formats::base::{Place, ReadError, Result, excerpt};
use crate::formats::json;
use crate::formats::source::lines::Lines;

pub struct Record {
    pub place: Place,
    /// The name that the row stands under.
    pub label: Option<String>,
    pub text: String,
}

pub enum Records {
    Lines(Lines),
    Scanned { rows: Scanned, count: u64 },
}

pub enum Scanned {
    /// Values one after another, each a row.
    Values(Scanner),
    /// The members of a list or an object. If it is the whole of the text, those of any that follow, too.
    Members {
        members: Members,
        to_the_end: bool,
    },
    /// A cell from each column, under that column's name.
    Columns(Vec<(String, Members)>),
    Split {
        names: Vec<String>,
        index: Option<Members>,
        data: Members,
    },
}

pub struct Members {
    scanner: Scanner,
    inside: Inside,
}

/// A row's label, if it has one, and its text.
type Labelled = (Option<String>, String);

impl Members {
    pub fn enter(mut scanner: Scanner) -> Result<Self> {
        Ok(Self { inside: scanner.enter()?, scanner })
    }

    pub fn next_member(&mut self) -> Result<Option<Labelled>> {
        let Some(name) = self.scanner.next_member(&mut self.inside)? else { return Ok(None) };
        Ok(Some((name, self.scanner.value()?)))
    }
}

impl Records {
    pub fn next_record(&mut self) -> Result<Option<Record>> {
        match self {
            Self::Lines(lines) => {
                while let Some((place, line)) = lines.next_line()? {
                    if !line.trim().is_empty() {
                        return Ok(Some(Record { place, label: None, text: line.trim().to_owned() }));
                    }
                }
                Ok(None)
            }
            Self::Scanned { rows, count } => {
                *count += 1;
                let place = Place::Row(*count);
                let row = rows.next_row().map_err(|error| error.near(place))?;
                Ok(row.map(|(label, text)| Record { place, label, text }))
            }
        }
    }
}

impl Scanned {
    fn next_row(&mut self) -> Result<Option<Labelled>> {
        match self {
            Self::Values(scanner) => match scanner.peek()? {
                Some(_) => Ok(Some((None, scanner.value()?))),
                None => Ok(None),
            },
            Self::Members { members, to_the_end } => next_of_members(members, *to_the_end),
            Self::Columns(columns) => next_of_columns(columns),
            Self::Split { names, index, data } => {
                let label = index.as_mut().map(Members::next_member).transpose()?;
                let (label, row) = match (label, data.next_member()?) {
                    (None | Some(None), None) => return Ok(None),
                    (None, Some((_, row))) => (None, row),
                    (Some(Some((_, label))), Some((_, row))) => (Some(plain(label)), row),
                    _ => return Err(ReadError::file("\"index\" and \"data\" differ in length")),
                };
                let cells = elements(&row).map_err(ReadError::file)?;
                if cells.len() != names.len() {
                    return Err(ReadError::file(format!(
                        "expected {} cells, found {}",
                        names.len(),
                        cells.len()
                    )));
                }
                Ok(Some((label, json::object(names.iter().map(String::as_str).zip(cells)))))
            }
        }
    }
}

/// A string's text, or any other value as it is written.
pub fn plain(value: String) -> String {
    json::string(&value).map(String::from).unwrap_or(value)
}

fn next_of_members(members: &mut Members, to_the_end: bool) -> Result<Option<Labelled>> {
    let start = members.scanner.offset;
    loop {
        let member = members.next_member()?;
        if member.is_some() || !to_the_end || members.scanner.peek()?.is_none() {
            return Ok(member);
        }
        if members.scanner.offset - start > 1 << 20 {
            return Err(ReadError::file("empty lists run on past the limit of 1 MiB"));
        }
        members.inside = members.scanner.enter()?;
    }
}

fn next_of_columns(columns: &mut [(String, Members)]) -> Result<Option<Labelled>> {
    let (mut label, mut cells, mut bytes) = (None, Vec::new(), 0);
    for (at, (name, column)) in columns.iter_mut().enumerate() {
        let Some((found, cell)) = column.next_member()? else { return Ok(None) };
        if at == 0 {
            label = found;
        } else if found != label {
            let [found, expected] = [found, label].map(|label| excerpt(&label.unwrap_or_default()));
            let why =
                format!("the column {} has the row {found} where the first has {expected}", excerpt(name));
            return Err(ReadError::file(why + "; if the entries are rows, give --entries rows"));
        }
        bytes += cell.len();
        if bytes > MAX_LINE_BYTES {
            return Err(too_long("a row"));
        }
        cells.push((name.as_str(), cell));
    }
    Ok(Some((label, json::object(cells.into_iter()))))
}
