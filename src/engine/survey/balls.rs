//! Whether two sets of nodes have a pair within a radius. Each set is a ball, which is halved only where the
//! triangle inequality cannot rule such a pair out.

use crate::engine::cache::Version;
use crate::engine::state::Config;
use crate::node::Slot;
use crate::progress::Meter;
use crate::{Metric, Result};

/// Covers the rounding of distances.
const TOLERANCE: f64 = 1e-3;

pub(super) struct Ruler<'a> {
    pub config: &'a Config,
    pub version: &'a Version,
    pub radius: f32,
}

impl Ruler<'_> {
    pub fn distance(&self, a: Slot, b: Slot) -> Result<f32> {
        let vector = |slot| self.version.vectors.get(&self.version.image.segment, slot);
        self.config.measure.distance(vector(a)?, vector(b)?)
    }

    /// A node's squared length, where [`span`](Self::span) needs it.
    fn weight(&self, slot: Slot) -> Result<f64> {
        match self.config.schema.metric {
            Metric::InnerProduct => Ok(-f64::from(self.distance(slot, slot)?)),
            _ => Ok(0.0),
        }
    }

    /// The least and the most that a distance between nodes of these weights in all is, in a measure that obeys the
    /// triangle inequality. Nothing is known of a custom metric.
    fn span(&self, distance: f32, weights: f64) -> [f64; 2] {
        let distance = f64::from(distance);
        let error = (distance.abs() + weights) * TOLERANCE;
        match self.config.schema.metric {
            Metric::L2 | Metric::L1 | Metric::Hamming | Metric::Jaccard => {
                [distance - error, distance + error]
            }
            Metric::Cosine | Metric::Chi2 | Metric::InnerProduct => {
                [-error, error].map(|error| (2.0 * distance + weights + error).max(0.0).sqrt())
            }
            Metric::Custom(_) => [0.0, f64::INFINITY],
        }
    }
}

pub(super) struct Ball {
    center: Slot,
    center_weight: f64,
    most_weight: f64,
    /// The span from the centre to the farthest member.
    reach: f64,
    farthest: Slot,
    /// Empty once it has been halved.
    members: Vec<Slot>,
    halves: Vec<Ball>,
}

impl Ball {
    /// There must be a member.
    pub fn around(members: Vec<Slot>, ruler: &Ruler<'_>) -> Result<Self> {
        let center = members[members.len() / 2];
        let center_weight = ruler.weight(center)?;
        let (mut most_weight, mut reach, mut farthest) = (center_weight, 0.0, center);
        for &member in members.iter().filter(|&&member| member != center) {
            let weight = ruler.weight(member)?;
            let [_, span] = ruler.span(ruler.distance(center, member)?, center_weight + weight);
            most_weight = most_weight.max(weight);
            if span > reach {
                (reach, farthest) = (span, member);
            }
        }
        Ok(Self { center, center_weight, most_weight, reach, farthest, members, halves: Vec::new() })
    }

    fn is_point(&self) -> bool {
        self.members.len() == 1
    }

    fn halves(&mut self, ruler: &Ruler<'_>) -> Result<&mut [Ball]> {
        if self.halves.is_empty() {
            let mut ranked = Vec::with_capacity(self.members.len());
            for member in std::mem::take(&mut self.members) {
                ranked.push((ruler.distance(self.farthest, member)?, member));
            }
            ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
            for half in ranked.chunks(ranked.len().div_ceil(2)) {
                self.halves.push(Self::around(half.iter().map(|&(_, member)| member).collect(), ruler)?);
            }
        }
        Ok(&mut self.halves)
    }

    pub fn touches(&mut self, other: &mut Self, ruler: &Ruler<'_>, meter: &mut Meter) -> Result<bool> {
        meter.pulse()?;
        let distance = ruler.distance(self.center, other.center)?;
        if distance <= ruler.radius {
            return Ok(true);
        }
        let [apart, _] = ruler.span(distance, self.center_weight + other.center_weight);
        let [_, allowed] = ruler.span(ruler.radius, self.most_weight + other.most_weight);
        if apart > self.reach + other.reach + allowed || (self.is_point() && other.is_point()) {
            return Ok(false);
        }
        let is_wider = other.is_point() || (!self.is_point() && self.reach >= other.reach);
        let (wider, narrower) = if is_wider { (self, other) } else { (other, self) };
        for half in wider.halves(ruler)? {
            if half.touches(narrower, ruler, meter)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
