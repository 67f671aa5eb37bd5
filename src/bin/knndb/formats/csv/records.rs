//! Splitting a table into cells, within fixed limits.

use csv_core::ReadRecordResult;

use super::super::lines::Lines;
use super::super::{MAX_COLUMNS, MAX_LINE_BYTES, Place, ReadError, Result};

pub struct Records {
    lines: Lines,
    parser: csv_core::Reader,
    /// The cells of the current record, end to end, and where each ends.
    text: Vec<u8>,
    ends: Vec<usize>,
}

impl Records {
    pub fn new(lines: Lines, delimiter: u8) -> Self {
        let parser = csv_core::ReaderBuilder::new().delimiter(delimiter).build();
        Self { lines, parser, text: vec![0; 1024], ends: vec![0; MAX_COLUMNS] }
    }

    /// The trimmed cells of the next record that is not all empty.
    pub fn next_record(&mut self) -> Result<Option<(Place, Vec<String>)>> {
        while let Some((place, count)) = self.parse()? {
            let mut start = 0;
            let cell = |&end: &usize| {
                let bytes = &self.text[std::mem::replace(&mut start, end)..end];
                String::from_utf8_lossy(bytes).trim().to_owned()
            };
            let cells: Vec<String> = self.ends[..count].iter().map(cell).collect();
            if cells.iter().any(|cell| !cell.is_empty()) {
                return Ok(Some((place, cells)));
            }
        }
        Ok(None)
    }

    /// Feeds the parser lines until it has a record, and returns the number of its cells.
    fn parse(&mut self) -> Result<Option<(Place, usize)>> {
        let (mut start, mut written, mut cells) = (None, 0, 0);
        while let Some((place, line)) = self.lines.next_line()? {
            if line.is_empty() && start.is_none() {
                continue;
            }
            let place = *start.get_or_insert(place);
            let room = written + line.len() + 2;
            if room > MAX_LINE_BYTES {
                let limit = MAX_LINE_BYTES >> 20;
                return Err(ReadError::at(
                    place,
                    format!("the row passes the limit of {limit} MiB; is a quote left open?"),
                ));
            }
            if room > self.text.len() {
                self.text.resize(room, 0);
            }
            // Empty input would tell the parser that the file has ended.
            for input in [line.as_bytes(), b"\n"].into_iter().filter(|input| !input.is_empty()) {
                let (result, _, bytes, ends) =
                    self.parser.read_record(input, &mut self.text[written..], &mut self.ends[cells..]);
                (written, cells) = (written + bytes, cells + ends);
                match result {
                    ReadRecordResult::InputEmpty => {}
                    ReadRecordResult::Record => return Ok(Some((place, cells))),
                    _ => {
                        return Err(ReadError::at(
                            place,
                            format!("more columns than the limit of {MAX_COLUMNS}"),
                        ));
                    }
                }
            }
        }
        start.map_or(Ok(None), |place| {
            Err(ReadError::at(place, "a quote opens in this row and is never closed"))
        })
    }
}
