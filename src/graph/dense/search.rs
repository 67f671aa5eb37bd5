//! Finding every node's k nearest, with as much work as the data needs.

use super::layout::Dense;
use super::sample::{Misses, Sample};
use crate::Result;
use crate::graph::Source;
use crate::node::ListId;
use crate::progress::Meter;

/// The work goes on until the sample misses no more than this.
const GOAL: Misses = [0.004, 0.01];
/// Past so many cells the data is hard, and may miss half as much again.
const HARD: usize = 80;

/// A node meets enough cells at first to miss only this by itself. Its neighbours find most of that for it.
const FIRST_GOAL: Misses = [0.075, 0.125];

const MIN_CELLS: usize = 8;
const MAX_CELLS: usize = 1024;

impl Dense<'_> {
    /// What [`search`](Self::search) and [`lists`](Self::lists) count on the meter for each node.
    pub const STEPS: usize = 5;

    pub fn search(&mut self, source: &impl Source, meter: &mut Meter) -> Result<()> {
        let sample =
            (self.settings.adapts && self.cells() > MIN_CELLS).then(|| Sample::take(self)).transpose()?;
        let wanted = match &sample {
            Some(sample) => sample.cells_for(FIRST_GOAL).clamp(MIN_CELLS, MAX_CELLS),
            None => self.settings.effort.max(self.settings.degree) / 2,
        };
        let mut met = wanted.min(self.cells());
        self.scan(0..met, 3, meter)?;
        // Only an old list that is damaged can leave a node short.
        if let Some(id) = (0..self.len()).find(|&id| self.nearest.radius(id) == f32::INFINITY) {
            return Err(source.broken(ListId::new(0, self.slot(id))));
        }
        let mut steps = 1;
        while met < self.cells() {
            self.refine(source, std::mem::take(&mut steps), meter)?;
            let allowed = GOAL.map(|share| if met > HARD { 1.5 * share } else { share });
            let is_short = |sample: &Sample| {
                sample.misses(self).iter().zip(allowed).any(|(&missed, most)| missed > most)
            };
            if met >= MAX_CELLS || !sample.as_ref().is_some_and(is_short) {
                break;
            }
            let more = self.cells().min(met * 3 / 2);
            self.scan(met..more, 0, meter)?;
            met = more;
        }
        log::debug!("each of {} nodes met {met} of {} cells", self.len(), self.cells());
        (self.panels, self.met) = Default::default();
        Ok(())
    }
}
