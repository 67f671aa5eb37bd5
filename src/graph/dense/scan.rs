//! Scoring nodes against whole cells.

use std::ops::Range;

use super::cells::{gather, keep_least, panel_of_centers, prefetch_start};
use super::layout::Dense;
use super::nearest::Link;
use crate::Result;
use crate::progress::Meter;
use crate::vector::{Candidate, Shortlist};

/// A node chooses the cells that it meets among this many times as many around its own, and so many more. One at the rim
/// of its cell is near to cells that the others are not.
const CHOICE: usize = 10;
const MORE_CHOICE: usize = 360;

/// Nodes that visit cells together. A **member** is an index into these arrays.
#[derive(Default)]
pub(super) struct Party {
    ids: Vec<u32>,
    pub rows: Vec<f32>,
    shortlists: Vec<Shortlist>,
    visitors: Vec<Vec<u32>>,
    scores: Vec<f32>,
    room: Vec<u32>,
}

impl Dense<'_> {
    /// Has each node meet the cells that have these ranks among its nearest. Each counts for `steps` of the meter.
    pub(super) fn scan(&mut self, ranks: Range<usize>, steps: usize, meter: &mut Meter) -> Result<()> {
        self.make_panels()?;
        let mut parties: Vec<Party> = (0..self.workers.threads()).map(|_| Party::default()).collect();
        for batch in self.batches() {
            let links =
                self.workers.map(&mut parties, &batch, |party, &home| self.scan_from(home, &ranks, party))?;
            self.nearest.offer_all(&links, &self.workers)?;
            self.tell(meter, steps, &batch)?;
        }
        self.panels = Vec::new();
        Ok(())
    }

    fn scan_from(&self, home: usize, ranks: &Range<usize>, party: &mut Party) -> Result<Vec<Link>> {
        self.muster(party, self.members(home).collect());
        let around = self.cells_around(home, CHOICE * ranks.end + MORE_CHOICE);
        let mut visitors = std::mem::take(&mut party.visitors);
        self.choose_cells(home, &around, ranks, party, &mut visitors);
        let olds = self.count_old(home) as u32;
        for (&cell, visitors) in around.iter().zip(&visitors) {
            let (old, new) = visitors.split_at(visitors.partition_point(|&member| member < olds));
            self.visit(party, cell as usize, old, self.count_old(cell as usize))?;
            self.visit(party, cell as usize, new, 0)?;
        }
        party.visitors = visitors;
        self.fill_short_lists(home, party)?;
        let mut links = Vec::with_capacity(party.ids.len() * self.nearest.k);
        for member in 0..party.ids.len() {
            self.measure_shortlist(party, member, &mut links)?;
        }
        Ok(links)
    }

    fn count_old(&self, cell: usize) -> usize {
        let Range { start, end } = self.members(cell);
        self.nodes.slots[start as usize..end as usize].partition_point(|&slot| slot < self.nodes.first_new)
    }

    pub(super) fn muster(&self, party: &mut Party, ids: Vec<u32>) {
        gather(self.nodes.space, &self.nodes.vectors, &ids, &mut party.rows);
        party.shortlists.resize_with(party.shortlists.len().max(ids.len()), Shortlist::default);
        for (shortlist, &id) in party.shortlists.iter_mut().zip(&ids) {
            shortlist.found.clear();
            shortlist.limit = self.nodes.space.score_of(self.nearest.radius(id));
        }
        party.ids = ids;
    }

    /// Leaves in `visitors` the members that visit each cell of `around`.
    fn choose_cells(
        &self,
        home: usize,
        around: &[u32],
        ranks: &Range<usize>,
        party: &mut Party,
        visitors: &mut Vec<Vec<u32>>,
    ) {
        let centers = panel_of_centers(self.nodes.space, &self.centers, around, self.center(home));
        let stride = centers.score_all(&party.rows, &mut party.scores);
        self.count_distances(around.len() * party.ids.len());
        visitors.resize(around.len(), Vec::new());
        visitors.iter_mut().for_each(Vec::clear);
        let penalties: Vec<f32> = around.iter().map(|&cell| self.penalties[cell as usize]).collect();
        let mut keys = Vec::with_capacity(around.len());
        for (member, scores) in (0..).zip(party.scores.chunks_exact_mut(stride)) {
            scores.iter_mut().zip(&penalties).for_each(|(score, penalty)| *score += penalty);
            keep_least(&scores[..around.len()], ranks.end, &mut keys);
            if (1..keys.len()).contains(&ranks.start) {
                keys.select_nth_unstable(ranks.start);
            }
            for &key in keys.iter().skip(ranks.start) {
                visitors[key as u32 as usize].push(member);
            }
        }
    }

    /// Scores `visitors` against the cell's nodes, from about the `skipped`-th on.
    pub(super) fn visit(
        &self,
        party: &mut Party,
        cell: usize,
        visitors: &[u32],
        skipped: usize,
    ) -> Result<()> {
        let (panel, wanted) = (&self.panels[cell], self.nearest.k + 1);
        if visitors.is_empty() || skipped == panel.len() {
            return Ok(());
        }
        panel.shortlist(&party.rows, visitors, (self.members(cell).start, skipped), &mut party.shortlists);
        self.count_distances(visitors.len() * (panel.len() - skipped));
        for &member in visitors {
            let (id, shortlist) = (party.ids[member as usize], &mut party.shortlists[member as usize]);
            if shortlist.found.len() >= 2 * wanted + wanted / 2 {
                shortlist.tighten(wanted, &mut party.room);
                if shortlist.found.len() >= 2 * wanted {
                    self.settle(id, shortlist)?;
                }
            }
        }
        Ok(())
    }

    /// Cuts back a shortlist whose codes cannot order it, by exact distances.
    fn settle(&self, id: u32, shortlist: &mut Shortlist) -> Result<()> {
        let link = |candidate: &Candidate| Link { ends: [id, candidate.id], distance: 0.0 };
        let mut links: Vec<Link> = shortlist.found.iter().map(link).collect();
        self.measure(&mut links)?;
        links.select_nth_unstable_by_key(self.nearest.k, Link::sort_key);
        shortlist.found.clear();
        for link in &links[..=self.nearest.k] {
            // A score says too little of a distance for these to be dropped by it.
            let upper = self.nodes.space.score_of(link.distance);
            shortlist.found.push(Candidate { lower: f32::MIN, upper, id: link.ends[1] });
        }
        shortlist.limit = shortlist.limit.min(shortlist.found[self.nearest.k].upper);
        Ok(())
    }

    /// The cells of some nodes may hold fewer than k others. Those go on until they have enough.
    fn fill_short_lists(&self, home: usize, party: &mut Party) -> Result<()> {
        let is_short = |party: &Party, member: u32| {
            let shortlist = &party.shortlists[member as usize];
            shortlist.limit == f32::INFINITY && shortlist.found.len() <= self.nearest.k
        };
        let mut short: Vec<u32> =
            (0..party.ids.len() as u32).filter(|&member| is_short(party, member)).collect();
        if short.is_empty() {
            return Ok(());
        }
        for &member in &short {
            party.shortlists[member as usize].found.clear();
        }
        for cell in self.cells_around(home, usize::MAX) {
            self.visit(party, cell as usize, &short, 0)?;
            short.retain(|&member| is_short(party, member));
        }
        Ok(())
    }

    pub(super) fn measure_shortlist(
        &self,
        party: &mut Party,
        member: usize,
        links: &mut Vec<Link>,
    ) -> Result<()> {
        let (id, shortlist) = (party.ids[member], &mut party.shortlists[member]);
        shortlist.tighten(self.nearest.k + 1, &mut party.room);
        let first = links.len();
        for other in shortlist.found.iter().map(|candidate| candidate.id) {
            if other != id && !self.nearest.has(id, other) && !(self.is_old(id) && self.is_old(other)) {
                links.push(Link { ends: [id, other], distance: 0.0 });
            }
        }
        self.measure(&mut links[first..])?;
        // In this order they enter the node's own list without moving much.
        links[first..].sort_unstable_by_key(Link::sort_key);
        Ok(())
    }

    /// Fills in the distances.
    pub(super) fn measure(&self, links: &mut [Link]) -> Result<()> {
        const AHEAD: usize = 6;
        let vector = |id: u32| self.nodes.vectors[id as usize];
        for link in links.iter().take(AHEAD) {
            prefetch_start(vector(link.ends[1]));
        }
        for index in 0..links.len() {
            if let Some(later) = links.get(index + AHEAD) {
                if later.ends[0] != links[index + AHEAD - 1].ends[0] {
                    prefetch_start(vector(later.ends[0]));
                }
                prefetch_start(vector(later.ends[1]));
            }
            let [a, b] = links[index].ends;
            links[index].distance = self.nodes.measure.distance(vector(a), vector(b))?;
        }
        self.count_distances(links.len());
        Ok(())
    }
}
