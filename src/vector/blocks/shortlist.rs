//! The columns that may be among the nearest to one row.

use crate::vector::{from_ordered, keep_if, ordered};

#[derive(Clone, Copy)]
pub(crate) struct Candidate {
    /// Its score lies between these two.
    pub lower: f32,
    pub upper: f32,
    pub id: u32,
}

#[derive(Default)]
pub(crate) struct Shortlist {
    /// A column is taken if its score may be below this.
    pub limit: f32,
    pub found: Vec<Candidate>,
}

impl Shortlist {
    /// Lowers the limit to what `count` candidates are sure to reach, and drops the others that lie beyond it.
    /// `room` is only working memory.
    pub fn tighten(&mut self, count: usize, room: &mut Vec<u32>) {
        if self.found.len() < count {
            return;
        }
        room.clear();
        room.extend(self.found.iter().map(|candidate| ordered(candidate.upper)));
        let reached = from_ordered(*room.select_nth_unstable(count - 1).1);
        self.limit = self.limit.min(reached);
        keep_if(&mut self.found, |candidate| candidate.lower <= reached);
    }

    /// The likeliest first.
    pub fn sort(&mut self) {
        self.found.sort_unstable_by_key(|candidate| (ordered(candidate.lower), candidate.id));
    }
}
