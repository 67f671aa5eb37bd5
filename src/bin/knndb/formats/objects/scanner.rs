//! Walks JSON of any size, holding one value at a time. It matches brackets and quotes; what it cuts out is
//! parsed, and so checked, by `serde_json`.

use std::io::{BufRead, Read};

use crate::formats::base::limits::{MAX_LINE_BYTES, MAX_NESTING, RowAllowance, nests_too_deep};
use crate::formats::base::{ReadError, Result};
use crate::formats::json;
use crate::formats::source::Stream;
use crate::formats::source::lines::NOT_UTF8;

const MAX_NAME_BYTES: usize = 64 << 10;

pub struct Scanner {
    input: Stream,
    /// Of the next byte, in the text as UTF-8.
    pub offset: u64,
    /// Line breaks passed between values, or within those that were cut out or skipped.
    pub line_breaks: u64,
    allowance: RowAllowance,
}

/// A list or an object that the scanner is inside.
pub struct Inside {
    close: u8,
    pub count: u64,
}

impl Scanner {
    /// `input` starts at `offset`.
    pub fn new(input: Stream, offset: u64, allowance: RowAllowance) -> Self {
        Self { input, offset, line_breaks: 0, allowance }
    }

    pub fn skip_to(&mut self, offset: u64) -> Result<()> {
        self.offset +=
            std::io::copy(&mut self.input.by_ref().take(offset - self.offset), &mut std::io::sink())?;
        Ok(())
    }

    fn consume(&mut self, count: usize) {
        self.input.consume(count);
        self.offset += count as u64;
    }

    pub fn malformed(&mut self, expected: &str) -> ReadError {
        match self.input.fill_buf() {
            Ok([]) => {
                ReadError::file(format!("the JSON is not complete: it ends where {expected} should be"))
            }
            Ok([found, ..]) => {
                let found = found.escape_ascii().to_string();
                ReadError::file(format!(
                    "this is not JSON: expected {expected} at byte {}, found '{found}'",
                    self.offset + 1
                ))
            }
            Err(error) => error.into(),
        }
    }

    /// The next byte that is not white space.
    pub fn peek(&mut self) -> Result<Option<u8>> {
        let start = self.offset;
        loop {
            let block = self.input.fill_buf()?;
            // DOS programs end a file with Ctrl-Z.
            let spaces = block.iter().take_while(|byte| byte.is_ascii_whitespace() || **byte == 0x1a).count();
            self.line_breaks += line_breaks(&block[..spaces]);
            let (next, ended) = (block.get(spaces).copied(), block.is_empty());
            self.consume(spaces);
            if next.is_some() || ended {
                return Ok(next);
            }
            if self.offset - start > MAX_LINE_BYTES as u64 {
                return Err(too_long("white space"));
            }
        }
    }

    fn expect(&mut self, byte: u8, name: &str) -> Result<()> {
        if self.peek()? != Some(byte) {
            return Err(self.malformed(name));
        }
        self.consume(1);
        Ok(())
    }

    /// Steps into the list or the object that comes next.
    pub fn enter(&mut self) -> Result<Inside> {
        let close = match self.peek()? {
            Some(b'[') => b']',
            Some(b'{') => b'}',
            _ => return Err(self.malformed("a list or an object")),
        };
        self.consume(1);
        Ok(Inside { close, count: 0 })
    }

    /// Steps to the next member's value, and returns its name if it has one; or steps out, and returns `None`.
    pub fn next_member(&mut self, inside: &mut Inside) -> Result<Option<Option<String>>> {
        if self.peek()? == Some(inside.close) {
            self.consume(1);
            return Ok(None);
        }
        if inside.count > 0 {
            self.expect(b',', if inside.close == b']' { "',' or ']'" } else { "',' or '}'" })?;
        }
        inside.count += 1;
        self.allowance.check(inside.count)?;
        if inside.close == b']' {
            return Ok(Some(None));
        }
        if self.peek()? != Some(b'"') {
            return Err(self.malformed("a name in double quotes"));
        }
        let quoted = self.value()?;
        if quoted.len() > MAX_NAME_BYTES {
            return Err(ReadError::file(format!(
                "a name is longer than the limit of {MAX_NAME_BYTES} bytes"
            )));
        }
        let name = json::string(&quoted)
            .ok_or_else(|| ReadError::file("this is not JSON: a name has a bad escape"))?;
        self.expect(b':', "':'")?;
        Ok(Some(Some(name.into_owned())))
    }

