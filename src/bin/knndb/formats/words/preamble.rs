//! What stands above the rows of a text file, and what the first rows show of their form.

use knndb::{Element, Schema};

use crate::formats::base::limits::check_claimed_rows;
use crate::formats::base::numbers::{ends_in_fraction, looks_like_number, looks_like_numbering};
use crate::formats::base::{Hints, ReadError, Result, excerpt, written_float_key};
use crate::formats::columns::names::is_key_name;
use crate::formats::columns::{Column, Kind, Layout, Numbers, Role};

/// How many lines of words may stand above the rows.
const MAX_TITLES: usize = 12;

pub struct Preamble {
    /// The lines, other than blank ones, that come before the rows.
    pub lines: usize,
    /// How many of those are neither comments nor word2vec's counts.
    pub titles: usize,
    pub claimed_rows: Option<u64>,
    pub keyed: bool,
    /// The keys are whole numbers written as floats.
    pub float_keys: bool,
    /// How many numbers most rows have after their key. Sets have any number.
    pub dimensions: Option<usize>,
}

impl Preamble {
    pub fn of(sample: &[String], element: Element, hints: &Hints) -> Result<Self> {
        let sets = element == Element::Set;
        let mut lines = comments(sample);
        let mut titles = 0;
        if hints.header != Some(false) && !sets {
            titles = sample[lines..].iter().take_while(|line| is_title(line) || is_comment(line)).count();
            if titles > MAX_TITLES || lines + titles == sample.len() {
                titles = 0;
            }
        }
        let counts = if hints.header == Some(false) || sets {
            None
        } else {
            word2vec_counts(&sample[lines + titles..])
        };
        if counts.is_none() && hints.header == Some(true) && lines < sample.len() {
            titles = titles.max(1);
        }
        lines += titles + usize::from(counts.is_some());
        check_claimed_rows(counts.map_or(0, |(rows, _)| rows))?;

        let rows = sample[lines..].iter().filter(|line| !is_comment(line));
        let rows = Vec::from_iter(rows.map(|line| Vec::from_iter(line.split_ascii_whitespace())));
        // `numpy.savetxt` writes its header as a comment.
        let names = sample[..lines].last().map(|line| line.trim_start_matches('#').split_ascii_whitespace());
        let names = names
            .map(Vec::from_iter)
            .filter(|names| rows.first().is_some_and(|row| row.len() == names.len()));
        let keyed = match hints.key_column.as_deref() {
            Some("1" | "position:1") => true,
            Some("none") => false,
            Some(name) if names.as_ref().is_some_and(|names| names[0].eq_ignore_ascii_case(name)) => true,
            Some(_) => return Err(ReadError::file("in a txt file, --key-column is 1 or none")),
            None if counts.is_some() || starts_with_words(&rows) => true,
            None => names.as_ref().is_some_and(|names| is_key_name(names[0]) && names.len() > 1),
        };
        if !sets && counts.is_none() {
            if hints.header.is_none() && lines == 0 {
                check_first_row(&rows, keyed)?;
            }
            if hints.key_column.is_none() {
                check_keys(&rows)?;
            }
            if keyed || hints.key_column.is_none() {
                check_columns(names.as_deref(), &rows, keyed)?;
            }
        }
        let float_keys =
            rows.iter().all(|row| row.first().is_some_and(|key| written_float_key(key).is_some()));
        let dimensions =
            counts.map(|(_, dimensions)| dimensions).or_else(|| usual_dimensions(&rows).filter(|_| !sets));
        Ok(Self { lines, titles, claimed_rows: counts.map(|(rows, _)| rows), keyed, float_keys, dimensions })
    }
}

/// `#` is also a word with a vector of its own, so a comment must hold something besides numbers.
pub fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with('#') && !line.split_ascii_whitespace().nth(1).is_some_and(looks_like_number)
}

/// Counts the comments at the top. Above rows that have no words, `# 0 1 2` is one too.
fn comments(sample: &[String]) -> usize {
    let marked = sample.iter().take_while(|line| line.trim_start().starts_with('#')).count();
    let rest = &sample[marked..];
    let is_number = |line: &String| line.split_ascii_whitespace().next().is_some_and(looks_like_number);
    let words = |line: &String| line.split_ascii_whitespace().count();
    if marked > 0
        && !rest.is_empty()
        && rest.iter().all(is_number)
        && words(&sample[marked - 1]) != words(&rest[0])
    {
        return marked;
    }
    sample.iter().take_while(|line| is_comment(line)).count()
}

