//! For sets and sparse vectors: the slots that have each member. Most distances between such vectors tie, so a walk
//! learns little, but the near ones share a member. It is made when a search first needs it.

use foldhash::HashMap;

use crate::Result;
use crate::engine::state::Config;
use crate::graph::Kin;
use crate::node::Slot;
use crate::store::Segment;
use crate::system::RwLock;
use crate::vector::sparse_members;

/// What a member takes in the map, and a slot in a list that grows by doubling.
const MEMBER_BYTES: usize = 64;
const SLOT_BYTES: usize = 6;

#[derive(Default)]
struct Lists {
    /// Each in order.
    by_member: HashMap<u32, Vec<Slot>>,
    covered: u32,
    /// Whether a vector was left out, as it is not sparse.
    has_gaps: bool,
    bytes: usize,
    is_too_large: bool,
}

impl Lists {
    fn cover(&mut self, config: &Config, segment: &Segment) -> Result<()> {
        while self.covered < segment.slots() && !self.is_too_large {
            let slot = Slot(self.covered);
            let members = sparse_members(segment.get(slot)?, config.schema.element, 4);
            self.has_gaps |= members.is_none();
            for member in members.unwrap_or_default() {
                let slots = self.by_member.entry(member).or_default();
                self.bytes += SLOT_BYTES + if slots.is_empty() { MEMBER_BYTES } else { 0 };
                slots.push(slot);
            }
            self.covered += 1;
            if self.bytes > config.budget.postings() {
                *self = Self { is_too_large: true, ..Self::default() };
            }
        }
        Ok(())
    }
}

pub(super) struct Postings(RwLock<Lists>);

impl Postings {
    pub fn new() -> Self {
        Self(RwLock::new(Lists::default()))
    }

    /// At most `limit` slots that share a member with `vector`, the rarest members first. `None` unless it is sparse.
    pub fn kin(
        &self,
        config: &Config,
        segment: &Segment,
        vector: &[u8],
        limit: usize,
    ) -> Result<Option<Kin>> {
        let Some(members) = sparse_members(vector, config.schema.element, 16) else { return Ok(None) };
        let is_behind = |lists: &Lists| lists.covered < segment.slots() && !lists.is_too_large;
        if is_behind(&self.0.read()) {
            self.0.write().cover(config, segment)?;
        }
        let lists = self.0.read();
        if lists.covered < segment.slots() {
            return Ok(None);
        }
        let of_members = members.iter().filter_map(|member| lists.by_member.get(member));
        let mut runs: Vec<&[Slot]> = of_members
            .map(|slots| &slots[..slots.partition_point(|slot| slot.0 < segment.slots())])
            .collect();
        runs.sort_by_key(|run| run.len());
        let mut kin = Kin { slots: Vec::new(), is_whole: !lists.has_gaps };
        for run in runs {
            if kin.slots.len() + run.len() > limit {
                kin.is_whole = false;
                break;
            }
            kin.slots.extend_from_slice(run);
        }
        kin.slots.sort_unstable();
        kin.slots.dedup();
        Ok(Some(kin))
    }

    /// Forgets the slots from `first` on.
    pub fn forget(&self, first: u32) {
        let lists = &mut *self.0.write();
        if lists.covered > first {
            lists.covered = first;
            lists.by_member.retain(|_, slots| {
                let kept = slots.partition_point(|slot| slot.0 < first);
                lists.bytes -= (slots.len() - kept) * SLOT_BYTES + if kept == 0 { MEMBER_BYTES } else { 0 };
                slots.truncate(kept);
                kept > 0
            });
        }
    }

    pub fn memory(&self) -> usize {
        self.0.read().bytes
    }
}
