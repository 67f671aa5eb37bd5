//! Every item's neighbours, read in as few passes over the lists as the budget allows.

use std::ops::Range;

use super::roster::Roster;
use crate::engine::cache::Version;
use crate::engine::read::Neighborhoods;
use crate::engine::state::{Config, lists};
use crate::graph::{Neighbor, NeighborList};
use crate::node::{ListId, Slot};
use crate::system::Workers;
use crate::{Key, Result};

/// Lists that lie farther apart than this are looked up one by one.
const MAX_GAP: u32 = 16;

/// A thread reads so many lists at a time.
const PART: usize = 2048;

/// One neighbour in a [`Graph`](crate::Graph).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Edge {
    /// The neighbour's place in [`Graph::keys`](crate::Graph::keys).
    pub row: usize,
    /// Its distance.
    pub distance: f32,
}

/// A distance and a row.
type Cell = (f32, u32);

pub(crate) struct WholeGraph {
    roster: Roster,
    pub width: usize,
    /// The rows that have been read and not yet given out.
    window: Range<usize>,
    parts: Vec<Part>,
    /// For each of those rows, from the last back: its part, and its place there.
    places: Vec<[u32; 2]>,
}

/// Rows in the order in which their lists were read, and the cells of each.
struct Part {
    rows: Vec<u32>,
    cells: Vec<Cell>,
}

impl WholeGraph {
    pub fn new(config: &Config, version: &Version, k: usize) -> Result<Self> {
        let roster = Roster::read(config.entries(&version.image))?;
        let width = k.min(config.schema.neighbors).min(roster.keys.len().saturating_sub(1));
        Ok(Self { roster, width, window: 0..0, parts: Vec::new(), places: Vec::new() })
    }

    pub fn keys(&self) -> &[Key] {
        &self.roster.keys
    }

    pub fn rows_left(&self) -> usize {
        self.roster.keys.len() - self.window.start
    }

    pub fn give_up(&mut self) {
        self.window = self.roster.keys.len()..self.roster.keys.len();
    }

    /// Some row must be left.
    pub fn next_row(&mut self, config: &Config, version: &Version, workers: &Workers) -> Result<Vec<Edge>> {
        if self.window.is_empty() {
            self.read_window(config, version, workers)?;
        }
        let [part, place] = self.places[self.window.len() - 1];
        let cells = &self.parts[part as usize].cells[place as usize * self.width..][..self.width];
        self.window.start += 1;
        Ok(cells.iter().map(|&(distance, row)| Edge { row: row as usize, distance }).collect())
    }

    fn read_window(&mut self, config: &Config, version: &Version, workers: &Workers) -> Result<()> {
        let room = config.budget.queue() / ((self.width + 3) * size_of::<Cell>());
        self.window.end = self.window.start + room.clamp(1, self.rows_left());
        let mut slots = self.roster.slots[self.window.clone()].to_vec();
        slots.sort_unstable();
        slots.dedup();
        self.parts.clear();
        let (threads, shares) = (&mut vec![(); workers.threads()], Vec::from_iter(slots.chunks(PART)));
        self.parts = workers.map(threads, &shares, |(), slots| self.read_part(config, version, slots))?;
        self.places.resize(self.window.len(), [0; 2]);
        for (number, part) in (0..).zip(&self.parts) {
            for (place, &row) in (0..).zip(&part.rows) {
                self.places[self.window.end - 1 - row as usize] = [number, place];
            }
        }
        Ok(())
    }

    /// The rows of `slots` that lie in the window.
    fn read_part(&self, config: &Config, version: &Version, slots: &[Slot]) -> Result<Part> {
        let (image, neighborhoods) = (&version.image, Neighborhoods::new(config, version));
        let ids: Vec<_> = slots.iter().map(|&slot| ListId::new(0, slot)).collect();
        let mut part =
            Part { rows: Vec::with_capacity(ids.len()), cells: Vec::with_capacity(ids.len() * self.width) };
        let (mut around, mut own) = (Vec::new(), Vec::new());
        for run in ids.chunk_by(|a, b| b.slot.0 - a.slot.0 <= MAX_GAP) {
            image.lists_among(run, |id, history| {
                let broken = || lists::broken(image, id);
                let list = lists::fold(image, id, &history)?.ok_or_else(broken)?;
                self.items_around(id.slot, &list, &neighborhoods, &mut around)?;
                let rows = self.roster.rows_of(id.slot);
                let before = rows.partition_point(|&row| (row as usize) < self.window.start);
                for &row in rows[before..].iter().take_while(|&&row| (row as usize) < self.window.end) {
                    own.clear();
                    own.extend(around.iter().filter(|cell| cell.1 != row).take(config.schema.neighbors));
                    own.sort_unstable_by(|a: &Cell, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
                    part.cells.extend_from_slice(own.get(..self.width).ok_or_else(broken)?);
                    part.rows.push(row);
                }
                Ok(())
            })?;
        }
        Ok(part)
    }

    /// The first k + 1 items around a node, its own included, as [`Neighborhoods`] chooses them.
    fn items_around(
        &self,
        slot: Slot,
        list: &NeighborList,
        neighborhoods: &Neighborhoods<'_>,
        around: &mut Vec<Cell>,
    ) -> Result<()> {
        let wanted = neighborhoods.k() + 1;
        let own = neighborhoods.own_place(slot, self.roster.rows_of(slot).len())?;
        let before = list.distances().partition_point(|&distance| distance < own.distance);
        around.clear();
        for place in 0..=list.len() {
            let Neighbor { slot, distance } =
                if place == before { own } else { list.get(place - usize::from(place > before)) };
            for &row in self.roster.rows_of(slot) {
                around.push((distance, row));
                if around.len() == wanted {
                    return Ok(());
                }
            }
        }
        Ok(())
    }
}
