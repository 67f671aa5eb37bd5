//! When "every column of numbers" may not be the vector. Each doubt names both readings, and its flag.

use std::collections::HashSet;

use super::column::{Column, Kind, Numbers, Role, names};
use super::names::{ends_like_id, ends_like_tally, is_key_name, is_vector_name, numbered, ranks};
use crate::formats::base::{Hints, excerpt};

/// `numbers` are the columns that would make the vector. `keyed` says that another column is the key.
pub fn check(columns: &[Column], numbers: &[usize], keyed: bool, hints: &Hints) -> Result<(), String> {
    if let [only] = *numbers {
        return check_lone(columns, only);
    }
    let mut strays = strays(columns, numbers);
    if strays.is_empty() {
        strays.extend(odd_end(columns, numbers));
        if strays[..] == numbers[..1] && !keyed {
            if hints.key_column.is_none() {
                return Err(format!(
                    "{} has whole numbers beside fractions, which could be keys or part of the vector; give \
                     --key-column {} or --key-column none",
                    names(columns, &strays),
                    numbers[0] + 1
                ));
            }
            strays.clear();
        }
    }
    if !strays.is_empty() {
        return Err(format!(
            "{} could be part of the vector, or an id or a count beside it; name the vector's columns with \
             --vector-columns{}",
            names(columns, &strays),
            if keyed { "" } else { ", or the id with --key-column" }
        ));
    }
    if hints.for_database { check_order(columns, numbers) } else { Ok(()) }
}

/// One number beside other columns is more often a year or a price than a vector.
fn check_lone(columns: &[Column], only: usize) -> Result<(), String> {
    let Column { name, named, .. } = &columns[only];
    let is_coordinate = !named || ranks(&[name]).is_some() || is_vector_name(name);
    let is_other = |column: &Column| {
        column.kind != Kind::Number && column.role == Role::Plain && !is_key_name(&column.name)
    };
    if is_coordinate || !(columns.iter().any(is_other) || ends_like_id(name) || ends_like_tally(name)) {
        return Ok(());
    }
    Err(format!(
        "{} is the only column of numbers, and could be a vector of one dimension or no vector at all; name \
         the vector's column with --vector-columns",
        excerpt(name)
    ))
}

/// The columns that are unlike the others, by their names.
fn strays(columns: &[Column], numbers: &[usize]) -> Vec<usize> {
    let (series, outside) = split_series(columns, numbers);
    if series.len() > outside.len() {
        return outside;
    }
    let is_axis =
        |at: &usize| numbered(&columns[*at].name).is_none() && ranks(&[&columns[*at].name]).is_some();
    let axes = numbers.iter().filter(|at| is_axis(at) && columns[**at].numbers == Numbers::Fractions).count();
    let is_stray = |at: &usize| {
        let Column { name, named, numbers: values, .. } = &columns[*at];
        let beside_axes = axes >= 2 && 2 * axes > numbers.len() && !is_axis(at);
        *named && (ends_like_id(name) || (values.are_whole() && (ends_like_tally(name) || beside_axes)))
    };
    outside.into_iter().filter(is_stray).collect()
}

/// The columns that belong to a run such as `d0`, `d1`, `d2`, and the others.
fn split_series(columns: &[Column], numbers: &[usize]) -> (Vec<usize>, Vec<usize>) {
    let part = |at: &usize| numbered(&columns[*at].name).filter(|_| columns[*at].named);
    let parts: HashSet<(&str, u64)> = numbers.iter().filter_map(part).collect();
    let has_next = |&&(stem, number): &&(&str, u64)| parts.contains(&(stem, number.wrapping_add(1)));
    let stems: HashSet<&str> = parts.iter().filter(has_next).map(|(stem, _)| *stem).collect();
    numbers.iter().partition(|at| part(at).is_some_and(|(stem, _)| stems.contains(stem)))
}

/// Whether the names leave no doubt that these columns are one vector.
pub fn are_coordinates(columns: &[Column], numbers: &[usize]) -> bool {
    numbers.len() > 1 && order(columns, numbers).is_some()
}

fn order(columns: &[Column], numbers: &[usize]) -> Option<Vec<u64>> {
    let name = |&at: &usize| if columns[at].named { Some(columns[at].name.as_str()) } else { None };
    ranks(&numbers.iter().map(name).collect::<Option<Vec<_>>>()?)
}

/// The first column or the last, if it has counts and all the others have fractions.
fn odd_end(columns: &[Column], numbers: &[usize]) -> Option<usize> {
    let mut others = numbers.iter().copied().filter(|&at| columns[at].numbers != Numbers::Fractions);
    let (Some(odd), None) = (others.next(), others.next()) else { return None };
    let is_end = numbers.len() > 2 && (numbers.first() == Some(&odd) || numbers.last() == Some(&odd));
    if is_end && columns[odd].numbers == Numbers::Counts && !are_coordinates(columns, numbers) {
        Some(odd)
    } else {
        None
    }
}

pub fn are_out_of_order(columns: &[Column], numbers: &[usize]) -> bool {
    order(columns, numbers).is_some_and(|ranks| !ranks.is_sorted())
}

/// A database does not keep the names of its dimensions, so only a natural order can be relied on.
fn check_order(columns: &[Column], numbers: &[usize]) -> Result<(), String> {
    let Some(ranks) = order(columns, numbers).filter(|ranks| !ranks.is_sorted()) else { return Ok(()) };
    let mut sorted = Vec::from_iter(ranks.into_iter().zip(numbers.iter().copied()));
    sorted.sort_unstable();
    let sorted = Vec::from_iter(sorted.into_iter().map(|(_, at)| at));
    Err(format!(
        "the columns stand in the order {}, and the database may have them so or as {}; give its order with \
         --vector-columns",
        names(columns, numbers),
        names(columns, &sorted)
    ))
}
