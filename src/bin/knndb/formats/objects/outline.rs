//! A sketch of a JSON value that may be larger than memory: its first members, and where each starts.

use super::scanner::{Scanner, too_long};
use crate::formats::base::Result;
use crate::formats::base::limits::{MAX_COLUMNS, MAX_LINE_BYTES};
use crate::formats::columns::Numbers;
use crate::formats::columns::names::is_vector_name;

/// An object with more members than this is not read to its end, and is taken to hold no columns.
const TOP_MEMBERS: usize = 5000;
/// Below the top, how many of an object's members are sketched, how deep, and how many in all.
const INNER_MEMBERS: usize = 32;
const DEPTH: usize = 8;
const MAX_NODES: usize = 200_000;
/// How many of a list's numbers are searched for a fraction.
const SEARCHED_NUMBERS: u64 = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Value {
    Number,
    Text,
    List,
    Object,
    Other,
}

pub struct Node {
    pub name: String,
    pub offset: u64,
    pub value: Value,
    /// How many members a list or an object has.
    pub length: u64,
    /// A list's first member, or an object's first few.
    pub members: Vec<Node>,
    /// It is a list with a fraction among its first numbers.
    pub has_fractions: bool,
    /// The scan stopped inside it.
    pub unfinished: bool,
}

impl Node {
    /// Sketches the value that comes next.
    pub fn of(scanner: &mut Scanner, every_member: bool) -> Result<Self> {
        let top_members = if every_member { MAX_COLUMNS } else { TOP_MEMBERS };
        Sketcher { scanner, top_members, nodes: 0, name_bytes: 0 }.sketch(String::new(), 0)
    }

    /// What a list holds, by its first member.
    pub fn holds(&self) -> Option<Value> {
        self.members.first().filter(|_| self.value == Value::List).map(|first| first.value)
    }

    pub fn is_numbers(&self) -> bool {
        self.holds() == Some(Value::Number)
    }

    pub fn is_matrix(&self) -> bool {
        self.holds() == Some(Value::List) && self.members[0].is_numbers()
    }

    pub fn member(&self, name: &str) -> Option<&Self> {
        self.members.iter().find(|member| member.name == name)
    }

    pub fn names(&self) -> Vec<&str> {
        self.members.iter().map(|member| member.name.as_str()).collect()
    }

    /// Whether a list of numbers is anywhere in it.
    pub fn has_numbers(&self) -> bool {
        self.is_numbers() || self.members.iter().any(Self::has_numbers)
    }

    /// The value at a dotted path. A name may itself hold dots.
    pub fn find(&self, path: &str) -> Option<&Self> {
        let below = |member| Self::find(member, path.strip_prefix(&member.name)?.strip_prefix('.')?);
        self.member(path).or_else(|| self.members.iter().find_map(below))
    }
}

struct Sketcher<'a> {
    scanner: &'a mut Scanner,
    top_members: usize,
    nodes: usize,
    name_bytes: usize,
}

impl Sketcher<'_> {
    fn sketch(&mut self, name: String, depth: usize) -> Result<Node> {
        let value = match self.scanner.peek()? {
            Some(b'-' | b'0'..=b'9' | b'N' | b'I') => Value::Number,
            Some(b'"') => Value::Text,
            Some(b'[') => Value::List,
            Some(b'{') => Value::Object,
            _ => Value::Other,
        };
        (self.nodes, self.name_bytes) = (self.nodes + 1, self.name_bytes + name.len());
        if self.name_bytes > MAX_LINE_BYTES {
            return Err(too_long("the list of names"));
        }
        let offset = self.scanner.offset;
        let mut node = Node {
            name,
            offset,
            value,
            length: 0,
            members: Vec::new(),
            has_fractions: false,
            unfinished: false,
        };
        match value {
            Value::List if depth < DEPTH => self.list(&mut node, depth)?,
            Value::Object if depth < DEPTH => self.object(&mut node, depth)?,
            Value::Number => {
                node.has_fractions = Numbers::of_spelling(&self.scanner.value()?) == Numbers::Fractions
            }
            _ => self.scanner.skip_value()?,
        }
        Ok(node)
    }

    fn list(&mut self, node: &mut Node, depth: usize) -> Result<()> {
        let mut inside = self.scanner.enter()?;
        while self.scanner.next_member(&mut inside)?.is_some() {
            if inside.count == 1 {
                node.members.push(self.sketch("0".into(), depth + 1)?);
                node.has_fractions = node.members[0].has_fractions;
            } else if inside.count <= SEARCHED_NUMBERS
                && matches!(self.scanner.peek()?, Some(b'-' | b'0'..=b'9'))
            {
                node.has_fractions |= Numbers::of_spelling(&self.scanner.value()?) == Numbers::Fractions;
                // A list of numbers is that though its first be missing.
                if matches!(node.holds(), Some(Value::Text | Value::Other))
                    && (depth <= 1 || node.holds() == Some(Value::Other))
                {
                    node.members[0].value = Value::Number;
                }
            } else {
                self.scanner.skip_value()?;
            }
            // Only a column may run on. This is one row's vector.
            let is_one_row = node.is_numbers() && (depth > 1 || is_vector_name(&node.name));
            if is_one_row && self.scanner.offset - node.offset > MAX_LINE_BYTES as u64 {
                return Err(too_long("a list of numbers"));
            }
        }
        node.length = inside.count;
        Ok(())
    }

    fn object(&mut self, node: &mut Node, depth: usize) -> Result<()> {
        let mut inside = self.scanner.enter()?;
        while let Some(name) = self.scanner.next_member(&mut inside)? {
            if depth == 0 && node.members.len() == self.top_members {
                node.unfinished = true;
                break;
            }
            let has_room =
                node.members.len() < INNER_MEMBERS && (self.nodes < MAX_NODES || node.members.is_empty());
            if depth == 0 || has_room {
                node.members.push(self.sketch(name.unwrap_or_default(), depth + 1)?);
            } else {
                self.scanner.skip_value()?;
            }
        }
        node.length = inside.count;
        Ok(())
    }
}
