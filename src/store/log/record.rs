//! The records that frames of the log, and of a snapshot, are made of.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::node::{LEVELS, Level, ListId, Slot};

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
    /// Ends a transaction. Holds a [`State`](crate::store::State).
    Commit(&'a [u8]),
}

pub(super) const VECTOR: u32 = 1;
pub(super) const PUT_LIST: u32 = 2;
pub(super) const AMEND_LIST: u32 = 3;
pub(super) const DELETE_LIST: u32 = 4;
pub(super) const PUT_ENTRY: u32 = 5;
pub(super) const DELETE_ENTRY: u32 = 6;
pub(super) const COMMIT: u32 = 7;

/// Precedes a record's body, which zeros pad to a multiple of four bytes.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
pub(super) struct Head {
    /// The kind in the low 3 bits, the level in the next 3, and the length of the body above.
    pub tag: U32,
    /// The slot of a list, or the length of an entry's key.
    pub subject: U32,
    pub previous: U32,
}

pub(super) const HEAD_BYTES: usize = size_of::<Head>();
pub(super) const MAX_BODY_BYTES: usize = (1 << 26) - 1;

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
