//! A crash-recovery test for an application of your own: run it as a child process, kill it at a
//! random moment, reopen the database, and check what must always hold.
//!
//! This application keeps the last 20 readings of a sensor. Each transaction adds one and drops one.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use knndb::{Database, Metric, Schema};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const KEPT: u64 = 20;
const CHILD: &str = "CRASH_TEST_DATABASE";

/// Progress is read from the data itself, so the two cannot part.
fn readings_so_far(db: &Database) -> Outcome<u64> {
    Ok(db.view().last_key()?.and_then(|key| key.as_integer()).map_or(0, |last| last + 1))
}

fn application(path: &str) -> Outcome {
    let db = Database::open(path)?;
    for number in readings_so_far(&db)?.. {
        let mut transaction = db.begin_write()?;
        transaction.insert(number, &[number as f32, (number as f32).sin()])?;
        if let Some(oldest) = number.checked_sub(KEPT) {
            transaction.remove(oldest)?;
        }
        transaction.commit()?;
        // Acknowledge only after `commit` has returned.
        println!("\nstored {}", number + 1);
    }
    Ok(())
}

fn main() -> Outcome {
    if let Ok(path) = std::env::var(CHILD) {
        return application(&path);
    }
    let folder = tempfile::tempdir()?;
    Database::create(folder.path(), Schema::new(2, Metric::L2))?.close()?;
    for _ in 0..10 {
        // The argument is for when this program is built as a test.
        let mut command = Command::new(std::env::current_exe()?);
        let mut child =
            command.arg("--nocapture").env(CHILD, folder.path()).stdout(Stdio::piped()).spawn()?;
        let lines = BufReader::new(child.stdout.take().ok_or("no output")?).lines().map_while(Result::ok);
        let mut acknowledgements = lines.filter_map(|line| line.strip_prefix("stored ")?.parse::<u64>().ok());
        let first = acknowledgements.next().ok_or("the application did not start")?;
        std::thread::sleep(Duration::from_micros(fastrand::u64(..30_000)));
        child.kill()?;
        child.wait()?;
        let acknowledged = acknowledgements.last().unwrap_or(first);

        assert!(Database::check(folder.path())?.is_ok());
        let db = Database::open(folder.path())?;
        let found = readings_so_far(&db)?;
        // The commit that was under way may have landed too.
        assert!(found == acknowledged || found == acknowledged + 1);
        assert_eq!(db.len(), found.min(KEPT), "a transaction was applied in part");
        println!("killed after {acknowledged} acknowledged readings; found {found}");
    }
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
