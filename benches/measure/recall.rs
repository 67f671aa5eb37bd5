//! Recall, and speed at a given recall. A hit counts when it is no farther than the true k-th
//! neighbour, so ties do not matter.

use std::time::Instant;

use knndb::{Database, Hit, Search, Vector};
use serde_json::{Value, json};

use crate::Outcome;

const EFFORTS: [usize; 19] =
    [10, 13, 16, 20, 26, 32, 42, 56, 72, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048];

pub fn recall<'a>(found: &[Vec<Hit>], truth: impl Iterator<Item = &'a Vec<f32>>, k: usize) -> f64 {
    let hits = |(hits, truth): (&Vec<Hit>, &Vec<f32>)| {
        let limit = truth[k - 1] + truth[k - 1].abs() * 1e-4 + 1e-6;
        hits.iter().take(k).filter(|hit| hit.distance <= limit).count()
    };
    found.iter().zip(truth).map(hits).sum::<usize>() as f64 / (found.len() * k) as f64
}

pub fn graph_recall(db: &Database, truth: &[(u64, Vec<f32>)]) -> Outcome<Value> {
    let lists = truth.iter().map(|(key, _)| db.neighbors(*key)).collect::<Result<Vec<_>, _>>()?;
    let at = |k| recall(&lists, truth.iter().map(|(_, distances)| distances), k);
    Ok(json!({"graph_recall@1": at(1), "graph_recall@10": at(10), "graph_recall@40": at(40)}))
}

/// The truth for a database whose contents have changed, by exact search.
pub fn exact_distances(db: &Database, queries: &[Vector], search: Search) -> Outcome<Vec<Vec<f32>>> {
    let found = db.search_batch(queries, &search.exact(true))?;
    Ok(found.iter().map(|hits| hits.iter().map(|hit| hit.distance).collect()).collect())
}

pub struct Point {
    pub effort: usize,
    pub recall: f64,
    pub queries_per_second: f64,
    pub distances_per_query: f64,
}

/// The best of some passes at each effort, until recall@10 reaches `goal`.
pub fn curve(
    db: &Database,
    queries: &[Vector],
    truth: &[Vec<f32>],
    goal_and_passes: (f64, u32),
) -> Outcome<Vec<Point>> {
    curve_of(db, truth, goal_and_passes, |effort| db.search_batch(queries, &Search::new(10).effort(effort)))
}

/// As [`curve`], where `answer` makes one pass over the queries at an effort.
pub fn curve_of(
    db: &Database,
    truth: &[Vec<f32>],
    (goal, passes): (f64, u32),
    answer: impl Fn(usize) -> knndb::Result<Vec<Vec<Hit>>>,
) -> Outcome<Vec<Point>> {
    let mut points: Vec<Point> = Vec::new();
    for effort in EFFORTS {
        let (mut seconds, mut found) = (f64::INFINITY, Vec::new());
        let before = db.stats()?.distance_computations;
        for _ in 0..passes {
            let start = Instant::now();
            found = answer(effort)?;
            seconds = seconds.min(start.elapsed().as_secs_f64());
        }
        let count = found.len() as f64;
        let distances_per_query =
            (db.stats()?.distance_computations - before) as f64 / (f64::from(passes) * count);
        let recall = recall(&found, truth.iter(), 10);
        points.push(Point { effort, recall, queries_per_second: count / seconds, distances_per_query });
        if recall >= goal {
            break;
        }
    }
    Ok(points)
}

/// Interpolates as `peers.py` does. `None` where the curve never gets there.
pub fn at_recall(curve: &[Point], recall: f64, figure: impl Fn(&Point) -> f64) -> Option<f64> {
    let index = curve.iter().position(|point| point.recall >= recall)?;
    let (low, high) = (&curve[index.saturating_sub(1)], &curve[index]);
    let share = if index == 0 { 0.0 } else { (recall - low.recall) / (high.recall - low.recall) };
    Some((figure(low) * (figure(high) / figure(low)).powf(share)).round())
}

pub fn summary(curve: &[Point]) -> Value {
    let mut figures = json!({});
    for recall in [0.9, 0.95, 0.99] {
        figures[format!("qps@{recall}")] = json!(at_recall(curve, recall, |point| point.queries_per_second));
        figures[format!("distances@{recall}")] =
            json!(at_recall(curve, recall, |point| point.distances_per_query));
        figures[format!("effort@{recall}")] = json!(at_recall(curve, recall, |point| point.effort as f64));
    }
    figures
}
