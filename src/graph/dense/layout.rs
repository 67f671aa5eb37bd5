//! The nodes in their cells, and what is known of their neighbours.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::cells::{CELL, cut_into_cells, gather, least};
use super::nearest::{Link, Nearest};
use crate::Result;
use crate::graph::{NeighborList, Settings};
use crate::node::{Level, Slot};
use crate::progress::Meter;
use crate::system::Workers;
use crate::vector::{Caution, CodedRows, Measure, Panel, Space};

/// So many cells are worked on at once.
const BATCH: usize = 32;

/// A wide cell's centre lies near to everything, though its members do not. So this share of their mean score with
/// it counts against it.
const SPREAD_PENALTY: f32 = 0.5;

/// What is to be linked.
pub(crate) struct Nodes<'a> {
    pub level: Level,
    pub space: Space,
    pub measure: &'a Measure,
    pub distance_computations: &'a AtomicU64,
    /// Ascending. There are more than the degree.
    pub slots: Vec<Slot>,
    pub vectors: Vec<&'a [u8]>,
    /// The nodes before this are in the graph. They are not compared with each other again.
    pub first_new: Slot,
}

pub(crate) struct Dense<'a> {
    pub(super) settings: Settings,
    pub(super) workers: Workers,
    /// By id.
    pub(super) nodes: Nodes<'a>,
    /// By slot. A slot that is no node has none that is in range.
    ids: Vec<u32>,
    /// The first id of each cell, and the end of the last. A cell's old nodes come first.
    starts: Vec<u32>,
    pub(super) cell_of: Vec<u32>,
    pub(super) centers: Vec<f32>,
    /// What is added to the score of each centre, in choosing the cells to meet.
    pub(super) penalties: Vec<f32>,
    /// Only while cells are scanned.
    pub(super) panels: Vec<Panel>,
    pub(super) nearest: Nearest,
}

impl<'a> Dense<'a> {
    /// About the most that so many nodes take, besides a word for each on each thread.
    pub fn memory(space: Space, degree: usize, nodes: usize) -> usize {
        let reverse_edges = degree * 5;
        let codes = Panel::bytes_each(space).max(CodedRows::words_each(space) * 4 + reverse_edges);
        let each = 80 + degree * 8 + codes + space.width() * 8 / CELL;
        nodes * each + nodes.min(BATCH * CELL) * degree * 40
    }

    pub fn new(settings: Settings, nodes: Nodes<'a>, workers: &Workers, meter: &mut Meter) -> Result<Self> {
        let (space, cells) = (nodes.space, cut_into_cells(nodes.space, &nodes.vectors, workers, meter)?);
        let summaries = workers.map(&mut vec![Vec::new(); workers.threads()], &cells, |rows, cell| {
            gather(space, &nodes.vectors, cell, rows);
            let center = space.mean(rows);
            let spread =
                space.scores(&center, rows).iter().map(|score| score / cell.len() as f32).sum::<f32>();
            let penalty = if space.is_euclidean() { spread * SPREAD_PENALTY } else { 0.0 };
            Ok((center, penalty))
        })?;
        let (centers, penalties): (Vec<_>, Vec<_>) = summaries.into_iter().collect();

        let (count, degree) = (nodes.slots.len(), settings.degree(nodes.level));
        let mut ids = vec![u32::MAX; nodes.slots[count - 1].index() + 1];
        let (mut slots, mut vectors) = (Vec::with_capacity(count), Vec::with_capacity(count));
        let (mut starts, mut cell_of) = (vec![0], Vec::with_capacity(count));
        for (number, cell) in (0..).zip(cells) {
            for member in cell {
                ids[nodes.slots[member as usize].index()] = slots.len() as u32;
                slots.push(nodes.slots[member as usize]);
                vectors.push(nodes.vectors[member as usize]);
                cell_of.push(number);
            }
            starts.push(slots.len() as u32);
        }
        Ok(Self {
            settings,
            workers: workers.clone(),
            nodes: Nodes { slots, vectors, ..nodes },
            ids,
            starts,
            cell_of,
            centers: centers.concat(),
            penalties,
            panels: Vec::new(),
            nearest: Nearest::new(count, degree, workers)?,
        })
    }

    /// Unless they are there. A scan drops them, to make room for the introductions.
    pub(super) fn make_panels(&mut self) -> Result<()> {
        if !self.panels.is_empty() {
            return Ok(());
        }
        let (space, cells) = (self.nodes.space, Vec::from_iter(0..self.cells()));
        self.panels =
            self.workers.map(&mut vec![Vec::new(); self.workers.threads()], &cells, |rows, &cell| {
                gather(space, &self.nodes.vectors, &Vec::from_iter(self.members(cell)), rows);
                Ok(Panel::new(space, rows, self.center(cell).to_vec(), Caution::Likely))
            })?;
        Ok(())
    }

    /// Takes over what an old node's list knows. `None` if it names a slot that is no node.
    pub fn adopt(&mut self, slot: Slot, list: &NeighborList) -> Option<()> {
        for other in list.iter().take(self.nearest.k) {
            let ends = [self.id_of(slot)?, self.id_of(other.slot)?];
            self.nearest.offer(Link { ends, distance: other.distance });
        }
        Some(())
    }

    pub(super) fn len(&self) -> u32 {
        self.nodes.slots.len() as u32
    }

    pub(super) fn cells(&self) -> usize {
        self.starts.len() - 1
    }

    /// The smallest cells of each come last, so that the threads end together.
    pub(super) fn batches(&self) -> Vec<Vec<usize>> {
        let mut batches: Vec<_> =
            Vec::from_iter(0..self.cells()).chunks(BATCH).map(<[usize]>::to_vec).collect();
        for batch in &mut batches {
            batch.sort_by_key(|&cell| self.members(cell).len() < CELL * 3 / 4);
        }
        batches
    }

    pub(super) fn members(&self, cell: usize) -> Range<u32> {
        self.starts[cell]..self.starts[cell + 1]
    }

    /// Counts `steps` for each node of `cells`. An entry level is too small to count.
    pub(super) fn tell(&self, meter: &mut Meter, steps: usize, cells: &[usize]) -> Result<()> {
        let nodes: usize = cells.iter().map(|&cell| self.members(cell).len()).sum();
        meter.tell(if self.nodes.level == 0 { steps * nodes } else { 0 })
    }

    /// The `count` cells that the nodes of `home` are likeliest to meet, in that order.
    pub(super) fn cells_around(&self, home: usize, count: usize) -> Vec<u32> {
        least(&self.cell_scores(self.center(home)), count)
    }

    pub(super) fn cell_scores(&self, row: &[f32]) -> Vec<f32> {
        let mut scores = self.nodes.space.scores(row, &self.centers);
        for (score, penalty) in scores.iter_mut().zip(&self.penalties) {
            *score += penalty;
        }
        scores
    }

    pub(super) fn center(&self, cell: usize) -> &[f32] {
        &self.centers[cell * self.nodes.space.width()..][..self.nodes.space.width()]
    }

    #[inline]
    pub(super) fn slot(&self, id: u32) -> Slot {
        self.nodes.slots[id as usize]
    }

    pub(super) fn id_of(&self, slot: Slot) -> Option<u32> {
        self.ids.get(slot.index()).copied().filter(|&id| id < self.len())
    }

    #[inline]
    pub(super) fn is_old(&self, id: u32) -> bool {
        self.slot(id) < self.nodes.first_new
    }

    pub(super) fn count_distances(&self, count: usize) {
        self.nodes.distance_computations.fetch_add(count as u64, Relaxed);
    }
}
