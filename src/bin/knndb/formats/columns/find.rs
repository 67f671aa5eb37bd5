//! The columns that a flag names.

use super::column::{Column, all_names};
use super::names::numbered;
use crate::formats::base::excerpt;

/// How a flag's word was taken.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Taken {
    /// As a name, though it is also another column's position.
    NameOverPosition,
    Position,
    Surely,
}

pub fn key(columns: &[Column], word: &str) -> Result<usize, String> {
    match find(columns, word)? {
        (_, Taken::NameOverPosition) => Err(ambiguous(word)),
        (at, _) => Ok(at),
    }
}

pub fn vector(columns: &[Column], choices: &[String]) -> Result<Vec<usize>, String> {
    let (mut chosen, mut words) = (Vec::new(), Vec::new());
    for choice in choices {
        match (find(columns, choice), choice.split_once("..")) {
            (Ok((at, taken)), _) => {
                chosen.push(at);
                words.push((choice.as_str(), taken));
            }
            (Err(why), None) => return Err(why),
            (Err(_), Some((first, last))) => {
                // "position:2..9" says it of both ends.
                let prefix = ["name:", "position:"].into_iter().find(|prefix| first.starts_with(prefix));
                let prefix = prefix.filter(|prefix| !last.starts_with(prefix)).unwrap_or_default();
                let (from, to) = (find(columns, first)?, find(columns, &format!("{prefix}{last}"))?);
                let by_position = from.1 == Taken::Position || prefix == "position:";
                chosen.extend(range(columns, from.0, to.0, by_position, choice)?);
                words.extend([(first, from.1), (last, to.1)]);
            }
        }
    }
    // Where all the numbers are names, they are meant so. Where only some are, all may be positions.
    match words.iter().find(|(_, taken)| *taken == Taken::NameOverPosition) {
        Some((word, _)) if words.iter().any(|(_, taken)| *taken == Taken::Position) => Err(ambiguous(word)),
        _ => Ok(chosen),
    }
}

fn ambiguous(word: &str) -> String {
    format!(
        "{word} is the name of one column and the position of another; write name:{word} or position:{word}"
    )
}

/// The columns from `first` to `last`: as they stand, or by number if their names are numbered and mixed up.
fn range(
    columns: &[Column],
    first: usize,
    last: usize,
    by_position: bool,
    choice: &str,
) -> Result<Vec<usize>, String> {
    let span = Vec::from_iter(first..=last);
    if let (Some((stem, low)), Some((other, high))) =
        (numbered(&columns[first].name), numbered(&columns[last].name))
        && stem == other
        && low <= high
        && !by_position
    {
        let number =
            |at: &usize| numbered(&columns[*at].name).filter(|(found, _)| *found == stem).map(|(_, n)| n);
        if let Some(outside) = span.iter().find(|at| number(at).is_some_and(|n| !(low..=high).contains(&n))) {
            return Err(format!(
                "{} is ambiguous, as {} stands between them out of order; name the highest number to take the \
                 columns by number, or give position:{}..{} to take them as they stand",
                excerpt(choice),
                excerpt(&columns[*outside].name),
                first + 1,
                last + 1
            ));
        }
        let mut by_number: Vec<usize> =
            (0..columns.len()).filter(|at| number(at).is_some_and(|n| (low..=high).contains(&n))).collect();
        by_number.sort_by_key(number);
        if !span.iter().filter(|at| number(at).is_some()).eq(&by_number) {
            return Ok(by_number);
        }
    }
    if span.is_empty() {
        return Err(format!("the columns {} are in the wrong order", excerpt(choice)));
    }
    Ok(span)
}

/// By exact name, then by name in any case, then by position counted from 1.
fn find(columns: &[Column], word: &str) -> Result<(usize, Taken), String> {
    let by_name = |name: &str| {
        let exact = columns.iter().position(|column| column.name == name);
        exact.or_else(|| columns.iter().position(|column| column.name.eq_ignore_ascii_case(name)))
    };
    let by_position = |digits: &str| {
        let at = digits.parse::<usize>().ok()?.checked_sub(1)?;
        if columns.get(at)?.is_nested() { None } else { Some(at) }
    };
    let found = match (by_name(word), by_position(word), word.split_once(':')) {
        (Some(named), Some(placed), _) if named != placed => Some((named, Taken::NameOverPosition)),
        (Some(named), ..) => Some((named, Taken::Surely)),
        (None, Some(placed), _) => Some((placed, Taken::Position)),
        (None, None, Some(("name", name))) => by_name(name).map(|at| (at, Taken::Surely)),
        (None, None, Some(("position", digits))) => by_position(digits).map(|at| (at, Taken::Surely)),
        _ => None,
    };
    found.ok_or_else(|| format!("there is no column {}; the file has {}", excerpt(word), all_names(columns)))
}
