//! What has been asked of the maintenance thread.

use std::sync::atomic::AtomicU64;

use parking_lot::{Condvar, Mutex};

#[derive(Default)]
struct Requests {
    is_due: bool,
    wants_sync: bool,
    is_closing: bool,
}

#[derive(Default)]
pub(crate) struct Schedule {
    /// If false, maintenance runs only when called. Simulations need that to repeat.
    pub has_thread: bool,
    requests: Mutex<Requests>,
    changed: Condvar,
    /// After a failed compaction, as on a full disk, the next waits for this many dead bytes.
    pub retry_at: AtomicU64,
}

impl Schedule {
    pub fn new(has_thread: bool) -> Self {
        Self { has_thread, ..Self::default() }
    }

    fn request(&self, change: impl FnOnce(&mut Requests)) {
        change(&mut self.requests.lock());
        self.changed.notify_all();
    }

    /// Wakes the writers that wait for room.
    pub fn notify(&self) {
        self.request(|_| ());
    }

    /// Has the segment synced ahead of its checkpoint. That also empties the disk's own cache, which a
    /// large commit would otherwise wait for.
    pub fn request_sync(&self) {
        self.request(|requests| (requests.is_due, requests.wants_sync) = (true, true));
    }

    pub fn request_maintenance(&self) {
        self.request(|requests| requests.is_due = true);
    }

    pub fn take_sync_request(&self) -> bool {
        std::mem::take(&mut self.requests.lock().wants_sync)
    }

    pub fn wait_while(&self, condition: impl Fn() -> bool) {
        self.changed.wait_while(&mut self.requests.lock(), |_| condition());
    }

    pub fn close(&self) {
        self.request(|requests| requests.is_closing = true);
    }

    /// Waits for a request. Returns false when the database is closing.
    pub fn next(&self) -> bool {
        let mut requests = self.requests.lock();
        self.changed.wait_while(&mut requests, |requests| !requests.is_due && !requests.is_closing);
        requests.is_due = false;
        !requests.is_closing
    }
}
