//! Progress bars on standard error. They show only on a terminal, and vanish when dropped.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const TICK: Duration = Duration::from_millis(200);

pub fn bar(task: &'static str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), task, "{prefix} {wide_bar} {percent}% {msg} {elapsed}, {eta} left")
}

/// For work whose size is not known.
pub fn spinner(task: &'static str) -> ProgressBar {
    styled(ProgressBar::no_length(), task, "{spinner} {prefix} {msg} {elapsed}")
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
