//! Advisory locks on byte ranges. They belong to an open file, not to a process, so two handles in one
//! process exclude each other, and they end when the file is closed or its process dies.
//!
//! Linux and macOS call them open file description locks, and those of Windows behave alike. All lie beyond
//! the end of their file, because Windows, and SMB, refuse to read or write a locked range.
#![allow(unsafe_code, reason = "a system call that neither the standard library nor rustix has")]

use std::fs::File;
use std::io;
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Mode {
    Shared,
    Exclusive,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Attempt {
    Taken,
    /// Another has a lock that conflicts.
    Refused,
    /// The file system has no such locks.
    Unsupported,
}

pub(super) fn try_lock(file: &File, byte: u64, mode: Mode) -> io::Result<Attempt> {
    match control(file, Command::Set, Some(mode), byte..byte + 1) {
        Ok(_) => Ok(Attempt::Taken),
        Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
            Ok(Attempt::Refused)
        }
        Err(error) if is_unsupported(&error) => Ok(Attempt::Unsupported),
        Err(error) => Err(error),
    }
}

/// Whether a lock that is held through another open file would refuse one in `mode` on any of `bytes`.
pub(super) fn would_refuse(file: &File, bytes: Range<u64>, mode: Mode) -> io::Result<bool> {
    match control(file, Command::Test, Some(mode), bytes) {
        Err(error) if is_unsupported(&error) => Ok(false),
        tested => tested,
    }
}

pub(super) fn unlock_all(file: &File) {
    // Closing the file ends them too.
    let _ = control(file, Command::Set, None, 0..0);
}

fn is_unsupported(error: &io::Error) -> bool {
    let codes = [libc::EINVAL, libc::ENOLCK, libc::ENOSYS, libc::ENOTSUP, libc::EOPNOTSUPP, libc::EOVERFLOW];
    error.raw_os_error().is_some_and(|code| codes.contains(&code))
}

enum Command {
    Set,
    Test,
}

/// No mode unlocks, and an empty range has no end. Returns whether a test found a lock.
#[cfg(any(target_os = "linux", target_os = "android", target_vendor = "apple"))]
fn control(file: &File, command: Command, mode: Option<Mode>, bytes: Range<u64>) -> io::Result<bool> {
    // SAFETY: the struct holds only integers.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    lock.l_type = match mode {
        Some(Mode::Shared) => libc::F_RDLCK,
        Some(Mode::Exclusive) => libc::F_WRLCK,
        None => libc::F_UNLCK,
    } as libc::c_short;
    lock.l_whence = libc::SEEK_SET as libc::c_short;
    (lock.l_start, lock.l_len) = (bytes.start as libc::off_t, (bytes.end - bytes.start) as libc::off_t);
    let command = match command {
        Command::Set => libc::F_OFD_SETLK,
        Command::Test => libc::F_OFD_GETLK,
    };
    // SAFETY: `lock` outlives the call, and `file` keeps the descriptor open.
    while unsafe { libc::fcntl(std::os::fd::AsRawFd::as_raw_fd(file), command, &raw mut lock) } == -1 {
        let error = io::Error::last_os_error();
        if error.kind() != io::ErrorKind::Interrupted {
            return Err(error);
        }
    }
    Ok(lock.l_type != libc::F_UNLCK as libc::c_short)
}

#[cfg(not(any(target_os = "linux", target_os = "android", target_vendor = "apple")))]
fn control(_: &File, _: Command, _: Option<Mode>, _: Range<u64>) -> io::Result<bool> {
    Err(io::Error::from_raw_os_error(libc::ENOSYS))
}
