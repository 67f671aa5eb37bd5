//! Opening a JSON file of any form at its rows.

use std::io::BufReader;
use std::path::Path;
use std::rc::Rc;

use super::form::{self, Form};
use super::outline::{Node, Value};
use super::records::{Members, Records, Scanned, plain};
use super::scanner::Scanner;
use super::text::elements;
use crate::formats::base::limits::RowAllowance;
use crate::formats::base::{Entries, Format, Hints, ReadError, Result, excerpt, excerpts};
use crate::formats::source::lines::{Lines, decoded};
use crate::formats::source::{self, Section};

/// The buffers of the columns that are read side by side share this much.
const COLUMN_BUFFERS_BYTES: usize = 8 << 20;

pub struct Document {
    pub records: Records,
    pub notes: Vec<String>,
    pub labels: Labels,
    /// The column that `--array` named.
    pub vector_column: Option<String>,
}

/// Which field holds keys, besides one named as a key is.
pub enum Labels {
    Unmarked,
    /// The rows were put together from columns, so it may be `ids`.
    Plural,
    /// The one that pandas' `table` declares as its index.
    Index(String),
}

pub fn open(path: &Path, format: Format, hints: &Hints) -> Result<Document> {
    let text = Text { path, hints, allowance: RowAllowance::of_file(path)? };
    let (mut scanner, chosen) = (text.scanner(0)?, hints.array.is_some() || hints.entries.is_some());
    // Whatever is wrong with a text that starts as no JSON does, its first line will show.
    match scanner.peek() {
        Ok(Some(b'[')) if hints.array.is_none() => text.top_list(scanner, format),
        Ok(Some(b'{')) if format == Format::Json || chosen || !text.starts_with_whole_line() => {
            text.top_object(scanner)
        }
        _ if hints.array.is_some() => {
            Err(ReadError::file("--array picks a part of a JSON object, and this file is none"))
        }
        _ => text.lines(),
    }
}

struct Text<'a> {
    path: &'a Path,
    hints: &'a Hints,
    allowance: RowAllowance,
}

fn document(rows: Scanned, note: String) -> Result<Document> {
    let labels = if matches!(rows, Scanned::Columns(_)) { Labels::Plural } else { Labels::Unmarked };
    let records = Records::Scanned { rows, count: 0 };
    Ok(Document { records, notes: vec![format!("format: JSON, {note}")], labels, vector_column: None })
}

