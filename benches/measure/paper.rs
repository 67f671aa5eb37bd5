//! The paper's own search rules, which only a build with `--cfg knndb_paper` has.

use knndb::PaperRule;
use serde_json::json;

use crate::data::DataSet;
use crate::recall::{at_recall, curve_of};
use crate::{Outcome, Setup};

/// The distances that a query takes at recall 0.95 under each rule.
pub fn rules(setup: &Setup) -> Outcome {
    let data = DataSet::load_queries(&setup.set)?;
    let db = setup.options().read_only(true).open(&setup.db)?;
    for (name, rule) in [("all", PaperRule::AllEdges), ("mean", PaperRule::MeanOcclusion)] {
        let answer =
            |effort| data.queries.iter().map(|query| rule.search(&db.view(), query, 10, effort)).collect();
        let curve = curve_of(&db, &data.truth()?, (0.95, 1), answer)?;
        let distances = at_recall(&curve, 0.95, |point| point.distances_per_query);
        setup.report([json!({"rule": name, "distances@0.95": distances})]);
    }
    Ok(())
}
