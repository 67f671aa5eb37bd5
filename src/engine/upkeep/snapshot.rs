//! Snapshots: a header, then frames as in the log. The first holds the schema, the last the state,
//! and those between the compacted contents.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Write};
use std::path::Path;

use zerocopy::IntoBytes;

use super::transcribe::{Renumbering, steps_of};
use crate::engine::state::Config;
use crate::progress::{Meter, Task, Watcher};
use crate::store::{
    Batch, Disk, Folder, Frame, HEAD_BYTES, Header, Image, Kind, Record, Sink, State, records, split,
};
use crate::{Error, Result, Schema};

/// What errors call a snapshot that has no path.
pub(crate) const STREAM: &str = "snapshot";

const SCHEMA_KEY: &[u8] = b"schema";

/// A batch, and the longest record on top of it.
const MAX_FRAME_BYTES: usize = 66 << 20;

pub(crate) fn write(
    config: &Config,
    image: &Image,
    watcher: &Watcher,
    mut out: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let meter = &mut watcher.begin(Task::Snapshot, Some(steps_of(image)))?;
    let header = Header::new(Kind::Snapshot, 0, 0, 0);
    out(header.as_bytes())?;
    let mut previous = header.salt();
    let mut sink = |batch: &mut Batch| {
        let (frame, checksum) = batch.frame(0, previous)?;
        previous = checksum;
        out(frame)
    };
    let mut batch = Batch::default();
    batch.push(Record::Entry { key: SCHEMA_KEY, value: Some(&config.schema.to_stored()) });
    sink(&mut batch)?;
    batch.clear();
    batch.commit(Renumbering::new(config, image, meter)?.transcribe(image, &mut sink, meter)?);
    meter.finish()?;
    sink(&mut batch)
}

pub(crate) fn write_stream(
    config: &Config,
    image: &Image,
    watcher: &Watcher,
    mut out: impl Write,
) -> Result<()> {
    let failed = |error| Error::io(Path::new(STREAM), error);
    write(config, image, watcher, |bytes| out.write_all(bytes).map_err(failed))?;
    out.flush().map_err(failed)
}

/// The file appears whole or not at all, with the owner and mode of any that it replaces.
pub(crate) fn write_file(
    config: &Config,
    image: &Image,
    watcher: &Watcher,
    disk: &Disk,
    path: &Path,
) -> Result<()> {
    let name = split(path).1.ok_or_else(|| Error::io(path, io::ErrorKind::IsADirectory.into()))?;
    let folder = Folder::around(disk, path)?;
    let staged = format!(".knndb-{:016x}.partial", RandomState::new().hash_one(std::process::id()));
    let file = folder.create_file(&staged, folder.ownership(name)).map_err(|error| match error {
        Error::Io { source, .. } => Error::io(path, source),
        other => other,
    })?;
    let mut offset = 0;
    let append = |bytes: &[u8]| {
        file.write(offset, bytes)?;
        offset += bytes.len() as u64;
        Ok(())
    };
    let placed = write(config, image, watcher, append)
        .and_then(|()| file.sync())
        .and_then(|()| folder.rename(&staged, name));
    placed.inspect_err(|_| drop(folder.remove(&staged)))?;
    folder.sync()
}

pub(crate) struct SnapshotReader<'a, R> {
    input: R,
    name: &'a Path,
    offset: u64,
    previous: u32,
    bytes: Vec<u8>,
}

impl<'a, R: Read> SnapshotReader<'a, R> {
    pub fn new(input: R, name: &'a Path) -> Result<(Self, Schema)> {
        let mut reader = Self { input, name, offset: 0, previous: 0, bytes: Vec::new() };
        reader.read_up_to(Header::SIZE)?;
        reader.previous = Header::parse(Kind::Snapshot, &reader.bytes, name)?.salt();
        let schema = match records(reader.next_frame()?).next() {
            Some(Some(Record::Entry { key: SCHEMA_KEY, value: Some(bytes) })) => Schema::from_stored(bytes),
            _ => None,
        };
        Ok((reader, schema.ok_or_else(|| Error::damaged(name, "it does not begin with a schema"))?))
    }

    /// Reads until the buffer holds `length` bytes or the input ends. Memory is taken only as bytes arrive.
    fn read_up_to(&mut self, length: usize) -> Result<()> {
        let wanted = (length - self.bytes.len()) as u64;
        let read: io::Result<usize> = self.input.by_ref().take(wanted).read_to_end(&mut self.bytes);
        read.map(drop).map_err(|error| Error::io(self.name, error))
    }

    fn next_frame(&mut self) -> Result<&[u8]> {
        self.offset += self.bytes.len() as u64;
        self.bytes.clear();
        self.read_up_to(HEAD_BYTES)?;
        if let Some(size) = Frame::claimed_size(&self.bytes).filter(|&size| size <= MAX_FRAME_BYTES) {
            self.read_up_to(size)?;
        }
        let damaged = || {
            Error::damaged(
                self.name,
                format!("it is cut short or fails its checksum after byte {}", self.offset),
            )
        };
        let frame = Frame::parse(&self.bytes, self.previous).ok_or_else(damaged)?;
        self.previous = frame.checksum();
        Ok(frame.body)
    }

    /// Gives `sink` the contents, and returns their state.
    pub fn read_contents(&mut self, sink: Sink<'_>, meter: &mut Meter) -> Result<State> {
        let name = self.name;
        let malformed = || Error::damaged(name, "it holds a malformed record");
        let mut batch = Batch::default();
        loop {
            let mut state = None;
            for record in records(self.next_frame()?) {
                match record.ok_or_else(malformed)? {
                    Record::Commit(bytes) => state = Some(State::read(bytes).ok_or_else(malformed)?.0),
                    record => batch.push(record),
                }
            }
            sink(&mut batch)?;
            batch.clear();
            meter.advance(self.bytes.len() as u64)?;
            if let Some(state) = state {
                self.bytes.clear();
                self.read_up_to(1)?;
                if !self.bytes.is_empty() {
                    return Err(Error::damaged(name, "other bytes follow its end"));
                }
                meter.finish()?;
                return Ok(state);
            }
        }
    }
}
