//! Long calls tell how far they are, and can be cancelled.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use knndb::{Database, Error, Metric, Options, Progress, Result, Task};

use crate::support::*;

type Callback = Box<dyn Fn(Progress) -> ControlFlow<()> + Send + Sync>;

/// Cancels `work` at a few of its reports, the last included, and then lets it finish.
fn cancel_then_finish(task: Task, is_unchanged: impl Fn() -> bool, work: impl Fn(Callback) -> Result<()>) {
    let run = |stops: fn(Progress) -> bool| {
        let seen = Arc::new(Mutex::new(Vec::new()));
        let noted = seen.clone();
        let result = work(Box::new(move |progress| {
            if progress.task != task {
                return ControlFlow::Continue(());
            }
            noted.lock().unwrap().push(progress);
            if stops(progress) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }));
        (result, seen.lock().unwrap().clone())
    };
    for stops in [
        |_| true,
        |at: Progress| Some(2 * at.done) > at.total && at.total.is_some(),
        |at: Progress| Some(at.done) == at.total,
    ] {
        assert!(matches!(run(stops).0, Err(Error::Cancelled)), "{task:?}");
        assert!(is_unchanged(), "{task:?}");
    }
    let (result, seen) = run(|_| false);
    result.unwrap();
    let last = seen[seen.len() - 1];
    assert!(
        seen.len() > 2 && seen.is_sorted_by_key(|at| at.done) && Some(last.done) == last.total,
        "{seen:?}"
    );
}

#[test]
fn each_long_call_reports_and_changes_nothing_when_cancelled() {
    let (folder, path, db) = filled(Metric::L2, &points(1, 3000, 8));
    let names = || db.stats().unwrap().files.into_iter().map(|(name, _)| name).collect::<Vec<_>>();
    let before = (items(&db), db.neighbors(5).unwrap());
    cancel_then_finish(
        Task::Commit,
        || (items(&db), db.neighbors(5).unwrap()) == before,
        |callback| {
            let watched = db.with_progress(callback);
            let mut transaction = watched.begin_write()?;
            (2800..).zip(points(2, 1000, 8)).try_for_each(|(key, point)| transaction.insert(key, point))?;
            transaction.commit()
        },
    );
    assert_eq!(db.len(), 3800);

    db.checkpoint().unwrap();
    let before = names();
    cancel_then_finish(
        Task::Compaction,
        || names() == before,
        |callback| db.with_progress(callback).compact(),
    );
    assert_ne!(names(), before);

    let [snapshot, restored] = ["snapshot", "restored"].map(|name| folder.path().join(name));
    let entries = || folder.path().read_dir().unwrap().count();
    cancel_then_finish(
        Task::Snapshot,
        || entries() == 1,
        |callback| db.with_progress(callback).snapshot(&snapshot),
    );
    cancel_then_finish(
        Task::Restore,
        || entries() == 2,
        |callback| Options::new().progress(callback).restore(&snapshot, &restored).map(drop),
    );
    cancel_then_finish(
        Task::Check,
        || true,
        |callback| Options::new().progress(callback).check(&path).map(drop),
    );
    assert_eq!(items(&Database::open(restored).unwrap()), items(&db));
}
