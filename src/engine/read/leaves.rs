//! What an index says of one field: through its column, or from its entries.

use std::ops::Range;
use std::sync::Arc;

use crate::engine::cache::{Column, Held, Member};
use crate::engine::state::entries::{Entries, go_on_if};
use crate::filter::Span;
use crate::node::Slot;
use crate::vector::keep_if;
use crate::{Key, Result};

/// Whether an item passes, as far as can be told without its payload. Of a node: whether all its items do, or none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    No,
    Maybe,
    Yes,
}

impl Verdict {
    #[inline]
    fn of(surely: bool, perhaps: bool) -> Self {
        [Self::No, Self::Maybe, Self::Yes][usize::from(perhaps) + usize::from(surely)]
    }

    #[inline]
    pub fn negated(self) -> Self {
        Self::of(self == Self::No, self != Self::Yes)
    }
}

/// The spans of an index's keys in which a condition surely holds, and in which it may.
pub(super) fn in_index(spans: &[Span]) -> [Vec<Span>; 2] {
    let (surely, perhaps) = spans.iter().map(Span::in_index).unzip();
    [surely, perhaps].map(|mut spans: Vec<Span>| {
        spans.retain(|span| span.start < span.end);
        spans.dedup();
        spans
    })
}

/// Ranges of ranks, in order and apart.
#[derive(Clone)]
struct Ranks(Vec<Range<u32>>);

impl Ranks {
    #[inline]
    fn has(&self, rank: u32) -> bool {
        match &self.0[..] {
            [only] => rank.wrapping_sub(only.start) < only.end - only.start,
            all => all
                .get(all.partition_point(|range| range.end <= rank))
                .is_some_and(|range| range.start <= rank),
        }
    }

    fn intersection(&self, other: &Self) -> Self {
        let mut common = Vec::new();
        for range in &self.0 {
            let later = &other.0[other.0.partition_point(|other| other.end <= range.start)..];
            let meeting = later.iter().take_while(|other| other.start < range.end);
            common.extend(meeting.map(|other| other.start.max(range.start)..other.end.min(range.end)));
        }
        Self(common)
    }
}

/// One condition on a field: where it surely holds, and where it may.
struct Part {
    spans: [Vec<Span>; 2],
    ranks: [Ranks; 2],
}

/// Conditions on one column, which must all hold.
pub(super) struct Ranked {
    pub column: Arc<Column>,
    parts: Vec<Part>,
    /// Where all hold for an item that has one value. One with several may meet each with another.
    together: [Ranks; 2],
}

impl Ranked {
    pub fn new(column: Arc<Column>, spans: [Vec<Span>; 2]) -> Self {
        let ranks_of = |spans: &Vec<Span>| {
            spans.iter().map(|span| column.ranks_in(span)).filter(|ranks| !ranks.is_empty()).collect()
        };
        let ranks = spans.each_ref().map(|spans| Ranks(ranks_of(spans)));
        Self { together: ranks.clone(), parts: vec![Part { spans, ranks }], column }
    }

    pub fn add(&mut self, other: Self) {
        self.together = [0, 1].map(|kind| self.together[kind].intersection(&other.together[kind]));
        self.parts.extend(other.parts);
    }

    #[inline]
    pub fn node(&self, slot: Slot) -> Verdict {
        match self.column.only_rank(slot) {
            Some(rank) => Verdict::of(self.together[0].has(rank), self.together[1].has(rank)),
            None => self.uncommon_node(slot),
        }
    }

    /// Drops the nodes that fail.
    pub fn retain(&self, slots: &mut Vec<Slot>) {
        match (self.column.only_ranks(), &self.together[1].0[..]) {
            (Some(ranks), [Range { start, end }]) => {
                let (start, count) = (*start, end - start);
                keep_if(slots, |slot| match ranks(slot) {
                    Some(rank) => rank.wrapping_sub(start) < count,
                    None => self.uncommon_node(slot) != Verdict::No,
                })
            }
            _ => keep_if(slots, |slot| self.node(slot) != Verdict::No),
        }
    }

    fn uncommon_node(&self, slot: Slot) -> Verdict {
        match self.column.held(slot) {
            Held::Ranks(ranks) => {
                self.least(|part, kind| ranks.iter().any(|&rank| part.ranks[kind].has(rank)))
            }
            Held::Members(members) => {
                let mut verdicts = members.iter().map(|member| self.member(member));
                let first = verdicts.next().unwrap_or(Verdict::No);
                if verdicts.all(|verdict| verdict == first) { first } else { Verdict::Maybe }
            }
        }
    }

