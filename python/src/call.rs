//! Running the library without the GIL, while Ctrl-C and progress still reach Python.
//!
//! The library reports progress on the calling thread. So every handle has the same callback, [`report`], and
//! what belongs to one call is kept by its thread.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use knndb::{Progress, Task};
use pyo3::prelude::*;

use crate::failure::{Failure, Outcome};

/// How often a long call looks for signals. Each look may have to wait for the GIL.
pub const PULSE: Duration = Duration::from_millis(100);

/// Takes the task's name, the steps done and the steps in all.
pub type Callback = Option<Py<PyAny>>;

struct Call {
    callback: Callback,
    last_look: Instant,
    /// What made [`report`] cancel the work.
    raised: Option<PyErr>,
}

thread_local! {
    static CALL: Cell<Option<Call>> = const { Cell::new(None) };
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

/// Runs `work` without the GIL. No panic gets past this.
pub fn run<T: Send>(py: Python<'_>, work: impl FnOnce() -> Outcome<T> + Send) -> PyResult<T> {
    run_with(py, None, work)
}

/// As [`run`], and tells `callback` what the library reports.
pub fn run_with<T: Send>(
    py: Python<'_>,
    callback: Callback,
    work: impl FnOnce() -> Outcome<T> + Send,
) -> PyResult<T> {
    let outer = CALL.replace(Some(Call { callback, last_look: Instant::now(), raised: None }));
    DEPTH.set(DEPTH.get() + 1);
    let outcome = py.detach(|| catch_unwind(AssertUnwindSafe(work)));
    DEPTH.set(DEPTH.get() - 1);
    if let Some(raised) = CALL.replace(outer).and_then(|call| call.raised) {
        return Err(raised);
    }
    let outcome = outcome.unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        Err(Failure::Bug(text.unwrap_or("a panic").into()))
    });
    outcome.map_err(|failure| failure.into_exception(py))
}

/// Drops `value` without the GIL, since undoing a transaction may take long.
pub fn discard(py: Python<'_>, value: impl Send) -> PyResult<()> {
    run(py, || {
        drop(value);
        Ok(())
    })
}

/// Whether this thread is in a callback or a signal handler, with an unfinished call beneath it.
pub fn is_nested() -> bool {
    DEPTH.get() > 0
}

/// Lets other threads run for a moment. For loops that wait.
pub fn pause(py: Python<'_>) -> PyResult<()> {
    py.detach(|| std::thread::sleep(Duration::from_millis(2)));
    py.check_signals()
}

/// Runs Python's signal handlers now and then. For the loops within [`run`].
pub fn pulse() -> Outcome<()> {
    let Some(mut call) = CALL.take() else { return Ok(()) };
    let looked = if call.last_look.elapsed() < PULSE { Ok(()) } else { call.look(None) };
    CALL.set(Some(call));
    looked.map_err(Failure::Python)
}

/// The library's progress callback.
pub fn report(progress: Progress) -> ControlFlow<()> {
    let Some(mut call) = CALL.take() else { return ControlFlow::Continue(()) };
    let is_last_chance = progress.total == Some(progress.done);
    if call.raised.is_none()
        && (call.callback.is_some() || is_last_chance || call.last_look.elapsed() >= PULSE)
    {
        call.raised = call.look(Some(progress)).err();
    }
    let flow = if call.raised.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) };
    CALL.set(Some(call));
    flow
}

impl Call {
    fn look(&mut self, progress: Option<Progress>) -> PyResult<()> {
        // An interpreter that is shutting down has nothing to say.
        let looked = Python::try_attach(|py| {
            if let (Some(callback), Some(progress)) = (&self.callback, progress) {
                callback.call1(py, (name_of(progress.task), progress.done, progress.total))?;
            }
            py.check_signals()
        });
        self.last_look = Instant::now();
        looked.unwrap_or(Ok(()))
    }
}

fn name_of(task: Task) -> &'static str {
    match task {
        Task::Commit => "commit",
        Task::Index => "index",
        Task::Compaction => "compaction",
        Task::Snapshot => "snapshot",
        Task::Restore => "restore",
        Task::Check => "check",
        Task::Duplicates => "duplicates",
        Task::Recall => "recall",
        _ => "work",
    }
}
