//! Each node introduces its neighbours to each other: they are scored as one small block. This is the local join of
//! NN-Descent (Dong, Charikar and Li, 2011). Two that it has had since the round before are not scored again.

use super::cells::gather;
use super::layout::Dense;
use super::nearest::{Link, News};
use super::sample::{Misses, Sample};
use super::tails::Tails;
use crate::Result;
use crate::progress::Meter;
use crate::system::PlainPages;
use crate::vector::{Circle, CodedRows, MASK_BITS, PairRoom, ones};

/// The rounds end when one finds fewer links than this for each edge, or the sample misses no more than this.
const SETTLED: f32 = 0.01;
const AMPLE: Misses = [0.0015, 0.005];
const MAX_ROUNDS: usize = 8;

/// A round that begins with so few misses has a third of the columns.
const NEARLY_AMPLE: Misses = [0.015, 0.03];

/// The pairs that a cell proposes are measured when there are so many, if not at its end. A hub may propose
/// at most eight times as many.
const MAX_PROPOSED: usize = 1 << 15;

/// A larger circle is never coded anew.
const MAX_RECODED: usize = 1024;

/// One thread's working memory.
#[derive(Clone, Default)]
struct Room {
    /// That of the node in hand, and that of the next.
    circles: [Circle; 2],
    others: Vec<u32>,
    pairs: PairRoom,
    recoded: Recoded,
    /// Two ids in each, the lower in the upper half.
    proposed: Vec<u64>,
}

/// A circle with codes from an origin within it, for nodes that lie too close together for the others to tell apart.
#[derive(Clone, Default)]
struct Recoded {
    floats: Vec<f32>,
    words: Vec<u32>,
    circle: Circle,
}

impl Recoded {
    fn of(
        &mut self,
        Circle { ids, limits, columns }: &Circle,
        dense: &Dense<'_>,
    ) -> (CodedRows<'_>, &Circle) {
        let space = dense.nodes.space;
        gather(space, &dense.nodes.vectors, ids, &mut self.floats);
        self.words.resize(ids.len() * CodedRows::words_each(space), 0);
        CodedRows::encode(space, &self.floats, &self.floats[..space.width()], &mut self.words);
        self.circle =
            Circle { ids: (0..ids.len() as u32).collect(), limits: limits.clone(), columns: *columns };
        (CodedRows { space, words: &self.words }, &self.circle)
    }
}

/// What one round reads.
struct Round<'a> {
    dense: &'a Dense<'a>,
    rows: CodedRows<'a>,
    tails: &'a Tails,
    news: &'a [News],
    /// The most that a circle has.
    columns: usize,
}

impl Dense<'_> {
    /// Each node counts for `steps` of the meter.
    pub(super) fn introduce(
        &mut self,
        sample: Option<&Sample>,
        mut steps: usize,
        meter: &mut Meter,
    ) -> Result<()> {
        let (codes, mut rooms) = (self.code_rows()?, vec![Room::default(); self.workers.threads()]);
        let rows = CodedRows { space: self.nodes.space, words: codes.words() };
        let is_within = |allowed, dense: &Self| sample.is_some_and(|sample| sample.is_within(allowed, dense));
        for _ in 0..MAX_ROUNDS {
            let wanted = if is_within(NEARLY_AMPLE, self) { self.nearest.k / 3 } else { self.nearest.k };
            let columns = wanted.next_multiple_of(Circle::STEP).clamp(Circle::STEP, MASK_BITS);
            let (tails, news, mut found) = (&self.tails(&[])?, &self.nearest.take_news(), 0);
            for batch in self.batches() {
                let round = Round { dense: self, rows, tails, news, columns };
                let links = self.workers.map(&mut rooms, &batch, |room, &cell| round.in_cell(cell, room))?;
                found += links.iter().map(Vec::len).sum::<usize>();
                self.nearest.offer_all(&links, &self.workers)?;
                self.tell(meter, steps, &batch)?;
            }
            steps = 0;
            if (found as f32) < SETTLED * (self.len() as usize * self.nearest.k) as f32
                || is_within(AMPLE, self)
            {
                break;
            }
        }
        Ok(())
    }

    fn code_rows(&self) -> Result<PlainPages> {
        const RUN: usize = 64;
        let (space, origin) = (self.nodes.space, self.nodes.space.mean(&self.centers));
        let each = CodedRows::words_each(space);
        let mut pages = PlainPages::new(self.len() as usize * each)?;
        let runs = (0..).step_by(RUN).zip(pages.words_mut().chunks_mut(RUN * each));
        self.workers.each(true, runs, |(first, words)| {
            let (ids, mut rows) =
                (Vec::from_iter((first..self.len()).take(RUN)), Vec::with_capacity(RUN * space.width()));
            gather(space, &self.nodes.vectors, &ids, &mut rows);
            CodedRows::encode(space, &rows, &origin, words);
            Ok(())
        })?;
        Ok(pages)
    }
}

