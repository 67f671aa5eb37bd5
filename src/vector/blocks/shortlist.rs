//! The columns that may be among the nearest to one row.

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

/// Bits that sort as the float does.
#[inline]
fn ordered(value: f32) -> i32 {
    let bits = value.to_bits().cast_signed();
    bits ^ ((bits >> 31).cast_unsigned() >> 1).cast_signed()
}

impl Shortlist {
    /// Lowers the limit to what `count` candidates are sure to reach, and drops the others that lie beyond it.
    /// `room` is only working memory.
    pub fn tighten(&mut self, count: usize, room: &mut Vec<i32>) {
        if self.found.len() < count {
            return;
        }
        room.clear();
        room.extend(self.found.iter().map(|candidate| ordered(candidate.upper)));
        let bits = *room.select_nth_unstable(count - 1).1;
        // Ordering the bits again undoes it.
        let reached = f32::from_bits(ordered(f32::from_bits(bits.cast_unsigned())).cast_unsigned());
        self.limit = self.limit.min(reached);
        let mut kept = 0;
        // Whether a candidate stays cannot be predicted, so there is no branch on it.
        for index in 0..self.found.len() {
            let candidate = self.found[index];
            self.found[kept] = candidate;
            kept += usize::from(candidate.lower <= reached);
        }
        self.found.truncate(kept);
    }

    /// The likeliest first.
    pub fn sort(&mut self) {
        self.found.sort_unstable_by_key(|candidate| (ordered(candidate.lower), candidate.id));
    }
}
