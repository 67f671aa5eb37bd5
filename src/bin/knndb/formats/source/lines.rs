//! Text files as numbered lines of UTF-8: the one place that knows of encodings and line endings.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::packing;
use super::stream::Stream;
use crate::formats::base::limits::{BlankStretch, MAX_LINE_BYTES, RowAllowance, SAMPLE_BYTES, SAMPLE_ROWS};
use crate::formats::base::{Place, ReadError, Result};

/// The encoding that the first bytes of a text show, if they do, and the length of its byte-order mark.
pub(super) fn evident_encoding(start: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(start).or(match start {
        [1..=255, 0, 1..=255, 0, ..] => Some((UTF_16LE, 0)),
        [0, 1..=255, 0, 1..=255, ..] => Some((UTF_16BE, 0)),
        _ => None,
    })
}

/// The text of a file as UTF-8, unchecked, and whether that is byte for byte what the stream holds.
/// A byte-order mark outranks `encoding`. With neither, the text is UTF-8, or UTF-16 if it shows that.
pub(in crate::formats) fn decoded(
    path: &Path,
    encoding: Option<&'static Encoding>,
) -> Result<(Stream, bool)> {
    let mut input = packing::stream(path)?;
    let start = input.fill_buf()?;
    if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
        return Err(ReadError::file("the text is UTF-32, which is not read; save it as UTF-8"));
    }
    let (encoding, mark) = match (evident_encoding(start), encoding) {
        (Some((_, 0)) | None, Some(given)) => (given, 0),
        (evident, _) => evident.unwrap_or((UTF_8, 0)),
    };
    input.consume(mark);
    if encoding == UTF_8 {
        return Ok((input, mark == 0));
    }
    let decoder = encoding.new_decoder_without_bom_handling();
    Ok((Box::new(BufReader::new(Transcoder { input, decoder, state: State::Reading })), false))
}

pub(in crate::formats) const NOT_UTF8: &str =
    "the text is not UTF-8; name the file's encoding with --encoding, such as --encoding windows-1252";

pub struct Lines {
    input: Stream,
    line: Vec<u8>,
    number: u64,
    /// The last line ended in CR, so an LF that comes next belongs to it.
    after_cr: bool,
    blanks: BlankStretch,
    allowance: RowAllowance,
    mend_cut_words: bool,
}

impl Lines {
    pub fn open(path: &Path, encoding: Option<&'static Encoding>) -> Result<Self> {
        let (input, _) = decoded(path, encoding)?;
        let (blanks, allowance) = (BlankStretch::default(), RowAllowance::of_file(path)?);
        Ok(Self {
            input,
            line: Vec::new(),
            number: 0,
            after_cr: false,
            blanks,
            allowance,
            mend_cut_words: false,
        })
    }

    /// word2vec cuts a long word at a byte. This puts U+FFFD for the half character that ends such a word.
    pub(in crate::formats) fn mending_cut_words(self, mend_cut_words: bool) -> Self {
        Self { mend_cut_words, ..self }
    }

    /// The next line, without its ending, which may be LF, CRLF or CR.
    pub fn next_line(&mut self) -> Result<Option<(Place, &str)>> {
        self.number += 1;
        let place = Place::Line(self.number);
        if !self.read_line().map_err(|error| error.near(place))? {
            return Ok(None);
        }
        self.allowance.check(self.number)?;
        if self.line.trim_ascii_start().is_empty() {
            self.blanks.extend(self.line.len()).map_err(|error| error.near(place))?;
        } else {
            self.blanks.end();
        }
        if self.mend_cut_words {
            let end = memchr::memchr2(b' ', b'\t', &self.line).unwrap_or(0);
            if let Some(start) = cut_character(&self.line[..end]) {
                self.line.splice(start..end, "\u{fffd}".bytes());
            }
        }
        let line = std::str::from_utf8(&self.line).map_err(|_| ReadError::at(place, NOT_UTF8))?;
        // Joining files leaves byte-order marks inside, and DOS programs end a file with Ctrl-Z.
        Ok(Some((place, if line == "\x1a" { "" } else { line.trim_start_matches('\u{feff}') })))
    }

    /// The first lines that are not blank, for guessing a layout.
    pub fn sample(mut self) -> Result<Vec<String>> {
        let (mut sample, mut bytes) = (Vec::new(), 0);
        while sample.len() < SAMPLE_ROWS && (bytes < SAMPLE_BYTES || sample.len() < 2) {
            let Some((_, line)) = self.next_line()? else { break };
            if !line.trim().is_empty() {
                bytes += line.len();
                sample.push(line.to_owned());
            }
        }
        Ok(sample)
    }

    fn read_line(&mut self) -> Result<bool> {
        self.line.clear();
        if std::mem::take(&mut self.after_cr) && self.input.fill_buf()?.first() == Some(&b'\n') {
            self.input.consume(1);
        }
        loop {
            let available = self.input.fill_buf()?;
            if available.is_empty() {
                return Ok(!self.line.is_empty());
            }
            let end = memchr::memchr3(b'\n', b'\r', 0, available);
            let taken = end.unwrap_or(available.len());
            if self.line.len() + taken > MAX_LINE_BYTES {
                let limit = MAX_LINE_BYTES >> 20;
                return Err(ReadError::file(format!("the line is longer than the limit of {limit} MiB")));
            }
            self.line.extend_from_slice(&available[..taken]);
            match end.map(|end| available[end]) {
                None => self.input.consume(taken),
                Some(0) => {
                    return Err(ReadError::file(
                        "expected text, found a zero byte; give the file's --format or --encoding",
                    ));
                }
                Some(ending) => {
                    self.after_cr = ending == b'\r';
                    self.input.consume(taken + 1);
                    return Ok(true);
                }
            }
        }
    }
}

/// Where the last character of `word` starts, if the word is UTF-8 but for that being cut short.
pub(in crate::formats) fn cut_character(word: &[u8]) -> Option<usize> {
    let error = std::str::from_utf8(word).err()?;
    if error.error_len().is_none() { Some(error.valid_up_to()) } else { None }
}

enum State {
    Reading,
    Malformed,
    Finished,
}

/// Turns another encoding into UTF-8. A malformed sequence is an error, never a replacement character.
struct Transcoder {
    input: Stream,
    decoder: Decoder,
    state: State,
}

impl Read for Transcoder {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.state {
                State::Reading => {}
                State::Finished => return Ok(0),
                State::Malformed => {
                    let name = self.decoder.encoding().name();
                    return Err(io::Error::other(format!("the text is not valid {name}; check --encoding")));
                }
            }
            let available = self.input.fill_buf()?;
            let last = available.is_empty();
            let (result, read, written) =
                self.decoder.decode_to_utf8_without_replacement(available, output, last);
            self.input.consume(read);
            match result {
                // The text before the fault is handed over first, so that the error names the right line.
                DecoderResult::Malformed(..) => self.state = State::Malformed,
                DecoderResult::InputEmpty if last => self.state = State::Finished,
                _ => {}
            }
            if written > 0 {
                return Ok(written);
            }
        }
    }
}
