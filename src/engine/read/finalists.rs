//! From candidates in the order of their estimates to the nearest items that pass. Keys, payloads and predicates
//! are looked at only for a node that is near enough to count.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::leaves::Verdict;
use super::nearest::{Found, Nearest};
use super::query::Query;
use super::selection::Selection;
use super::sieve::Sieve;
use crate::engine::cache::{CacheReader, VectorProbe};
use crate::engine::state::entries::go_on_if;
use crate::graph::{Neighbor, Probe};
use crate::node::Slot;
use crate::{Key, Result};

/// This many are measured together, so that their loads overlap.
const AT_ONCE: usize = 12;

type Keys = SmallVec<[Key; 1]>;

pub(super) struct Finalists<'a> {
    query: &'a Query<'a>,
    selection: &'a Selection,
    pub reader: CacheReader<'a>,
    pub probe: VectorProbe<'a>,
    pub nearest: Nearest,
    /// What payloads have told, for a wider attempt that meets the same nodes.
    pub tested: HashMap<Slot, Keys>,
}

impl<'a> Finalists<'a> {
    /// With `is_exact`, the probe's estimates are exact.
    pub fn new(query: &'a Query<'a>, selection: &'a Selection, is_exact: bool) -> Self {
        let (reader, probe) = (query.version.reader(query.config), query.probe(is_exact));
        Self { query, selection, reader, probe, nearest: query.collector(), tested: HashMap::default() }
    }

    /// `candidates` are sorted by their estimates, and lie beyond all earlier ones. Returns how many at their end
    /// were too far to be worth measuring.
    pub fn consider(&mut self, candidates: &[Neighbor]) -> Result<usize> {
        // Within a radius a miss cannot be seen, so estimates get more benefit of the doubt.
        let caution = if self.query.search.radius == f32::INFINITY { 1.25 } else { 2.0 };
        let (mut waiting, mut passed_over) = (Vec::with_capacity(AT_ONCE), 0);
        for (place, &candidate) in candidates.iter().enumerate() {
            if self.nearest.admits(candidate.distance)
                || self.nearest.admits(candidate.distance - caution * self.probe.slack(candidate)?)
            {
                self.reader.prefetch_key(candidate.slot);
                waiting.push(candidate);
                passed_over = 0;
            } else {
                passed_over += 1;
            }
            if waiting.len() == AT_ONCE || place + 1 == candidates.len() {
                self.probe.refine(&mut waiting)?;
                self.admit(&mut waiting)?;
            }
        }
        Ok(passed_over)
    }

    /// Empties `measured`, whose distances are exact.
    pub fn admit(&mut self, measured: &mut Vec<Neighbor>) -> Result<()> {
        Neighbor::sort(measured);
        for Neighbor { slot, distance } in measured.drain(..) {
            if self.nearest.admits(distance) {
                for key in self.keys(slot)? {
                    self.nearest.offer(Found { distance, key, slot });
                }
            }
        }
        self.nearest.tighten_if_few();
        Ok(())
    }

    /// The node's items that pass, or at least the first k of them.
    fn keys(&mut self, slot: Slot) -> Result<Keys> {
        let (query, search) = (self.query, self.query.search);
        if search.filter.is_none() && self.selection.sieve.node(slot) == Verdict::Yes {
            let limit = if search.among.is_some() { usize::MAX } else { search.k.saturating_add(1) };
            let mut keys = self.reader.keys(slot, limit)?;
            keys.retain(|key| query.passes(key, None));
            return Ok(keys);
        }
        if let (None, Sieve::Listed(listed)) = (&search.filter, &self.selection.sieve)
            && let Some(keys) = listed.items_of(slot)
        {
            return Ok(keys.filter(|key| query.passes(key, None)).take(search.k).cloned().collect());
        }
        if let Some(keys) = self.tested.get(&slot) {
            return Ok(keys.clone());
        }
        let mut keys = Keys::new();
        query.entries().members(slot.0..=slot.0, |_, key, payload| {
            if self.selection.passes(slot, &key, payload) && query.passes(&key, payload) {
                keys.push(key);
            }
            Ok(go_on_if(keys.len() < search.k))
        })?;
        self.tested.insert(slot, keys.clone());
        Ok(keys)
    }
}
