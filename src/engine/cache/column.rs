//! An index in memory, both ways: the slots that have each value, and the values that each slot has.
//!
//! Values are known by their rank in the index's order, so a condition is a range of ranks.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use foldhash::HashMap;

use crate::engine::state::Index;
use crate::engine::state::entries::{Entries, go_on_if};
use crate::filter::{Payload, Span, ValueKey, Values};
use crate::node::Slot;
use crate::{Key, Result};

/// In `ranks`: the slot has no item, or several. Below these, a set high bit leads into `several`.
const NO_ITEM: u32 = u32::MAX;
const SHARED: u32 = u32::MAX - 1;
const SEVERAL: u32 = 1 << 31;

/// What one item costs where it is kept by itself.
const MEMBER_BYTES: usize = size_of::<Member>() + 64;

/// An item, with its values in the index.
pub(crate) struct Member {
    pub key: Key,
    pub values: Values,
}

/// What a column knows of a slot.
pub(crate) enum Held<'a> {
    /// One item, with the values of these ranks.
    Ranks(&'a [u32]),
    Members(&'a [Member]),
}

/// The index at the commit when it was read.
#[derive(Default)]
struct Base {
    /// The distinct values, one after another, and where each ends.
    values: Vec<u8>,
    value_ends: Vec<u32>,
    /// The slots of each value in turn, and where each value's begin. One more start ends them.
    postings: Vec<Slot>,
    posting_starts: Vec<u32>,
    ranks: Vec<u32>,
    /// Lists of ranks, each after its length.
    several: Vec<u32>,
    shared: HashMap<Slot, Vec<Member>>,
    members: usize,
    /// The slots in which an item has more than one value, in order.
    many_valued: Vec<Slot>,
}

/// The index at one commit.
pub(crate) struct Column {
    base: Arc<Base>,
    pub commit: u64,
    /// The slots that have changed since the base was read, with all their items.
    changed: HashMap<Slot, Arc<[Member]>>,
}

impl Base {
    fn value(&self, rank: usize) -> &[u8] {
        let start = rank.checked_sub(1).map_or(0, |before| self.value_ends[before]);
        &self.values[start as usize..self.value_ends[rank] as usize]
    }

    fn memory(&self) -> usize {
        let words = [&self.value_ends, &self.posting_starts, &self.ranks, &self.several].map(Vec::len);
        self.values.len()
            + 4 * (words.iter().sum::<usize>() + self.postings.len() + self.many_valued.len())
            + self.members * MEMBER_BYTES
    }

    /// `None` if it would take more than `room`, or twice that while it is being read.
    fn read(entries: Entries<'_>, index: &Index, room: usize) -> Result<Option<Self>> {
        let (mut base, slots, room) =
            (Self::default(), entries.image.segment.slots() as usize, room.min(1 << 30));
        if slots * 8 > room {
            return Ok(None);
        }
        // Where each slot's first key stands, after its length. Postings of other keys are noted by their number.
        let (mut first_keys, mut keys, mut others) = (vec![NO_ITEM; slots], Vec::new(), Vec::new());
        let mut fits = true;
        entries.indexed(index.number, None, |value, slot, key| {
            if base.value_ends.len().checked_sub(1).is_none_or(|last| base.value(last) != value) {
                base.values.extend_from_slice(value);
                base.value_ends.push(base.values.len() as u32);
                base.posting_starts.push(base.postings.len() as u32);
            }
            match first_keys[slot.index()] {
                NO_ITEM => {
                    first_keys[slot.index()] = keys.len() as u32;
                    keys.extend((key.len() as u16).to_le_bytes().iter().chain(key));
                }
                first if stored_key(&keys, first) != key => {
                    others.push((base.postings.len(), entries.key(key)?))
                }
                _ => {}
            }
            base.postings.push(slot);
            let kept = base.values.len()
                + 8 * base.value_ends.len()
                + 4 * (slots + base.postings.len())
                + others.len() * MEMBER_BYTES;
            fits = kept <= room && kept + keys.len() + 4 * slots <= 2 * room;
            Ok(go_on_if(fits))
        })?;
        if !fits {
            return Ok(None);
        }
        base.posting_starts.push(base.postings.len() as u32);
        base.invert(slots, others, |slot| entries.key(stored_key(&keys, first_keys[slot.index()])))?;
        Ok(Some(base).filter(|base| base.memory() <= room))
    }

    /// Finds each slot's ranks from the postings.
    fn invert(
        &mut self,
        slots: usize,
        others: Vec<(usize, Key)>,
        first_key: impl Fn(Slot) -> Result<Key>,
    ) -> Result<()> {
        let mut ranks = vec![0u32; slots];
        for slot in &self.postings {
            ranks[slot.index()] += 1;
        }
        for (posting, _) in &others {
            ranks[self.postings[*posting].index()] = SHARED;
        }
        for (slot, count) in (0..).map(Slot).zip(&mut ranks) {
            *count = match *count {
                0 | 1 => NO_ITEM,
                SHARED => SHARED,
                count => {
                    let start = self.several.len();
                    self.several.resize(start + 1 + count as usize, 0);
                    self.many_valued.push(slot);
                    SEVERAL | start as u32
                }
            };
        }
        let (mut others, mut shared) = (others.into_iter().peekable(), Vec::new());
        for rank in 0..self.value_ends.len() {
            for posting in self.posting_starts[rank] as usize..self.posting_starts[rank + 1] as usize {
                let slot = self.postings[posting];
                match ranks[slot.index()] {
                    NO_ITEM => ranks[slot.index()] = rank as u32,
                    SHARED => {
                        let other = others.next_if(|(number, _)| *number == posting);
                        shared.push((slot, other.map_or_else(|| first_key(slot), |(_, key)| Ok(key))?, rank));
                    }
                    start => {
                        let list = &mut self.several[(start & !SEVERAL) as usize..];
                        list[0] += 1;
                        list[list[0] as usize] = rank as u32;
                    }
                }
            }
        }
        shared.sort_unstable();
        for item in shared.chunk_by(|a, b| (a.0, &a.1) == (b.0, &b.1)) {
            let values = item.iter().map(|(_, _, rank)| ValueKey(self.value(*rank).into())).collect();
            self.shared.entry(item[0].0).or_default().push(Member { key: item[0].1.clone(), values });
            self.members += 1;
            if item.len() > 1 {
                self.many_valued.push(item[0].0);
            }
        }
        self.many_valued.sort_unstable();
        self.many_valued.dedup();
        self.ranks = ranks;
        self.values.shrink_to_fit();
        self.postings.shrink_to_fit();
        Ok(())
    }
}

fn stored_key(keys: &[u8], at: u32) -> &[u8] {
    let (length, rest) = keys[at as usize..].split_at(2);
    &rest[..usize::from(u16::from_le_bytes([length[0], length[1]]))]
}

impl Column {
    /// Reads the index, and no payload. `None` if it does not fit `room`.
    pub fn read(entries: Entries<'_>, index: &Index, room: usize) -> Result<Option<Self>> {
        let commit = entries.image.state().commits;
        Ok(Base::read(entries, index, room)?.map(|base| Self {
            base: Arc::new(base),
            commit,
            changed: HashMap::default(),
        }))
    }

    /// The column at the commit of `entries`, from which this one's differs at most in `slots`.
    pub fn moved_to(&self, entries: Entries<'_>, index: &Index, slots: &[Slot]) -> Result<Self> {
        let mut changed = self.changed.clone();
        for &slot in slots {
            let mut members = Vec::new();
            entries.members(slot.0..=slot.0, |_, key, payload| {
                members.push(Member { key, values: Payload::read(payload).index_keys(&index.field) });
                Ok(ControlFlow::Continue(()))
            })?;
            changed.insert(slot, members.into());
        }
        Ok(Self { base: self.base.clone(), commit: entries.image.state().commits, changed })
    }

    pub fn memory(&self) -> usize {
        self.base.memory() + self.changed.len() * MEMBER_BYTES
    }

    /// The ranks of the values in `span`.
    pub fn ranks_in(&self, span: &Span) -> Range<u32> {
        let first_from = |key: &ValueKey| {
            let (mut low, mut high) = (0, self.base.value_ends.len());
            while low < high {
                let middle = low.midpoint(high);
                (low, high) =
                    if *self.base.value(middle) < key.0[..] { (middle + 1, high) } else { (low, middle) };
            }
            low as u32
        };
        first_from(&span.start)..first_from(&span.end)
    }

    /// The slots that had those values in the base: in order for each value.
    pub fn postings(&self, ranks: &Range<u32>) -> &[Slot] {
        let starts = &self.base.posting_starts;
        &self.base.postings[starts[ranks.start as usize] as usize..starts[ranks.end as usize] as usize]
    }

    /// The slots in which an item of the base has several values.
    pub fn many_valued(&self) -> &[Slot] {
        &self.base.many_valued
    }

    /// The slots of which the postings may be wrong.
    pub fn changed(&self) -> impl ExactSizeIterator<Item = Slot> {
        self.changed.keys().copied()
    }

    /// The rank of the one value of the slot's one item, if it is that simple.
    #[inline]
    pub fn only_rank(&self, slot: Slot) -> Option<u32> {
        let rank = *self.base.ranks.get(slot.index())?;
        (rank < SEVERAL && (self.changed.is_empty() || !self.changed.contains_key(&slot))).then_some(rank)
    }

    /// [`only_rank`](Self::only_rank) for a loop, if no slot has changed.
    #[inline]
    pub fn only_ranks(&self) -> Option<impl Fn(Slot) -> Option<u32>> {
        let ranks = &self.base.ranks[..];
        self.changed
            .is_empty()
            .then_some(|slot: Slot| ranks.get(slot.index()).copied().filter(|&rank| rank < SEVERAL))
    }

    /// Members come in the order of their keys.
    #[inline]
    pub fn held(&self, slot: Slot) -> Held<'_> {
        if let Some(members) = self.changed.get(&slot) {
            return Held::Members(members);
        }
        match self.base.ranks.get(slot.index()) {
            None | Some(&NO_ITEM) => Held::Members(&[]),
            Some(&SHARED) => Held::Members(&self.base.shared[&slot]),
            Some(rank) if *rank < SEVERAL => Held::Ranks(std::slice::from_ref(rank)),
            Some(start) => {
                let list = &self.base.several[(start & !SEVERAL) as usize..];
                Held::Ranks(&list[1..=list[0] as usize])
            }
        }
    }
}
