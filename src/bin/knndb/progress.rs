//! Progress bars on standard error. They show only on a terminal, and vanish when dropped.

use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::Duration;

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

/// The stretch of a bar that the library's present task covers.
struct Stretch {
    bar: ProgressBar,
    start: u64,
    steps: u64,
}

static WATCHED: Mutex<Option<Stretch>> = Mutex::new(None);

/// Shows how far the library has come, and lets Ctrl-C cancel its work, for as long as this lives.
pub struct Watch {
    pub bar: ProgressBar,
    _signals: Cancellable,
}

pub fn watch(task: &'static str) -> Watch {
    let bar = styled(ProgressBar::new(STEPS), task, "{prefix} {wide_bar} {percent}% {msg} {elapsed}");
    watch_next(bar, STEPS)
}

/// The library's task moves `bar` by its next `steps`.
pub fn watch_next(bar: ProgressBar, steps: u64) -> Watch {
    if let Ok(mut watched) = WATCHED.lock() {
        *watched = Some(Stretch { bar: bar.clone(), start: bar.position(), steps });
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
    if let Ok(Some(Stretch { bar, start, steps })) = WATCHED.lock().as_deref() {
        bar.set_position(start + total.map_or(0, |total| done * steps / total.max(1)));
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