impl Round<'_> {
    /// The links that the nodes of a cell find among their neighbours.
    fn in_cell(&self, cell: usize, room: &mut Room) -> Result<Vec<Link>> {
        let (members, mut links) = (self.dense.members(cell), Vec::new());
        self.gather_circle(members.start, &mut room.circles[1], &mut room.others);
        for next in members.start + 1..=members.end {
            room.circles.swap(0, 1);
            self.gather_circle(next.min(members.end - 1), &mut room.circles[1], &mut room.others);
            self.propose(room);
            if room.proposed.len() >= MAX_PROPOSED || next == members.end {
                self.measure(&mut room.proposed, &mut links)?;
            }
        }
        Ok(links)
    }

    /// A node's neighbours, the new ones first. The first of those are the columns. Those in its own cell have met each
    /// other in the scan, and so count as old.
    fn gather_circle(&self, id: u32, circle: &mut Circle, others: &mut Vec<u32>) {
        let (nearest, news) = (&self.dense.nearest, self.news[id as usize]);
        let (own, tail) = (nearest.ids(id), self.tails.of(id));
        let cell = self.dense.members(self.dense.cell_of[id as usize] as usize);
        own.clone_into(&mut circle.ids);
        circle.ids.extend(tail.iter().map(|[_, other]| other));
        others.resize(circle.ids.len(), 0);
        let mut new = 0;
        // The test cannot be predicted, so there is no branch on it.
        for place in 0..others.len() {
            let other = circle.ids[place];
            (circle.ids[new], others[place - new]) = (other, other);
            new += usize::from(news.may_name(other) & !cell.contains(&other));
        }
        circle.ids[new..].copy_from_slice(&others[..own.len() + tail.len() - new]);
        circle.columns = new.min(self.columns);
        if new == 0 {
            circle.ids.clear();
        }
    }

    /// Adds the pairs of the first circle that may be near and are not linked. The second is loaded meanwhile.
    fn propose(&self, Room { circles: [circle, next], pairs, recoded, proposed, .. }: &mut Room) {
        let (nearest, space) = (&self.dense.nearest, self.rows.space);
        circle.limits.clear();
        circle.limits.extend(circle.ids.iter().map(|&id| space.score_of(nearest.radius(id))));
        let (Circle { ids, limits, columns }, mut coming) = (&*circle, next.ids.iter());
        let is_coarse = (1..=MAX_RECODED).contains(&ids.len()) && self.rows.is_coarse_at(ids[0], limits[0]);
        let (rows, scored) = if is_coarse { recoded.of(circle, self.dense) } else { (self.rows, &*circle) };
        rows.near_pairs(
            scored,
            pairs,
            #[inline(always)]
            |row, near| {
                if let Some(&id) = coming.next() {
                    self.prefetch(id);
                }
                for column in ones(near) {
                    // If either lists the other, the one with the greater radius does.
                    let is_wider = limits[row] > limits[column];
                    let (a, b) = std::hint::select_unpredictable(
                        is_wider,
                        (ids[row], ids[column]),
                        (ids[column], ids[row]),
                    );
                    if !nearest.has(a, b) && a != b && proposed.len() < 8 * MAX_PROPOSED {
                        proposed.push(u64::from(a.min(b)) << 32 | u64::from(a.max(b)));
                    }
                }
            },
        );
        coming.take(MASK_BITS).for_each(|&id| self.prefetch(id));
        self.dense.count_distances(ids.len() * columns - columns * (columns + 1) / 2);
    }

    #[inline(always)]
    fn prefetch(&self, id: u32) {
        self.rows.prefetch(id);
        self.dense.nearest.prefetch_ids(id);
    }

    /// Empties `proposed` into `links`, but for those that neither end would take.
    fn measure(&self, proposed: &mut Vec<u64>, links: &mut Vec<Link>) -> Result<()> {
        proposed.sort_unstable();
        proposed.dedup();
        let link = |pair: u64| Link { ends: [(pair >> 32) as u32, pair as u32], distance: 0.0 };
        let mut measured: Vec<Link> = proposed.drain(..).map(link).collect();
        self.dense.measure(&mut measured)?;
        let is_taken =
            |link: &Link| link.ends.iter().any(|&end| link.distance < self.dense.nearest.radius(end));
        links.extend(measured.into_iter().filter(is_taken));
        Ok(())
    }
}
