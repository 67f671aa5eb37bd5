//! The records that frames of the log, and of a snapshot, are made of.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::node::{LEVELS, Level, ListId, Slot};
use crate::store::State;

/// What a record does to a list. The store does not look inside lists or amendments.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Change {
    Put,
    Amend,
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Record<'a> {
    /// The vector of the next slot.
    Vector(&'a [u8]),
    List {
        id: ListId,
        change: Change,
        bytes: &'a [u8],
    },
    /// Sets or deletes an entry of the items' table.
    Entry {
        key: &'a [u8],
        value: Option<&'a [u8]>,
    },
    /// Ends a transaction. Holds a [`State`].
    Commit(&'a [u8]),
}

const VECTOR: u32 = 1;
const PUT_LIST: u32 = 2;
const AMEND_LIST: u32 = 3;
const DELETE_LIST: u32 = 4;
const PUT_ENTRY: u32 = 5;
const DELETE_ENTRY: u32 = 6;
const COMMIT: u32 = 7;

/// Precedes a record's body, which zeros pad to a multiple of four bytes.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Head {
    /// The kind in the low 3 bits, the level in the next 3, and the length of the body above.
    tag: U32,
    /// The slot of a list, or the length of an entry's key.
    subject: U32,
    previous: U32,
}

const HEAD_BYTES: usize = size_of::<Head>();
const MAX_BODY_BYTES: usize = (1 << 26) - 1;

/// A place in a log, in units of four bytes. 0 is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Position(pub u32);

impl Position {
    pub const NONE: Self = Self(0);
    pub const MAX_OFFSET: usize = u32::MAX as usize * 4;

    pub fn at(offset: usize) -> Self {
        Self((offset / 4) as u32)
    }

    #[inline]
    pub fn offset(self) -> usize {
        self.0 as usize * 4
    }
}

/// A record, and what its head says of its place.
pub(super) struct Parsed<'a> {
    pub record: Record<'a>,
    /// The last record before it, in the same log, about the same list or entry.
    pub previous: Position,
    pub size: usize,
}

/// Reads the record that `bytes` begins with.
#[inline]
pub(super) fn parse(bytes: &[u8]) -> Option<Parsed<'_>> {
    let (head, rest) = Head::ref_from_prefix(bytes).ok()?;
    let (tag, subject) = (head.tag.get(), head.subject.get());
    let length = tag as usize >> 6;
    let body = &rest.get(..length.next_multiple_of(4))?[..length];
    const { assert!(LEVELS == 8, "a level has three bits") };
    let list = |change| Record::List {
        id: ListId::new((tag >> 3 & 7) as Level, Slot(subject)),
        change,
        bytes: body,
    };
    let record = match tag & 7 {
        VECTOR => Record::Vector(body),
        PUT_LIST => list(Change::Put),
        AMEND_LIST => list(Change::Amend),
        DELETE_LIST => list(Change::Delete),
        PUT_ENTRY => body
            .split_at_checked(subject as usize)
            .map(|(key, value)| Record::Entry { key, value: Some(value) })?,
        DELETE_ENTRY => Record::Entry { key: body, value: None },
        COMMIT => Record::Commit(body),
        _ => return None,
    };
    Some(Parsed {
        record,
        previous: Position(head.previous.get()),
        size: HEAD_BYTES + length.next_multiple_of(4),
    })
}

pub(super) fn set_previous(record: &mut [u8], previous: Position) {
    record[HEAD_BYTES - 4..HEAD_BYTES].copy_from_slice(&previous.0.to_le_bytes());
}

/// The records in `bytes`, each with its offset. A malformed one is `None` and ends them.
pub(super) fn parse_all(bytes: &[u8]) -> impl Iterator<Item = Option<(usize, Parsed<'_>)>> + Clone {
    let mut offset = 0;
    std::iter::from_fn(move || {
        let start = offset;
        let parsed = parse(bytes.get(start..).filter(|rest| !rest.is_empty())?);
        offset = parsed.as_ref().map_or(usize::MAX, |parsed| start + parsed.size);
        Some(parsed.map(|parsed| (start, parsed)))
    })
}

/// The records in the body of a frame. A malformed one is `None` and ends them.
pub(crate) fn records(body: &[u8]) -> impl Iterator<Item = Option<Record<'_>>> + Clone {
    parse_all(body).map(|parsed| parsed.map(|(_, parsed)| parsed.record))
}

/// Records that are gathered for one frame.
pub(crate) struct Batch {
    /// Room for the frame's head, then the records.
    pub(super) bytes: Vec<u8>,
    /// Whether some record was too long to write.
    pub(super) overflowed: bool,
}

impl Default for Batch {
    fn default() -> Self {
        Self { bytes: vec![0; super::frame::HEAD_BYTES], overflowed: false }
    }
}

impl Batch {
    /// The records.
    pub fn body(&self) -> &[u8] {
        &self.bytes[super::frame::HEAD_BYTES..]
    }

    pub fn len(&self) -> usize {
        self.body().len()
    }

    pub fn clear(&mut self) {
        self.bytes.truncate(super::frame::HEAD_BYTES);
        self.bytes.shrink_to(1 << 20);
        self.overflowed = false;
    }

    #[inline]
    fn add(&mut self, kind: u32, level: Level, subject: u32, body: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(&[0; HEAD_BYTES]);
        body(&mut self.bytes);
        let length = self.bytes.len() - start - HEAD_BYTES;
        self.overflowed |= length > MAX_BODY_BYTES;
        let tag = kind | u32::from(level) << 3 | (length as u32) << 6;
        let head = Head { tag: tag.into(), subject: subject.into(), previous: 0.into() };
        self.bytes[start..start + HEAD_BYTES].copy_from_slice(head.as_bytes());
        self.bytes.extend_from_slice(&[0; 4]);
        self.bytes.truncate(start + HEAD_BYTES + length.next_multiple_of(4));
    }

    /// `body` appends the list or the amendment.
    #[inline]
    pub fn list(&mut self, id: ListId, change: Change, body: impl FnOnce(&mut Vec<u8>)) {
        let kind = match change {
            Change::Put => PUT_LIST,
            Change::Amend => AMEND_LIST,
            Change::Delete => DELETE_LIST,
        };
        self.add(kind, id.level, id.slot.0, body);
    }

    pub fn push(&mut self, record: Record<'_>) {
        let copy = |bytes| move |out: &mut Vec<u8>| out.extend_from_slice(bytes);
        match record {
            Record::Vector(bytes) => self.add(VECTOR, 0, 0, copy(bytes)),
            Record::List { id, change, bytes } => self.list(id, change, copy(bytes)),
            Record::Entry { key, value: None } => self.add(DELETE_ENTRY, 0, key.len() as u32, copy(key)),
            Record::Entry { key, value: Some(value) } => self.add(PUT_ENTRY, 0, key.len() as u32, |out| {
                out.extend_from_slice(key);
                out.extend_from_slice(value);
            }),
            Record::Commit(bytes) => self.add(COMMIT, 0, 0, copy(bytes)),
        }
    }

    pub fn commit(&mut self, state: State) {
        self.push(Record::Commit(state.to_stored().as_bytes()));
    }
}
