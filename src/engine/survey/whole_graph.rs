//! Every item's neighbours, read in as few passes over the lists as the budget allows.

use std::ops::Range;

use super::roster::Roster;
use crate::engine::cache::Version;
use crate::engine::read::Neighborhoods;
use crate::engine::state::{Config, lists};
use crate::graph::{Neighbor, NeighborList};
use crate::node::{ListId, Slot};
use crate::{Key, Result};

/// Lists that lie farther apart than this are looked up one by one.
const MAX_GAP: u32 = 16;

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
    /// The rows that have been read and not yet given out. The last of them ends `cells`.
    window: Range<usize>,
    cells: Vec<Cell>,
}

impl WholeGraph {
    pub fn new(config: &Config, version: &Version, k: usize) -> Result<Self> {
        let roster = Roster::read(config.entries(&version.image))?;
        let width = k.min(config.schema.neighbors).min(roster.keys.len().saturating_sub(1));
        Ok(Self { roster, width, window: 0..0, cells: Vec::new() })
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
    pub fn next_row(&mut self, config: &Config, version: &Version) -> Result<Vec<Edge>> {
        if self.window.is_empty() {
            self.read_window(config, version)?;
        }
        let cells = &self.cells[self.cells.len() - self.window.len() * self.width..][..self.width];
        self.window.start += 1;
        Ok(cells.iter().map(|&(distance, row)| Edge { row: row as usize, distance }).collect())
    }

    fn read_window(&mut self, config: &Config, version: &Version) -> Result<()> {
        let (image, first, width) = (&version.image, self.window.start, self.width);
        let room = config.budget.queue() / ((width + 2) * size_of::<Cell>());
        let window = first..first + room.clamp(1, self.rows_left());
        self.cells.resize(window.len() * width, (0.0, 0));

        let mut ids: Vec<_> =
            self.roster.slots[window.clone()].iter().map(|&slot| ListId::new(0, slot)).collect();
        ids.sort_unstable_by_key(|id| id.slot);
        ids.dedup();
        let (neighborhoods, mut around, mut own) =
            (Neighborhoods::new(config, version), Vec::new(), Vec::new());
        for run in ids.chunk_by(|a, b| b.slot.0 - a.slot.0 <= MAX_GAP) {
            image.lists_among(run, |id, history| {
                let broken = || lists::broken(image, id);
                let list = lists::fold(image, id, &history)?.ok_or_else(broken)?;
                self.items_around(id.slot, &list, &neighborhoods, &mut around)?;
                let rows = self.roster.rows_of(id.slot);
                let before = rows.partition_point(|&row| (row as usize) < first);
                for &row in rows[before..].iter().take_while(|&&row| (row as usize) < window.end) {
                    own.clear();
                    own.extend(around.iter().filter(|cell| cell.1 != row).take(config.schema.neighbors));
                    own.sort_unstable_by(|a: &Cell, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
                    let nearest = own.get(..width).ok_or_else(broken)?;
                    self.cells[(row as usize - first) * width..][..width].copy_from_slice(nearest);
                }
                Ok(())
            })?;
        }
        self.window = window;
        Ok(())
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
        for Neighbor { slot, distance } in
            list.iter().take(before).chain([own]).chain(list.iter().skip(before))
        {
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
