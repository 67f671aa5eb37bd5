//! Cutting vectors into cells: k-means on a sample, again within each part, and then between neighbouring cells.

use super::nearest::key;
use crate::Result;
use crate::progress::Meter;
use crate::system::Workers;
use crate::vector::{Caution, MASK_BITS, Panel, Space, mask_of, ones, ordered, prefetch_bytes};

/// About so many vectors make a cell, and at most three times as many.
pub(super) const CELL: usize = 256;

/// A group is cut into at most so many parts at once, by some rounds of k-means on so many vectors for each part.
const MAX_PARTS: usize = 32;
const SAMPLE_PER_PART: usize = 24;
const SAMPLE_ROUNDS: usize = 3;

/// From this depth on, a group that k-means hardly divides is simply halved.
const PATIENCE: usize = 8;

/// Then each vector may move to one of so many cells around its own, so many times.
const MOVE_CHOICES: usize = 64;
const MOVE_ROUNDS: usize = 2;

/// Vectors by their indices, in ascending order.
pub(super) type Cell = Vec<u32>;

/// An order for `vectors` in which near ones mostly follow each other.
pub(crate) fn order_by_cell(
    space: Space,
    vectors: &[&[u8]],
    workers: &Workers,
    meter: &mut Meter,
) -> Result<Vec<u32>> {
    let cutter = Cutter { space: space.euclidean(), vectors, workers };
    Ok(cutter.divide(vec![(0..vectors.len() as u32).collect()], CELL, meter)?.concat())
}

/// None is empty, and near ones mostly follow each other.
pub(super) fn cut_into_cells(
    space: Space,
    vectors: &[&[u8]],
    workers: &Workers,
    meter: &mut Meter,
) -> Result<Vec<Cell>> {
    let cutter = Cutter { space: space.euclidean(), vectors, workers };
    let mut cells = cutter.divide(vec![(0..vectors.len() as u32).collect()], CELL * 3 / 2, meter)?;
    for _ in 0..MOVE_ROUNDS {
        cells = cutter.move_between(&cells)?;
        meter.tell(0)?;
    }
    cutter.divide(cells, 3 * CELL, meter)
}

/// Makes `rows` those of `members`.
pub(super) fn gather(space: Space, vectors: &[&[u8]], members: &[u32], rows: &mut Vec<f32>) {
    rows.clear();
    for (place, &member) in members.iter().enumerate() {
        if let Some(&later) = members.get(place + 4) {
            prefetch_start(vectors[later as usize]);
        }
        space.push_floats(vectors[member as usize], rows);
    }
}

/// The processor follows on by itself from the start of a long vector.
#[inline]
pub(super) fn prefetch_start(vector: &[u8]) {
    prefetch_bytes(&vector[..vector.len().min(512)]);
}

/// Leaves in `keys` the [keys](key) of the `count` least scores with their places, in no order.
pub(super) fn keep_least(scores: &[f32], count: usize, keys: &mut Vec<u64>) {
    keys.clear();
    let (lanes, mut bound) = (count.saturating_mul(2), u32::MAX);
    if lanes < scores.len() / 2 {
        // So many lanes hold a score that is no higher than the bound.
        let mut lows = scores[..lanes].to_vec();
        for scores in scores.chunks(lanes).skip(1) {
            lows.iter_mut()
                .zip(scores)
                .for_each(|(low, &score)| *low = if score < *low { score } else { *low });
        }
        bound = ordered(*lows.select_nth_unstable_by_key(count - 1, |&low| ordered(low)).1);
    }
    for (first, scores) in (0..).step_by(MASK_BITS).zip(scores.chunks(MASK_BITS)) {
        let low = ones(mask_of(scores, |score| ordered(score) <= bound));
        keys.extend(low.map(|place| key(scores[place], (first + place) as u32)));
    }
    if count < keys.len() {
        keys.select_nth_unstable(count);
        keys.truncate(count);
    }
}

/// The `count` cells with the least scores, in that order.
pub(super) fn least(scores: &[f32], count: usize) -> Vec<u32> {
    let mut keys = Vec::new();
    keep_least(scores, count, &mut keys);
    keys.sort_unstable();
    keys.into_iter().map(|key| key as u32).collect()
}

/// The centres of `cells`, coded from `origin`.
pub(super) fn panel_of_centers(space: Space, centers: &[f32], cells: &[u32], origin: &[f32]) -> Panel {
    let mut rows = Vec::with_capacity(cells.len() * space.width());
    for &cell in cells {
        rows.extend_from_slice(&centers[cell as usize * space.width()..][..space.width()]);
    }
    Panel::new(space, &rows, origin.to_vec(), Caution::None)
}

/// One thread's working memory.
#[derive(Clone, Default)]
struct Room {
    rows: Vec<f32>,
    scores: Vec<f32>,
}

impl Room {
    /// The best column for each of the rows.
    fn assign(&mut self, panel: &Panel) -> Vec<usize> {
        let stride = panel.score_all(&self.rows, &mut self.scores);
        let best = |scores: &[f32]| {
            let least =
                scores.iter().fold(f32::INFINITY, |least, &score| if score < least { score } else { least });
            scores[..panel.len()].iter().position(|&score| score == least).unwrap_or(0)
        };
        self.scores.chunks_exact(stride).map(best).collect()
    }
}

