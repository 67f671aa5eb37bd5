//! Ctrl-C, and a request to terminate. Either ends the process at once, as always, except during work that can be
//! cancelled. That work then ends first, and leaves nothing behind. A second signal does not wait for it.
#![allow(unsafe_code, reason = "a signal handler")]

use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

const SIGNALS: [libc::c_int; 2] = [libc::SIGINT, libc::SIGTERM];

/// The signal that has come, or 0.
static CAUGHT: AtomicI32 = AtomicI32::new(0);

extern "C" fn note(signal: libc::c_int) {
    CAUGHT.store(signal, Relaxed);
    handle(signal, libc::SIG_DFL);
}

/// Returns the handler that there was.
fn handle(signal: libc::c_int, handler: libc::sighandler_t) -> libc::sighandler_t {
    // SAFETY: each handler given here is the system's own or `note`, which does only what a handler may.
    unsafe { libc::signal(signal, handler) }
}

/// Signals are only noted while this lives.
pub struct Cancellable([libc::sighandler_t; 2]);

impl Cancellable {
    pub fn begin() -> Self {
        Self(SIGNALS.map(|signal| {
            let earlier = handle(signal, note as extern "C" fn(libc::c_int) as libc::sighandler_t);
            // A shell has its background jobs ignore Ctrl-C.
            if earlier == libc::SIG_IGN {
                handle(signal, earlier);
            }
            earlier
        }))
    }
}

impl Drop for Cancellable {
    fn drop(&mut self) {
        for (signal, earlier) in SIGNALS.into_iter().zip(self.0) {
            handle(signal, earlier);
        }
    }
}

pub fn has_come() -> bool {
    CAUGHT.load(Relaxed) != 0
}

/// For a loop of the command line's own, within a [`Cancellable`].
pub fn check() -> Result<(), knndb::Error> {
    if has_come() { Err(knndb::Error::Cancelled) } else { Ok(()) }
}

/// Ends the process by the signal that has come, so that a script around it stops too.
pub fn pass_on() {
    // SAFETY: the call has no requirements.
    unsafe { libc::raise(CAUGHT.load(Relaxed)) };
}
