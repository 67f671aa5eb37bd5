//! Progress bars on standard error. They show only on a terminal, and vanish when dropped.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, ProgressBar, ProgressFinish, ProgressStyle};

use knndb::{Progress, Task};

use crate::interrupt::{self, Cancellable};

const TICK: Duration = Duration::from_millis(200);

pub fn bar(task: &'static str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), task, "{prefix} {wide_bar} {percent}% {msg} {elapsed}, {eta} left")
}

/// For work whose size is not known.
pub fn spinner(task: &'static str) -> ProgressBar {
    styled(ProgressBar::no_length(), task, "{spinner} {prefix} {msg} {elapsed}")
}

/// The steps of a bar that the library moves.
const STEPS: u64 = 1000;

static WATCHED: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Shows how far the library has come, and lets Ctrl-C cancel its work, for as long as this lives.
pub struct Watch {
    pub bar: ProgressBar,
    _signals: Cancellable,
}

pub fn watch(task: &'static str) -> Watch {
    let bar = styled(ProgressBar::new(STEPS), task, "{prefix} {wide_bar} {percent}% {msg} {elapsed}");
    if let Ok(mut watched) = WATCHED.lock() {
        *watched = Some(bar.clone());
    }
    Watch { bar, _signals: Cancellable::begin() }
}

impl Drop for Watch {
    fn drop(&mut self) {
        if let Ok(mut watched) = WATCHED.lock() {
            *watched = None;
        }
    }
}

/// The library's callback.
pub fn report(Progress { task, done, total, .. }: Progress) -> ControlFlow<()> {
    if let Ok(Some(bar)) = WATCHED.lock().as_deref() {
        bar.set_position(total.map_or(0, |total| done * STEPS / total.max(1)));
        match (task, total) {
            (Task::Restore, None) => bar.set_message(HumanBytes(done).to_string()),
            (Task::Check, _) => bar.set_message("(verifying)"),
            _ => {}
        }
    }
    if interrupt::has_come() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

fn styled(bar: ProgressBar, task: &'static str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_prefix(task).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(TICK);
    }
    bar
}

/// Advances `bar` by `steps` during one long call that reports nothing, such as a large commit. The bar moves
/// at the `expected` pace, and slows down rather than reach the end before the work does.
pub fn glide<T>(bar: &ProgressBar, steps: u64, expected: Duration, work: impl FnOnce() -> T) -> T {
    if bar.is_hidden() {
        return work();
    }
    let (origin, started) = (bar.position(), Instant::now());
    let (working, done) = mpsc::channel::<()>();
    let result = std::thread::scope(|scope| {
        scope.spawn(move || {
            while done.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                let share = started.elapsed().div_duration_f64(expected.max(TICK)).tanh();
                bar.set_position(origin + (steps as f64 * share.min(0.99)) as u64);
            }
        });
        let _working = working;
        work()
    });
    bar.set_position(origin + steps);
    result
}