impl Text<'_> {
    fn scanner(&self, offset: u64) -> Result<Scanner> {
        let mut scanner = Scanner::new(decoded(self.path, self.hints.encoding)?.0, 0, self.allowance);
        scanner.skip_to(offset)?;
        Ok(scanner)
    }

    fn lines(&self) -> Result<Document> {
        let records = Records::Lines(Lines::open(self.path, self.hints.encoding)?);
        Ok(Document {
            records,
            notes: vec!["format: JSON Lines".into()],
            labels: Labels::Unmarked,
            vector_column: None,
        })
    }

    /// False for the lone bracket with which an indented object starts.
    fn starts_with_whole_line(&self) -> bool {
        let first = self.lines().and_then(|mut lines| lines.records.next_record());
        !matches!(first, Ok(Some(record)) if record.text == "{")
    }

    /// Rows one after another, of which `scanner` has passed the first.
    fn values(&self, mut scanner: Scanner, line_breaks_before: u64) -> Result<Document> {
        let within = scanner.line_breaks;
        let ends_line = scanner.peek()?.is_none() || scanner.line_breaks > within;
        if within == line_breaks_before && ends_line {
            return self.lines();
        }
        document(Scanned::Values(self.scanner(0)?), "a row in each value".into())
    }

    fn top_list(&self, mut scanner: Scanner, format: Format) -> Result<Document> {
        let line_breaks = scanner.line_breaks;
        scanner.enter()?;
        let first = scanner.peek()?;
        let members = || {
            Ok::<_, ReadError>(Scanned::Members {
                members: Members::enter(self.scanner(0)?)?,
                to_the_end: true,
            })
        };
        if matches!(first, Some(b'[' | b'{')) || self.hints.keys_only {
            if format == Format::Jsonl && scanner.skip_value().is_err() {
                return self.lines();
            }
            return document(members()?, "a list of rows".into());
        }
        let mut scanner = self.scanner(0)?;
        match scanner.skip_value() {
            // A lone `[]` is an empty set, or else no rows.
            Ok(()) if first == Some(b']') && !self.hints.reading.may_be_sets() => {
                document(members()?, "a list of rows".into())
            }
            Ok(()) => self.values(scanner, line_breaks),
            Err(_) => self.lines(),
        }
    }

    fn top_object(&self, mut scanner: Scanner) -> Result<Document> {
        let line_breaks = scanner.line_breaks;
        let top = Node::of(&mut scanner, self.hints.entries == Some(Entries::Columns))?;
        let within = scanner.line_breaks;
        if !top.unfinished && scanner.peek()?.is_some() {
            if self.hints.array.is_some()
                || self.hints.entries.is_some_and(|entries| entries != Entries::Fields)
            {
                return Err(ReadError::file(
                    "--array and --entries are for one JSON object, and this file has several",
                ));
            }
            if within == line_breaks && scanner.line_breaks > within {
                return self.lines();
            }
            return document(Scanned::Values(self.scanner(0)?), "a row in each value".into());
        }
        if let Some(path) = &self.hints.array {
            return self.chosen(&top, path);
        }
        match form::of_top(&top, self.hints).map_err(ReadError::file)? {
            Form::Row if within == line_breaks => self.lines(),
            Form::Row => document(Scanned::Values(self.scanner(0)?), "one row".into()),
            form => {
                let mut document = self.rows(&top, form, "")?;
                if let Some(index) = top.find("schema.primaryKey.0") {
                    document.labels = Labels::Index(plain(self.scanner(index.offset)?.value()?));
                }
                Ok(document)
            }
        }
    }

    /// The rows at the path that the user gave.
    fn chosen(&self, top: &Node, path: &str) -> Result<Document> {
        let Some(node) = top.find(path) else {
            return Err(ReadError::file(format!(
                "there is no {}; the JSON has {}",
                excerpt(path),
                excerpts(top.names())
            )));
        };
        // A matrix keeps the keys and the other columns that stand beside it.
        if node.is_matrix() && top.member(path).is_some() {
            let mut document = self.rows(top, form::columns(top, node).map_err(ReadError::file)?, "")?;
            document.vector_column = Some(format!("name:{path}"));
            return Ok(document);
        }
        self.within(node, path)
    }

    fn within(&self, node: &Node, path: &str) -> Result<Document> {
        match node.value {
            Value::List if !node.is_numbers() || self.hints.keys_only => {
                let members = Members::enter(self.scanner(node.offset)?)?;
                document(
                    Scanned::Members { members, to_the_end: false },
                    format!("the list of rows in {}", excerpt(path)),
                )
            }
            Value::Object => {
                let object =
                    Node::of(&mut self.scanner(node.offset)?, self.hints.entries == Some(Entries::Columns))?;
                self.rows(&object, form::of(&object, self.hints.entries).map_err(ReadError::file)?, path)
            }
            _ => Err(ReadError::file(format!(
                "expected rows in {}; a single vector is named with --vector-columns",
                excerpt(path)
            ))),
        }
    }

    /// `object` stands at `path`, which is empty at the top.
    fn rows(&self, object: &Node, form: Form, path: &str) -> Result<Document> {
        let place = if path.is_empty() { String::new() } else { format!(" of {}", excerpt(path)) };
        match form {
            Form::Row => {
                Err(ReadError::file(format!("found no rows in {}; see --array and --entries", excerpt(path))))
            }
            Form::Within(_, _) if path.matches('.').count() >= 8 => {
                Err(ReadError::file("found no rows; name them with --array"))
            }
            Form::Within(inner, node) if path.is_empty() => self.within(node, &inner),
            Form::Within(inner, node) => self.within(node, &format!("{path}.{inner}")),
            Form::Entries => {
                let members = Members::enter(self.scanner(object.offset)?)?;
                document(
                    Scanned::Members { members, to_the_end: path.is_empty() },
                    format!("a row in each entry{place}"),
                )
            }
            Form::Split { names, index, data } => {
                let names = elements(&self.scanner(names.offset)?.value()?).map_err(ReadError::file)?;
                let members = |node: &Node| Members::enter(self.scanner(node.offset)?);
                let (names, index) =
                    (names.into_iter().map(plain).collect(), index.map(members).transpose()?);
                document(
                    Scanned::Split { names, index, data: members(data)? },
                    format!("columns, index and data{place}"),
                )
            }
            Form::Columns(columns) => {
                let mut document =
                    document(self.columns(&columns)?, format!("a column in each entry{place}"))?;
                if columns.len() < object.members.len() {
                    let is_unread =
                        |member: &&Node| !columns.iter().any(|column| column.offset == member.offset);
                    let unread = object.members.iter().filter(is_unread).map(|member| member.name.as_str());
                    document.notes.push(format!("not read: {}", excerpts(unread)));
                }
                Ok(document)
            }
        }
    }

    /// Columns are read side by side, so text that is compressed or not UTF-8 is copied to a temporary file.
    fn columns(&self, columns: &[&Node]) -> Result<Scanned> {
        let file = Rc::new(match decoded(self.path, self.hints.encoding)? {
            (_, true) => source::seekable(self.path)?,
            (text, false) => source::spill(text)?,
        });
        let mut cursors = Vec::new();
        for column in columns {
            let section = Section::new(&file, column.offset, u64::MAX);
            let input =
                Box::new(BufReader::with_capacity(COLUMN_BUFFERS_BYTES / columns.len().max(32), section));
            cursors.push((
                column.name.clone(),
                Members::enter(Scanner::new(input, column.offset, self.allowance))?,
            ));
        }
        Ok(Scanned::Columns(cursors))
    }
}
