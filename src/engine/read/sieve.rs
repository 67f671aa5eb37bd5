//! A condition as the indexes can answer it.

use std::sync::Arc;

use super::leaves::{Listed, Ranked, Verdict};
use crate::Key;
use crate::engine::cache::{Column, Held};
use crate::node::Slot;
use crate::vector::{keep_if, ones};

pub(super) enum Sieve {
    Ranked(Ranked),
    Listed(Listed),
    /// Only the payload can tell.
    Unknown,
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

/// Slots among which is every node that may pass, perhaps more than once.
#[derive(Default)]
pub(super) struct Leads<'a> {
    pub runs: Vec<&'a [Slot]>,
    /// The changed slots of these count too.
    columns: Vec<&'a Column>,
}

impl Leads<'_> {
    pub fn len(&self) -> usize {
        self.runs
            .iter()
            .map(|run| run.len())
            .chain(self.columns.iter().map(|column| column.changed().len()))
            .sum()
    }

    fn concat(&self) -> Vec<Slot> {
        let mut all: Vec<Slot> = self.runs.concat();
        all.extend(self.columns.iter().flat_map(|column| column.changed()));
        all
    }
}

/// Leaves each once, in order, and all below `slots`.
fn put_in_order(all: &mut Vec<Slot>, slots: u32) {
    if all.is_sorted_by(|a, b| a < b) || all.len() < 64 + slots as usize / 1024 {
        all.sort();
        all.dedup();
        // A column may be of a later commit.
        all.truncate(all.partition_point(|slot| slot.0 < slots));
        return;
    }
    let mut bits = vec![0u64; (slots as usize).div_ceil(64)];
    for slot in all.drain(..).filter(|slot| slot.0 < slots) {
        bits[slot.index() / 64] |= 1 << (slot.0 % 64);
    }
    for (first, word) in (0..).step_by(64).zip(bits) {
        all.extend(ones(word).map(|place| Slot(first + place as u32)));
    }
}

impl Sieve {
    /// Conditions on one column become one, so that two wide bounds make a narrow range.
    pub fn all(parts: Vec<Self>) -> Self {
        let mut merged: Vec<Self> = Vec::with_capacity(parts.len());
        for part in parts {
            let Self::Ranked(new) = part else {
                merged.push(part);
                continue;
            };
            let same = merged.iter_mut().find_map(|other| match other {
                Self::Ranked(other) if Arc::ptr_eq(&other.column, &new.column) => Some(other),
                _ => None,
            });
            match same {
                Some(same) => same.add(new),
                None => merged.push(Self::Ranked(new)),
            }
        }
        if merged.len() == 1 { merged.swap_remove(0) } else { Self::All(merged) }
    }

    #[inline]
    pub fn node(&self, slot: Slot) -> Verdict {
        match self {
            Self::Ranked(ranked) => ranked.node(slot),
            _ => self.judge(&|ranked| ranked.node(slot), &|listed| listed.node(slot)),
        }
    }

    pub fn item(&self, slot: Slot, key: &Key) -> Verdict {
        self.judge(&|ranked| ranked.item(slot, key), &|listed| listed.item(slot, key))
    }

    fn judge(
        &self,
        of_ranked: &impl Fn(&Ranked) -> Verdict,
        of_listed: &impl Fn(&Listed) -> Verdict,
    ) -> Verdict {
        let (parts, decisive) = match self {
            Self::Ranked(ranked) => return of_ranked(ranked),
            Self::Listed(listed) => return of_listed(listed),
            Self::Unknown => return Verdict::Maybe,
            Self::Not(inner) => return inner.judge(of_ranked, of_listed).negated(),
            Self::All(parts) => (parts, Verdict::No),
            Self::Any(parts) => (parts, Verdict::Yes),
        };
        let mut verdict = decisive.negated();
        for part in parts {
            match part.judge(of_ranked, of_listed) {
                Verdict::Maybe => verdict = Verdict::Maybe,
                found if found == decisive => return decisive,
                _ => {}
            }
        }
        verdict
    }

