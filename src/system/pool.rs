//! Helper threads that any number of callers share.
//!
//! A caller does itself whatever no helper has begun, so it never waits for another caller's work. And it
//! runs nothing else while it waits. A work-stealing pool has neither property: called from one of the
//! application's own tasks, it would start a second task in the middle of a transaction.
#![allow(unsafe_code, reason = "lends a borrowed closure to threads that outlive it")]

use std::any::Any;
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::sync::{Deadline, Mutex, Signal};

/// Waking a thread takes as long as a whole step of an insertion, so a thread waits this long before it sleeps.
const PATIENCE: Duration = Duration::from_millis(2);

fn stay_awake_until(is_over: impl Fn() -> bool) {
    let start = Instant::now();
    while !is_over() && start.elapsed() < PATIENCE {
        std::thread::yield_now();
    }
}

type Work<'a> = dyn Fn(usize) + Sync + 'a;

/// The numbered parts of one call.
struct Round {
    /// Valid only until every part is done, so it is used only for a part that was claimed.
    work: *const Work<'static>,
    parts: usize,
    claimed: AtomicUsize,
    done: AtomicUsize,
    outcome: Mutex<Outcome>,
    ended: Signal,
}

#[derive(Default)]
struct Outcome {
    panic: Option<Box<dyn Any + Send>>,
    is_awaited: bool,
}

// SAFETY: the pointer leads to a `Sync` closure, and the other fields are `Send` and `Sync`.
unsafe impl Send for Round {}
// SAFETY: as for `Send`.
unsafe impl Sync for Round {}

impl Round {
    fn claim(&self) -> Option<usize> {
        Some(self.claimed.fetch_add(1, Relaxed)).filter(|&part| part < self.parts)
    }

    /// `part` must be one that this thread has claimed.
    fn perform(&self, part: usize) {
        // SAFETY: this part is not done, so `Pool::run` has not returned, and still borrows the closure.
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| unsafe { (*self.work)(part) })) {
            self.outcome.lock().panic.get_or_insert(panic);
        }
        if self.done.fetch_add(1, AcqRel) + 1 == self.parts && self.outcome.lock().is_awaited {
            self.ended.raise();
        }
    }

    fn is_done(&self) -> bool {
        self.done.load(Acquire) == self.parts
    }
}

#[derive(Default)]
struct Board {
    open: Mutex<OpenRounds>,
    /// Counts changes to `open`, for helpers that are still awake.
    changes: AtomicUsize,
    changed: Signal,
}

#[derive(Default)]
struct OpenRounds {
    rounds: VecDeque<Arc<Round>>,
    sleepers: usize,
    is_closing: bool,
}

impl Board {
    fn change(&self, change: impl FnOnce(&mut OpenRounds)) {
        let mut open = self.open.lock();
        change(&mut open);
        let has_sleepers = open.sleepers > 0;
        drop(open);
        self.changes.fetch_add(1, Relaxed);
        if has_sleepers {
            self.changed.raise();
        }
    }

    fn help(&self) {
        let mut has_waited = false;
        loop {
            let seen = self.changes.load(Relaxed);
            let mut open = self.open.lock();
            if open.is_closing {
                return;
            }
            if let Some(round) = open.rounds.front().cloned() {
                has_waited = false;
                let Some(part) = round.claim() else {
                    open.rounds.pop_front();
                    continue;
                };
                drop(open);
                round.perform(part);
            } else if has_waited {
                open.sleepers += 1;
                self.changed.wait(open, Deadline::NEVER).sleepers -= 1;
            } else {
                drop(open);
                stay_awake_until(|| self.changes.load(Relaxed) != seen);
                has_waited = self.changes.load(Relaxed) == seen;
            }
        }
    }
}

pub(super) struct Pool {
    board: Arc<Board>,
    helpers: Vec<JoinHandle<()>>,
}

impl Pool {
    /// Makes do with fewer helpers if the system refuses some.
    pub fn new(helpers: usize) -> Self {
        let board = Arc::new(Board::default());
        let start = |_| {
            let board = board.clone();
            std::thread::Builder::new().name("knndb-worker".into()).spawn(move || board.help()).ok()
        };
        Self { helpers: (0..helpers).map_while(start).collect(), board }
    }

    /// Calls `work` once with each number below `parts`, which is at least 1. The calling thread takes 0.
    pub fn run(&self, parts: usize, work: &Work<'_>) {
        let round = Arc::new(Round {
            // SAFETY: only the lifetime changes. Nothing below unwinds or returns until every part is done.
            work: unsafe { std::mem::transmute::<*const Work<'_>, *const Work<'static>>(work) },
            parts,
            claimed: AtomicUsize::new(1),
            done: AtomicUsize::new(0),
            outcome: Mutex::default(),
            ended: Signal::default(),
        });
        self.board.change(|open| open.rounds.push_back(round.clone()));
        round.perform(0);
        while let Some(part) = round.claim() {
            round.perform(part);
        }
        self.board.open.lock().rounds.retain(|other| !Arc::ptr_eq(other, &round));
        stay_awake_until(|| round.is_done());
        let mut outcome = round.outcome.lock();
        outcome.is_awaited = true;
        let panic = round.ended.wait_while(outcome, Deadline::NEVER, |_| !round.is_done()).panic.take();
        if let Some(panic) = panic {
            resume_unwind(panic);
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.board.change(|open| open.is_closing = true);
        for helper in self.helpers.drain(..) {
            // A helper catches every panic of its work.
            let _ = helper.join();
        }
    }
}