    pub fn item(&self, slot: Slot, key: &Key) -> Verdict {
        let Held::Members(members) = self.column.held(slot) else { return self.node(slot) };
        members
            .binary_search_by(|member| member.key.cmp(key))
            .map_or(Verdict::Maybe, |place| self.member(&members[place]))
    }

    fn member(&self, member: &Member) -> Verdict {
        self.least(|part, kind| {
            member.values.iter().any(|value| Span::any_holds(&part.spans[kind], &value.0))
        })
    }

    fn least(&self, holds: impl Fn(&Part, usize) -> bool) -> Verdict {
        self.parts
            .iter()
            .map(|part| Verdict::of(holds(part, 0), holds(part, 1)))
            .min()
            .unwrap_or(Verdict::Yes)
    }

    /// Whether the [`postings`](Self::postings) hold no node that fails.
    pub fn has_exact_postings(&self) -> bool {
        self.column.changed().len() == 0 && (self.parts.len() == 1 || self.column.many_valued().is_empty())
    }

    /// With the column's changed slots, these hold every node that may pass.
    pub fn postings(&self) -> Vec<&[Slot]> {
        let of = |ranks: &Ranks| ranks.0.iter().map(|ranks| self.column.postings(ranks)).collect::<Vec<_>>();
        let mut together = of(&self.together[1]);
        if self.parts.len() > 1 {
            together.push(self.column.many_valued());
        }
        let each = self.parts.iter().map(|part| of(&part.ranks[1]));
        each.chain([together])
            .min_by_key(|runs| runs.iter().map(|run| run.len()).sum::<usize>())
            .unwrap_or_default()
    }
}

/// The nodes that may pass, in order.
pub(super) struct Listed {
    pub slots: Vec<Slot>,
    /// The very items that pass, in order, if they are known.
    items: Option<Vec<(Slot, Key)>>,
}

impl Listed {
    pub fn of_items(mut items: Vec<(Slot, Key)>) -> Self {
        items.sort_unstable();
        items.dedup();
        let mut slots: Vec<_> = items.iter().map(|(slot, _)| *slot).collect();
        slots.dedup();
        Self { slots, items: Some(items) }
    }

    /// Reads an index's entries, with their keys if there are at most `max_keys`. `None` if there are more than `limit`.
    pub fn read(
        entries: Entries<'_>,
        number: u8,
        [surely, perhaps]: &[Vec<Span>; 2],
        max_keys: usize,
        limit: usize,
    ) -> Result<Option<Self>> {
        let (mut slots, mut items) = (Vec::new(), Some(Vec::new()));
        for span in perhaps {
            entries.indexed(number, Some(span), |value, slot, key| {
                slots.push(slot);
                match &mut items {
                    Some(items) if slots.len() <= max_keys && Span::any_holds(surely, value) => {
                        items.push((slot, entries.key(key)?))
                    }
                    _ => items = None,
                }
                Ok(go_on_if(slots.len() <= limit))
            })?;
            if slots.len() > limit {
                return Ok(None);
            }
        }
        Ok(Some(items.map_or_else(
            || {
                slots.sort_unstable();
                slots.dedup();
                Self { slots, items: None }
            },
            Self::of_items,
        )))
    }

    /// The node's items that pass, if they are known.
    pub fn items_of(&self, slot: Slot) -> Option<impl Iterator<Item = &Key>> {
        let items = self.items.as_ref()?;
        let from_node = &items[items.partition_point(|(other, _)| *other < slot)..];
        Some(from_node.iter().take_while(move |(other, _)| *other == slot).map(|(_, key)| key))
    }

    /// The node may have other items too.
    #[inline]
    pub fn node(&self, slot: Slot) -> Verdict {
        Verdict::of(false, self.slots.binary_search(&slot).is_ok())
    }

    pub fn item(&self, slot: Slot, key: &Key) -> Verdict {
        let Some(items) = &self.items else { return self.node(slot) };
        let is_listed =
            items.binary_search_by(|(other, other_key)| (*other, other_key).cmp(&(slot, key))).is_ok();
        Verdict::of(is_listed, is_listed)
    }
}
