//! The graph after removals, beside a fresh build of the same items.

use std::collections::BTreeMap;
use std::time::Instant;

use knndb::{Database, Search, Vector};
use serde_json::json;

use crate::basic::{BATCH, import, insert, numbered};
use crate::data::DataSet;
use crate::recall::{at_recall, curve, exact_distances, graph_recall};
use crate::{Outcome, Setup};

/// Items in one of the clusters of the `islands` sets.
const CLUSTER: u64 = 100;

struct Churned<'a> {
    setup: &'a Setup,
    data: &'a DataSet,
    db: Database,
    items: BTreeMap<u64, &'a Vector<'static>>,
    rng: fastrand::Rng,
    /// Seconds and distances for one insert of the first import.
    insert_cost: [f64; 2],
    /// Seconds, distances and removals since the last report.
    removal_totals: [f64; 3],
}

impl<'a> Churned<'a> {
    fn new(setup: &'a Setup, data: &'a DataSet, rows: &[(u64, &'a Vector<'static>)]) -> Outcome<Self> {
        let start = Instant::now();
        let db = import(setup, data, &setup.db, rows)?;
        db.checkpoint()?;
        let insert_cost = [start.elapsed().as_secs_f64(), db.stats()?.distance_computations as f64]
            .map(|sum| sum / rows.len() as f64);
        let items = rows.iter().copied().collect();
        Ok(Self {
            setup,
            data,
            db,
            items,
            rng: fastrand::Rng::with_seed(1),
            insert_cost,
            removal_totals: [0.0; 3],
        })
    }

    fn sample(&mut self, count: usize) -> Vec<u64> {
        let mut keys: Vec<u64> = self.items.keys().copied().collect();
        self.rng.shuffle(&mut keys);
        keys.truncate(count);
        keys
    }

    fn remove(&mut self, keys: &[u64]) -> Outcome<Vec<&'a Vector<'static>>> {
        let (start, before) = (Instant::now(), self.db.stats()?.distance_computations);
        for keys in keys.chunks(self.setup.get("batch", BATCH)) {
            let mut transaction = self.db.begin_write()?;
            keys.iter().try_for_each(|key| transaction.remove(*key).map(drop))?;
            transaction.commit()?;
        }
        self.db.checkpoint()?;
        let cost = [
            start.elapsed().as_secs_f64(),
            (self.db.stats()?.distance_computations - before) as f64,
            keys.len() as f64,
        ];
        self.removal_totals.iter_mut().zip(cost).for_each(|(total, cost)| *total += cost);
        Ok(keys.iter().filter_map(|key| self.items.remove(key)).collect())
    }

    fn report(&mut self, after: &str) -> Outcome {
        let exact = |key| -> Outcome<_> {
            let hits = self.db.search_key(key, &Search::new(40).exact(true))?;
            Ok((key, hits.iter().map(|hit| hit.distance).collect()))
        };
        let keys = self.rng.choose_multiple(self.items.keys().copied(), 1000);
        let recalls = graph_recall(&self.db, &keys.into_iter().map(exact).collect::<Outcome<Vec<_>>>()?)?;

        if self.setup.get("speed", 1) == 0 {
            let [seconds, distances, removals] = std::mem::take(&mut self.removal_totals);
            let costs = json!({"after": after, "removal_us": seconds / removals * 1e6, "distances": distances / removals});
            self.setup.report([costs, recalls]);
            return Ok(());
        }
        let rows: Vec<_> = self.items.iter().map(|(key, vector)| (*key, *vector)).collect();
        let fresh = import(self.setup, self.data, &self.setup.db.with_extension("fresh"), &rows)?;
        fresh.checkpoint()?;
        let truth = exact_distances(&fresh, &self.data.queries, Search::new(10))?;
        // Turns even out the machine's noise.
        let mut speeds = [0.0f64; 2];
        for (turn, db) in [&self.db, &fresh].repeat(5).into_iter().enumerate() {
            let speed = at_recall(&curve(db, &self.data.queries, &truth, (0.95, 3))?, 0.95, |point| {
                point.queries_per_second
            });
            speeds[turn % 2] = speeds[turn % 2].max(speed.unwrap_or(0.0));
        }
        let [seconds, distances, removals] = std::mem::take(&mut self.removal_totals);
        let figures = json!({
            "after": after,
            "speed_against_fresh": speeds[0] / speeds[1],
            "removal_in_inserts_by_time": seconds / removals / self.insert_cost[0],
            "removal_in_inserts_by_distances": distances / removals / self.insert_cost[1],
        });
        self.setup.report([figures, recalls]);
        Ok(())
    }
}

/// Runs every scenario, or only the one that `scenario` numbers. With `speed=0` there is no fresh build to compare with.
pub fn churn(setup: &Setup) -> Outcome {
    let data = DataSet::load(&setup.set)?;
    let (rows, count) = (numbered(&data.base), data.base.len());
    let wanted = |number| setup.get("scenario", number) == number;
    if data.name.starts_with("islands") {
        let mut churned = Churned::new(setup, &data, &rows)?;
        let doomed = churned.rng.choose_multiple(0..count as u64 / CLUSTER, count / CLUSTER as usize * 3 / 4);
        churned
            .remove(&(0..count as u64).filter(|key| doomed.contains(&(key / CLUSTER))).collect::<Vec<_>>())?;
        churned.report("removing 75% in whole clusters")?;
    }
    if wanted(1) {
        let mut churned = Churned::new(setup, &data, &rows)?;
        for (share, after) in [(5, "removing 50% at random"), (4, "removing 90% at random")] {
            let keys = churned.sample(count * share / 10);
            churned.remove(&keys)?;
            churned.report(after)?;
        }
    }
    if wanted(2) {
        let mut churned = Churned::new(setup, &data, &rows)?;
        churned.remove(&(0..count as u64 / 2).collect::<Vec<_>>())?;
        churned.report("removing the older half")?;
    }
    if wanted(3) {
        // Each round's new vectors are those that the round before took out.
        let (mut churned, mut spare) =
            (Churned::new(setup, &data, &rows[count / 11..])?, data.base[..count / 11].iter().collect());
        for _ in 0..20 {
            let keys = churned.sample(count / 11);
            let removed = churned.remove(&keys)?;
            let rows: Vec<_> =
                keys.into_iter().zip::<Vec<_>>(std::mem::replace(&mut spare, removed)).collect();
            insert(&churned.db, &rows, BATCH)?;
            churned.db.checkpoint()?;
            churned.items.extend(rows);
        }
        churned.report("20 rounds of replacing 10%")?;
    }
    Ok(())
}
