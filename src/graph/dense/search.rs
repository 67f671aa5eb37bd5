//! Finding every node's k nearest, with as much work as the data needs.

use super::layout::Dense;
use super::sample::{Misses, Sample};
use crate::node::ListId;
use crate::progress::Meter;
use crate::{Error, Result};

/// More cells are met while the sample misses more than this. Past so many cells the data is hard, and may miss more.
const GOAL: Misses = [0.0045, 0.015];
const HARD: usize = 80;
const GOAL_WHERE_HARD: Misses = [0.006, 0.015];

/// A node meets enough cells at first to miss only this by itself. Introductions find most of that for it.
const FIRST_GOAL: Misses = [0.15, 0.25];
/// Of what they have not found, they find about this share once more cells have been met.
const LATER_HELP: f32 = 0.3;

/// A fixed insert effort so gives a graph at least as true as it does online.
const EFFORT_PER_CELL: usize = 3;

const MIN_CELLS: usize = 8;
const MAX_CELLS: usize = 1024;

impl Dense<'_> {
    /// What [`search`](Self::search) and [`lists`](Self::lists) count on the meter for each node.
    pub const STEPS: usize = 5;

    pub fn search(&mut self, broken: impl Fn(ListId) -> Error, meter: &mut Meter) -> Result<()> {
        let sample = (self.settings.adapts && self.nodes.level == 0 && self.cells() > MIN_CELLS)
            .then(|| Sample::take(self))
            .transpose()?;
        let wanted = match &sample {
            Some(sample) => sample.cells_for(FIRST_GOAL, self).min(MAX_CELLS),
            // An entry level only has to lead the way.
            None if self.nodes.level > 0 => MIN_CELLS,
            None => self.settings.effort.max(self.settings.degree / 2) / EFFORT_PER_CELL,
        };
        let mut met = wanted.max(MIN_CELLS).min(self.cells());
        self.scan(0..met, 3, meter)?;
        // Only an old list that is damaged can leave a node short.
        if let Some(id) = (0..self.len()).find(|&id| self.nearest.radius(id) == f32::INFINITY) {
            return Err(broken(ListId::new(self.nodes.level, self.slot(id))));
        }
        let mut steps = 1;
        while met < self.cells() {
            self.introduce(sample.as_ref(), std::mem::take(&mut steps), meter)?;
            let goal = if met > HARD { GOAL_WHERE_HARD } else { GOAL };
            let Some(sample) = &sample else { break };
            if met >= MAX_CELLS || sample.is_within(goal, self) {
                break;
            }
            let wanted = sample.cells_for(goal.map(|share| share / (1.0 - LATER_HELP)), self);
            let more = wanted.max(met * 3 / 2).min(MAX_CELLS).min(self.cells());
            self.scan(met..more, 0, meter)?;
            met = more;
        }
        log::debug!("each of {} nodes met {met} of {} cells", self.len(), self.cells());
        Ok(())
    }
}