/// Words alone, or words that end in a year or a date.
fn is_title(line: &str) -> bool {
    let numbers = line.split_ascii_whitespace().filter(|word| looks_like_number(word));
    let is_year =
        |word: &str| word.len() == 4 && word.parse().is_ok_and(|year: u32| (1900..2200).contains(&year));
    let words = line.split_ascii_whitespace().count();
    match Vec::from_iter(numbers.take(2))[..] {
        [] => !line.starts_with(|c: char| c.is_ascii_digit() || c == '-') || words > 1,
        [only] => words > 2 && is_year(only),
        _ => false,
    }
}

/// The counts on a first line that reads "ROWS DIMENSIONS", if the next line bears that out.
fn word2vec_counts(sample: &[String]) -> Option<(u64, usize)> {
    let [first, second, ..] = sample else { return None };
    let (rows, dimensions) = counts(first)?;
    let words = Vec::from_iter(second.split_ascii_whitespace());
    let fits = words.len().checked_sub(1) == Some(dimensions)
        || (words.len() > dimensions && trailing_numbers(&words) == dimensions);
    // Two lines of two numbers are plain rows.
    let rest = || {
        Vec::from_iter(sample[1..].iter().map(|line| Vec::from_iter(line.split_ascii_whitespace().take(1))))
    };
    if fits && (dimensions > 1 || starts_with_words(&rest())) { Some((rows, dimensions)) } else { None }
}

/// The two numbers of a line that has just those.
pub fn counts(line: &str) -> Option<(u64, usize)> {
    let mut words = line.split_ascii_whitespace();
    let counts = (words.next()?.parse().ok()?, words.next()?.parse().ok()?);
    if words.next().is_none() { Some(counts) } else { None }
}

fn trailing_numbers(words: &[&str]) -> usize {
    words.iter().skip(1).rev().take_while(|word| looks_like_number(word)).count()
}

fn usual_dimensions(rows: &[Vec<&str>]) -> Option<usize> {
    let counts = Vec::from_iter(rows.iter().map(|row| trailing_numbers(row)));
    let times = |count: usize| counts.iter().filter(|&&other| other == count).count();
    counts.iter().copied().rev().max_by_key(|&count| times(count)).filter(|&count| count > 0)
}

/// Some words are numbers ("2008"), and one mistyped number must not turn a whole column into keys.
fn starts_with_words(rows: &[Vec<&str>]) -> bool {
    let is_word = |row: &&Vec<&str>| !row.first().is_some_and(|first| looks_like_number(first));
    let words = rows.iter().filter(is_word).count();
    2 * words > rows.len() || (2 * words == rows.len() && rows.first().is_some_and(|first| is_word(&first)))
}

fn check_first_row(rows: &[Vec<&str>], keyed: bool) -> Result<()> {
    let [first, below @ ..] = rows else { return Ok(()) };
    let labelled = keyed || first.first().is_some_and(|word| !looks_like_number(word));
    let skip = usize::from(labelled).min(first.len());
    if looks_like_numbering(&first[skip..], below.iter().flat_map(|row| row.iter().skip(skip).copied())) {
        return Err(ReadError::file(format!(
            "the first line, {}, could be column names or a vector; give --header yes or --header no",
            excerpt(&first[..first.len().min(20)].join(" "))
        )));
    }
    Ok(())
}

/// Split at its spaces, `pear,0.5 1.5` would lose a number to its key.
fn check_keys(rows: &[Vec<&str>]) -> Result<()> {
    let is_joined = |row: &Vec<&str>| row.len() > 1 && !looks_like_number(row[0]) && ends_in_fraction(row[0]);
    match rows.first() {
        Some(first) if rows.iter().all(is_joined) => Err(ReadError::file(format!(
            "{} could be a key, or a key and a number with a second separator; give --key-column 1 if it is \
             a key, or else the --delimiter that follows the key",
            excerpt(first[0])
        ))),
        _ => Ok(()),
    }
}

/// Holds the columns to the rules of tables, so that no id or count joins the vector.
fn check_columns(names: Option<&[&str]>, rows: &[Vec<&str>], keyed: bool) -> Result<()> {
    let width = rows.first().map_or(0, Vec::len);
    if !(2 + usize::from(keyed)..=Schema::MAX_DIMENSIONS).contains(&width) {
        return Ok(());
    }
    let column = |at: usize| {
        let numbers = Numbers::of_cells(rows.iter().filter(|row| row.len() == width).map(|row| row[at]));
        match names {
            _ if keyed && at == 0 => {
                Column { role: Role::Labels, ..Column::unnamed(at, Kind::Other, numbers) }
            }
            // Here a key could only be the first column.
            Some(names) if is_key_name(names[at]) => {
                Column::new(&format!("the {}", names[at]), Kind::Number, numbers)
            }
            Some(names) => Column::new(names[at], Kind::Number, numbers),
            None => Column::unnamed(at, Kind::Number, numbers),
        }
    };
    Layout::choose(&Vec::from_iter((0..width).map(column)), &Hints::default()).map_err(ReadError::file)?;
    Ok(())
}
