//! A reading process beside a writing one.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::json;

use crate::commits::fresh_rows;
use crate::data::DataSet;
use crate::system::{copy_database, percentile};
use crate::{Outcome, Setup};

const TURN: Duration = Duration::from_secs(2);
const COMMITS_PER_SECOND: u32 = 100;

/// The writer of [`beside`]. For each line of input it commits for one turn, and prints the median in microseconds.
pub fn write(setup: &Setup) -> Outcome {
    let (data, db) = (DataSet::load(&setup.set)?, setup.options().open(&setup.db)?);
    let count = COMMITS_PER_SECOND as usize * TURN.as_secs() as usize;
    for (turn, line) in std::io::stdin().lines().enumerate() {
        line?;
        let (rows, start, mut times) = (fresh_rows(&data, turn * count, count), Instant::now(), Vec::new());
        for (number, (key, vector)) in (1..).zip(&rows) {
            let (began, mut transaction) = (Instant::now(), db.begin_write()?);
            transaction.insert(*key, vector)?;
            transaction.commit()?;
            times.push(began.elapsed().as_secs_f64() * 1e6);
            std::thread::sleep(
                (Duration::from_secs(number) / COMMITS_PER_SECOND).saturating_sub(start.elapsed()),
            );
        }
        println!("{}", percentile(&mut times, 0.5));
    }
    Ok(())
}

/// Single queries alone, beside one-item commits in another process, and those commits alone, in turns. Each figure
/// is the median of its turns.
pub fn beside(setup: &Setup) -> Outcome {
    let (data, copy) = (DataSet::load_queries(&setup.set)?, copy_database(&setup.db)?);
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("writer").args([&setup.set, copy.path()]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut writer = command.spawn()?;
    let (mut orders, reports) = writer.stdin.take().zip(writer.stdout.take()).ok_or("no pipes")?;
    let mut reports = BufReader::new(reports).lines();
    let mut commit_us = |meanwhile: &mut dyn FnMut() -> Outcome| -> Outcome<f64> {
        writeln!(orders)?;
        meanwhile()?;
        Ok(reports.next().ok_or("the writer has ended")??.parse()?)
    };
    commit_us(&mut || Ok(()))?;

    let db = setup.options().read_only(true).open(copy.path())?;
    let speed = || -> Outcome<f64> {
        let (start, mut count) = (Instant::now(), 0.0);
        for query in data.queries.iter().cycle().take_while(|_| start.elapsed() < TURN) {
            db.search(query, 10)?;
            count += 1.0;
        }
        Ok(count / start.elapsed().as_secs_f64())
    };
    speed()?;
    let [mut alone, mut beside, mut commits_alone, mut commits_beside] = [(); 4].map(|()| Vec::new());
    for _ in 0..setup.get("turns", 7) {
        commits_alone.push(commit_us(&mut || Ok(()))?);
        alone.push(speed()?);
        commits_beside.push(commit_us(&mut || {
            beside.push(speed()?);
            Ok(())
        })?);
    }
    drop(orders);
    writer.wait()?;
    let [alone, beside, commits_alone, commits_beside] =
        [alone, beside, commits_alone, commits_beside].map(|mut turns| percentile(&mut turns, 0.5).round());
    setup.report([json!({"qps_alone": alone, "qps_beside": beside, "commit_us_alone": commits_alone, "commit_us_beside": commits_beside})]);
    Ok(())
}
