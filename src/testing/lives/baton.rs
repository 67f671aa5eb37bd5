//! Interleaving two threads at their operations on the disk.

use std::sync::Condvar;
use std::thread::ThreadId;
use std::time::Duration;

use fastrand::Rng;

use crate::system::Mutex;

/// The other thread may be waiting for a lock that this one holds.
const PATIENCE: Duration = Duration::from_millis(2);

/// While both are running, one waits at each operation for the other to hand over.
pub(super) struct Baton {
    /// Who has just handed over, and whether either has finished.
    state: Mutex<(Option<ThreadId>, bool, Rng)>,
    changed: Condvar,
}

impl Baton {
    pub fn new(seed: u64) -> Self {
        Self { state: Mutex::new((None, false, Rng::with_seed(seed))), changed: Condvar::new() }
    }

    pub fn perhaps_hand_over(&self) {
        let (mut state, own) = (self.state.lock(), Some(std::thread::current().id()));
        if state.2.u8(..6) == 0 {
            state.0 = own;
            self.changed.notify_all();
            drop(
                self.changed.wait_timeout_while(state, PATIENCE, |(waiting, is_over, _)| {
                    *waiting == own && !*is_over
                }),
            );
        }
    }

    pub fn finish(&self) {
        self.state.lock().1 = true;
        self.changed.notify_all();
    }
}