    /// Whether some column shows that the node has just one item.
    pub fn is_lone(&self, slot: Slot) -> bool {
        match self {
            Self::Ranked(ranked) => matches!(ranked.column.held(slot), Held::Ranks(_) | Held::Members([_])),
            Self::Listed(_) | Self::Unknown => false,
            Self::Not(inner) => inner.is_lone(slot),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.is_lone(slot)),
        }
    }

    /// About what share of `nodes` surely passes, and what share may, if fields are independent.
    pub fn shares(&self, nodes: usize) -> [f64; 2] {
        let of = |count: usize| (count as f64 / nodes.max(1) as f64).min(1.0);
        let product = |a: [f64; 2], b: [f64; 2]| [a[0] * b[0], a[1] * b[1]];
        let rest = |[surely, perhaps]: [f64; 2]| [1.0 - perhaps, 1.0 - surely];
        match self {
            Self::Ranked(ranked) => [of(ranked.postings().iter().map(|run| run.len()).sum()); 2],
            Self::Listed(listed) => [0.0, of(listed.slots.len())],
            Self::Unknown => [0.0, 1.0],
            Self::Not(inner) => rest(inner.shares(nodes)),
            Self::All(parts) => parts.iter().map(|part| part.shares(nodes)).fold([1.0; 2], product),
            Self::Any(parts) => {
                rest(parts.iter().map(|part| rest(part.shares(nodes))).fold([1.0; 2], product))
            }
        }
    }

    /// `None` if any slot may pass.
    pub fn leads(&self) -> Option<Leads<'_>> {
        match self {
            Self::Ranked(ranked) => Some(Leads { runs: ranked.postings(), columns: vec![&ranked.column] }),
            Self::Listed(listed) => Some(Leads { runs: vec![&listed.slots], columns: Vec::new() }),
            Self::Unknown | Self::Not(_) => None,
            Self::All(parts) => parts.iter().filter_map(Self::leads).min_by_key(Leads::len),
            Self::Any(parts) => {
                let mut all = Leads::default();
                for part in parts {
                    let Leads { runs, columns } = part.leads()?;
                    all.runs.extend(runs);
                    all.columns.extend(columns);
                }
                all.columns.sort_unstable_by_key(|column| std::ptr::from_ref(*column));
                all.columns.dedup_by_key(|column| std::ptr::from_ref(*column));
                Some(all)
            }
        }
    }

    /// The slots below `slots` that may pass, in order. Some may have no item.
    pub fn candidates(&self, slots: u32) -> Vec<Slot> {
        let parts = if let Self::All(parts) = self { &parts[..] } else { std::slice::from_ref(self) };
        let with_leads = parts.iter().filter_map(|part| Some((part, part.leads()?)));
        let Some((leader, leads)) = with_leads.min_by_key(|(_, leads)| leads.len()) else {
            let mut candidates = (0..slots).map(Slot).collect();
            self.retain(&mut candidates);
            return candidates;
        };
        let mut candidates = leads.concat();
        for other in parts.iter().filter(|&part| !std::ptr::eq(part, leader)) {
            other.retain(&mut candidates);
        }
        put_in_order(&mut candidates, slots);
        if !matches!(leader, Self::Ranked(ranked) if ranked.has_exact_postings()) {
            leader.retain(&mut candidates);
        }
        candidates
    }

    /// Up to about `count` of the [`candidates`](Self::candidates), spread evenly.
    pub fn sample(&self, slots: u32, count: usize) -> Vec<Slot> {
        let mut sample: Vec<Slot> = match self.leads() {
            Some(leads) => {
                let (step, mut skip, mut sample) =
                    (leads.len().div_ceil(count).max(1), 0, Vec::with_capacity(count));
                for run in leads.runs {
                    sample.extend(run.iter().skip(skip).step_by(step).filter(|slot| slot.0 < slots));
                    skip = (skip + step - run.len() % step) % step;
                }
                sample
            }
            None => (0..slots).step_by((slots as usize).div_ceil(count).max(1)).map(Slot).collect(),
        };
        self.retain(&mut sample);
        sample
    }

    fn retain(&self, slots: &mut Vec<Slot>) {
        match self {
            Self::Unknown => {}
            Self::All(parts) => parts.iter().for_each(|part| part.retain(slots)),
            Self::Ranked(ranked) => ranked.retain(slots),
            _ => keep_if(slots, |slot| self.node(slot) != Verdict::No),
        }
    }
}