    /// The text of the next value. If it was spread over several lines, it is closed up.
    pub fn value(&mut self) -> Result<String> {
        let mut bytes = Vec::new();
        self.peek()?;
        let before = self.line_breaks;
        self.pass(|part| bytes.extend_from_slice(part))?;
        if self.line_breaks > before {
            bytes = close_up(&bytes);
        }
        String::from_utf8(bytes).map_err(|_| ReadError::file(NOT_UTF8))
    }

    pub fn skip_value(&mut self) -> Result<()> {
        self.pass(|_| {})
    }

    fn pass(&mut self, mut keep: impl FnMut(&[u8])) -> Result<()> {
        let Some(first) = self.peek()?.filter(|byte| !matches!(byte, b',' | b':' | b']' | b'}')) else {
            return Err(self.malformed("a value"));
        };
        let (start, mut state) = (self.offset, State::default());
        let is_word = !matches!(first, b'"' | b'[' | b'{');
        loop {
            let block = self.input.fill_buf()?;
            if block.is_empty() {
                return if is_word { Ok(()) } else { Err(self.malformed("a closing bracket or quote")) };
            }
            let end = if is_word {
                block.iter().position(|byte| byte.is_ascii_whitespace() || matches!(byte, b',' | b']' | b'}'))
            } else {
                state.find_end(block)?
            };
            let part = &block[..end.unwrap_or(block.len())];
            if self.offset - start + part.len() as u64 > MAX_LINE_BYTES as u64 {
                return Err(too_long("a value"));
            }
            keep(part);
            self.line_breaks += line_breaks(part);
            let length = part.len();
            self.consume(length);
            if end.is_some() {
                return Ok(());
            }
        }
    }
}

fn line_breaks(text: &[u8]) -> u64 {
    text.iter().filter(|byte| matches!(byte, b'\n' | b'\r')).count() as u64
}

pub fn too_long(what: &str) -> ReadError {
    ReadError::file(format!("{what} in the JSON is longer than the limit of {} MiB", MAX_LINE_BYTES >> 20))
}

/// Where a scan stands within a string, a list or an object.
#[derive(Default)]
struct State {
    depth: usize,
    in_string: bool,
    escaped: bool,
}

impl State {
    /// Takes a byte, and tells whether it was part of a string.
    fn in_text(&mut self, byte: u8) -> bool {
        let was_in_string = self.in_string;
        match byte {
            _ if self.escaped => self.escaped = false,
            b'"' => self.in_string = !self.in_string,
            b'\\' => self.escaped = self.in_string,
            _ => {}
        }
        was_in_string || self.in_string
    }

    /// How much of `block` belongs to the value, if it ends there.
    fn find_end(&mut self, block: &[u8]) -> Result<Option<usize>> {
        for (at, &byte) in block.iter().enumerate() {
            if !self.escaped && !matches!(byte, b'"' | b'\\' | b'[' | b']' | b'{' | b'}') {
                continue;
            }
            match (self.in_text(byte), byte) {
                (false, b'[' | b'{') if self.depth == MAX_NESTING => {
                    return Err(ReadError::file(nests_too_deep()));
                }
                (false, b'[' | b'{') => self.depth += 1,
                (false, b']' | b'}') => self.depth -= 1,
                _ => {}
            }
            if self.depth == 0 && !self.in_string {
                return Ok(Some(at + 1));
            }
        }
        Ok(None)
    }
}

/// Drops white space outside strings, but never so as to join two numbers into one.
fn close_up(text: &[u8]) -> Vec<u8> {
    let is_mark = |byte: &u8| matches!(byte, b'[' | b']' | b'{' | b'}' | b',' | b':');
    let (mut closed, mut state, mut spaced) = (Vec::new(), State::default(), false);
    for &byte in text {
        if !state.in_text(byte) && byte.is_ascii_whitespace() {
            spaced = true;
            continue;
        }
        if std::mem::take(&mut spaced) && !is_mark(&byte) && !closed.last().is_some_and(is_mark) {
            closed.push(b' ');
        }
        closed.push(byte);
    }
    closed
}
