//! The paper's own two searches, for the build that repeats its experiments: `--cfg knndb_paper`.

use crate::engine::cache::CacheReader;
use crate::engine::read::breadth_for;
use crate::engine::state::lists;
use crate::graph::{Edges, Reach, Searcher, rerank};
use crate::node::{ListId, Slot};
use crate::store::Image;
use crate::{Hit, Result, Vector, View};

/// Which edges of level 0 a search follows.
#[derive(Clone, Copy, Debug)]
pub enum PaperRule {
    /// Every edge.
    AllEdges,
    /// Those whose λ is at most their list's mean.
    MeanOcclusion,
}

impl PaperRule {
    /// The `k` nearest items that a search by this rule finds.
    pub fn search(self, view: &View<'_>, query: &Vector<'_>, k: usize, effort: usize) -> Result<Vec<Hit>> {
        let reading = view.reading()?;
        let (config, version) = (&reading.engine.config, &reading.version);
        let (image, vector) = (&version.image, config.schema.encode(query)?);
        let mut edges = RuledEdges { rule: self, image, above: version.reader(config), chosen: Vec::new() };
        edges.above.reach = Reach::for_effort(effort);
        let mut probe = version.vectors.probe(config, &image.segment, &vector, false);
        let mut searcher = Searcher::default();
        searcher.search((&image.state().levels, 0), breadth_for(k, effort), &mut edges, &mut probe)?;

        let mut hits = Vec::new();
        for node in rerank(searcher.best(), k, &mut probe)? {
            for key in edges.above.keys(node.slot, k)? {
                hits.push(Hit { key, distance: node.distance, payload: None });
            }
        }
        hits.truncate(k);
        Ok(hits)
    }
}

/// Whole lists on level 0, and the usual edges on the entry levels.
struct RuledEdges<'a> {
    rule: PaperRule,
    image: &'a Image,
    above: CacheReader<'a>,
    chosen: Vec<Slot>,
}

impl Edges for RuledEdges<'_> {
    fn visible(&mut self, id: ListId) -> Result<&[Slot]> {
        if id.level > 0 {
            return self.above.visible(id);
        }
        let list = lists::require(self.image, id)?;
        let total: usize = list.occlusions().iter().map(|&occlusion| usize::from(occlusion)).sum();
        let max_occlusion = match self.rule {
            PaperRule::AllEdges => u8::MAX,
            PaperRule::MeanOcclusion => (total / list.len().max(1)) as u8,
        };
        Ok(Reach { max_occlusion, ..Reach::EVERYTHING }.select(&list, &mut self.chosen))
    }

    fn prefetch(&self, _: ListId) {}

    fn is_node(&mut self, slot: Slot) -> Result<bool> {
        self.above.is_node(slot)
    }

    fn spacing(&mut self, id: ListId) -> Result<f32> {
        self.above.spacing(id)
    }

    fn slots(&self) -> usize {
        self.above.slots()
    }
}
