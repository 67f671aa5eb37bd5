//! Living through `fork`.
//!
//! A child gets one thread, locks that other threads may have held, and descriptors that share the parent's
//! file locks. So it neither uses nor drops what it inherits, and its copies of the descriptors are closed.
#![allow(unsafe_code, reason = "fork handlers, and descriptors that they close")]

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::File;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::sync::{MutexGuard, Once, OnceLock};

use super::sync::Mutex;

/// How many forks lie between the first process and this one. Asking for the process id is a system call.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// For each open [`Descriptor`], whether it is a directory's.
type Register = BTreeMap<RawFd, bool>;
static DESCRIPTORS: Mutex<Register> = Mutex::new(BTreeMap::new());

thread_local! {
    static HELD_THROUGH_FORK: Cell<Option<MutexGuard<'static, Register>>> = const { Cell::new(None) };
}

extern "C" fn before_fork() {
    let _ = HELD_THROUGH_FORK.try_with(|held| held.set(Some(DESCRIPTORS.lock())));
}

extern "C" fn in_parent() {
    let _ = HELD_THROUGH_FORK.try_with(Cell::take);
}

/// A directory stays open, as a descriptor that shares no lock, so that the child can find the database.
extern "C" fn in_child() {
    FORKS.fetch_add(1, Relaxed);
    let Ok(Some(mut register)) = HELD_THROUGH_FORK.try_with(Cell::take) else { return };
    for (&descriptor, &is_directory) in register.iter() {
        // SAFETY: the descriptor is open, and its owner neither uses a file's nor closes either kind in a child.
        unsafe {
            if !is_directory {
                libc::close(descriptor);
                continue;
            }
            let fresh = libc::openat(descriptor, c".".as_ptr(), libc::O_RDONLY | libc::O_CLOEXEC);
            if fresh >= 0 {
                libc::dup2(fresh, descriptor);
                libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
                libc::close(fresh);
            }
        }
    }
    // Freeing memory here would be unsound with some allocators.
    std::mem::forget(std::mem::take(&mut *register));
}

fn forks() -> u32 {
    static HANDLERS: Once = Once::new();
    HANDLERS.call_once(|| {
        // SAFETY: the handlers live as long as the program, and do only what is allowed around a fork.
        unsafe { libc::pthread_atfork(Some(before_fork), Some(in_parent), Some(in_child)) };
    });
    FORKS.load(Relaxed)
}

/// A value that belongs to the process that made it. A child leaks its copy.
#[derive(Debug)]
pub(crate) struct Local<T> {
    forks: u32,
    value: ManuallyDrop<T>,
}

impl<T> Local<T> {
    #[inline]
    pub fn new(value: T) -> Self {
        Self { forks: forks(), value: ManuallyDrop::new(value) }
    }

    /// `None` in a child.
    #[inline]
    pub fn get(&self) -> Option<&T> {
        (self.forks == FORKS.load(Relaxed)).then_some(&*self.value)
    }

    pub fn get_mut(&mut self) -> Option<&mut T> {
        (self.forks == FORKS.load(Relaxed)).then_some(&mut *self.value)
    }

    /// In any process. A child may read only the parts that never change.
    #[inline]
    pub fn inherited(&self) -> &T {
        &self.value
    }
}

impl<T: Clone> Clone for Local<T> {
    fn clone(&self) -> Self {
        Self { forks: self.forks, value: self.value.clone() }
    }
}

impl<T> Drop for Local<T> {
    #[inline]
    fn drop(&mut self) {
        if self.get().is_some() {
            // SAFETY: nothing uses the value after this.
            unsafe { ManuallyDrop::drop(&mut self.value) };
        }
    }
}

/// A value that each child makes anew when it first needs one.
pub(crate) struct PerProcess<T> {
    own: Local<T>,
    in_child: OnceLock<Box<Self>>,
}

impl<T> PerProcess<T> {
    pub fn new(value: T) -> Self {
        Self { own: Local::new(value), in_child: OnceLock::new() }
    }

    /// `make` gets the value of the nearest ancestor that has one.
    #[inline]
    pub fn get_or_make<E>(&self, make: impl FnOnce(&T) -> Result<T, E>) -> Result<&T, E> {
        let latest = self.latest();
        if let Some(value) = latest.own.get() {
            return Ok(value);
        }
        let made = Box::new(Self::new(make(latest.own.inherited())?));
        Ok(latest.in_child.get_or_init(|| made).own.inherited())
    }

    /// The first process's value, as [`Local::inherited`] gives it.
    pub fn first(&self) -> &Local<T> {
        &self.own
    }

    #[inline]
    fn latest(&self) -> &Self {
        let mut latest = self;
        while let Some(later) = latest.in_child.get() {
            latest = later;
        }
        latest
    }
}

/// An open file or directory whose locks no child shares.
#[derive(Debug)]
pub(crate) struct Descriptor(Local<File>);

impl Descriptor {
    pub fn new(file: File, is_directory: bool) -> Self {
        let file = Local::new(file);
        DESCRIPTORS.lock().insert(file.inherited().as_raw_fd(), is_directory);
        Self(file)
    }

    pub fn is_inherited(&self) -> bool {
        self.0.get().is_none()
    }
}

impl Deref for Descriptor {
    type Target = File;

    fn deref(&self) -> &File {
        self.0.inherited()
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        if let Some(file) = self.0.get() {
            DESCRIPTORS.lock().remove(&file.as_raw_fd());
        }
    }
}