struct Cutter<'a> {
    space: Space,
    vectors: &'a [&'a [u8]],
    workers: &'a Workers,
}

impl Cutter<'_> {
    fn rooms(&self) -> Vec<Room> {
        vec![Room::default(); self.workers.threads()]
    }

    /// Cuts each group until no part has more than `most` members.
    fn divide(&self, mut groups: Vec<Cell>, most: usize, meter: &mut Meter) -> Result<Vec<Cell>> {
        let (rooms, mut depth) = (&mut self.rooms(), 0);
        while groups.iter().any(|group| group.len() > most) {
            let large: Vec<&Cell> = groups.iter().filter(|group| group.len() > most).collect();
            let panels = self.workers.map(rooms, &large, |room, group| Ok(self.parts_of(group, room)))?;
            let runs = large
                .iter()
                .zip(&panels)
                .flat_map(|(group, panel)| group.chunks(64).map(move |run| (run, panel)));
            let choices = self.workers.map(rooms, &runs.collect::<Vec<_>>(), |room, (run, panel)| {
                gather(self.space, self.vectors, run, &mut room.rows);
                Ok(room.assign(panel))
            })?;
            let (mut choices, mut next) = (choices.into_iter().flatten(), Vec::new());
            for group in groups {
                if group.len() <= most {
                    next.push(group);
                    continue;
                }
                let mut parts = vec![Cell::new(); MAX_PARTS];
                for (&member, choice) in group.iter().zip(&mut choices) {
                    parts[choice].push(member);
                }
                let too_large = if depth < PATIENCE { group.len() } else { group.len() * 3 / 4 };
                if parts.iter().any(|part| part.len() >= too_large) {
                    parts = group.chunks(group.len().div_ceil(2)).map(<[u32]>::to_vec).collect();
                }
                next.extend(parts.into_iter().filter(|part| !part.is_empty()));
            }
            (groups, depth) = (next, depth + 1);
            meter.tell(0)?;
        }
        Ok(groups)
    }

    /// The centres of a group's parts.
    fn parts_of(&self, group: &[u32], room: &mut Room) -> Panel {
        let (parts, width) = ((group.len() / CELL).clamp(2, MAX_PARTS), self.space.width());
        let size = parts * SAMPLE_PER_PART;
        let sample: Vec<u32> = (0..size).map(|index| group[index * group.len() / size]).collect();
        gather(self.space, self.vectors, &sample, &mut room.rows);
        let origin = self.space.mean(&room.rows);
        let mut centers: Vec<f32> =
            room.rows.chunks_exact(width).step_by(SAMPLE_PER_PART).flatten().copied().collect();
        for _ in 0..SAMPLE_ROUNDS {
            let choices = room.assign(&Panel::new(self.space, &centers, origin.clone(), Caution::None));
            let mut counts = [0.0f32; MAX_PARTS];
            for (row, choice) in room.rows.chunks_exact(width).zip(choices) {
                counts[choice] += 1.0;
                let weight = counts[choice].recip();
                for (center, value) in centers[choice * width..].iter_mut().zip(row) {
                    *center += (value - *center) * weight;
                }
            }
        }
        Panel::new(self.space, &centers, origin, Caution::None)
    }

    fn move_between(&self, cells: &[Cell]) -> Result<Vec<Cell>> {
        let (space, rooms) = (self.space, &mut self.rooms());
        let centers = self.workers.map(rooms, cells, |room, cell| {
            gather(space, self.vectors, cell, &mut room.rows);
            Ok(space.mean(&room.rows))
        })?;
        let (all, homes) = (centers.concat(), cells.iter().zip(&centers).collect::<Vec<_>>());
        let choices = self.workers.map(rooms, &homes, |room, (cell, center)| {
            let around = least(&space.scores(center, &all), MOVE_CHOICES);
            gather(space, self.vectors, cell, &mut room.rows);
            let choices = room.assign(&panel_of_centers(space, &all, &around, center));
            Ok(choices.into_iter().map(|choice| around[choice]).collect::<Vec<_>>())
        })?;
        let mut moved = vec![Cell::new(); cells.len()];
        for (&member, &choice) in cells.iter().flatten().zip(choices.iter().flatten()) {
            moved[choice as usize].push(member);
        }
        moved.retain(|cell| !cell.is_empty());
        for cell in &mut moved {
            cell.sort_unstable();
        }
        Ok(moved)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_scores_are_those_that_a_sort_puts_first() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (length, count, values) in
            [(1, 1, 9), (50, 80, 9), (70, 7, 3), (999, 1, 999), (999, 20, 5), (999, 200, 999)]
        {
            let scores: Vec<f32> = (0..length).map(|_| rng.i16(-values..values).into()).collect();
            let mut sorted: Vec<u32> = (0..length).collect();
            sorted.sort_by(|&a, &b| scores[a as usize].total_cmp(&scores[b as usize]));
            sorted.truncate(count);
            assert_eq!(least(&scores, count), sorted);
        }
    }
}
