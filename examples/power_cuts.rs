//! Crash-testing an application's own invariant on the simulated disk: `--features testing`.
//!
//! This one keeps the last 5 readings of a sensor. Each transaction adds one and drops one.

use knndb::{Database, Metric, Options, Result, Schema, SimulatedDisk};

fn open(disk: &SimulatedDisk) -> Result<Database> {
    Options::new().simulated_disk(disk).open_or_create(disk.path().join("db"), Schema::new(1, Metric::L2))
}

fn record(db: &Database, number: u64) -> Result<()> {
    let mut transaction = db.begin_write()?;
    transaction.insert(number, &[(number as f32).sin()])?;
    if number > 5 {
        transaction.remove(number - 5)?;
    }
    transaction.commit()
}

fn main() -> Result<()> {
    let disk = SimulatedDisk::new()?;
    let db = open(&disk)?;
    for number in 1..=30 {
        record(&db, number)?;
        disk.mark(number); // acknowledged from here on
    }
    db.close()?;

    for (seed, moment) in (0..).zip(disk.moments()) {
        let after = moment.power_cut(seed)?;
        let db = open(&after)?;
        let last = db.last_key()?.and_then(|key| key.as_integer()).unwrap_or(0);
        assert!(last == moment.mark() || last == moment.mark() + 1, "{moment}: a reading is lost");
        assert_eq!(db.len(), last.min(5), "{moment}: a transaction is there in part");
    }
    println!("{} power cuts lost nothing", disk.moments().count());
    Ok(())
}

#[test]
fn runs() {
    main().unwrap();
}
