//! A value that threads get in the order in which they ask. Its holder owns it, so unlike a lock's guard it
//! may move to another thread.

use std::collections::VecDeque;

use super::sync::{Deadline, Mutex, Signal};

pub(crate) struct Turns<T> {
    line: Mutex<Line<T>>,
    changed: Signal,
}

struct Line<T> {
    /// `None` while someone has it.
    value: Option<T>,
    waiting: VecDeque<u64>,
    next_ticket: u64,
    is_closed: bool,
}

impl<T> Turns<T> {
    pub fn new(value: T) -> Self {
        let line = Line { value: Some(value), waiting: VecDeque::new(), next_ticket: 0, is_closed: false };
        Self { line: Mutex::new(line), changed: Signal::default() }
    }

    /// `None` if the deadline passes first, or the line is closed.
    pub fn take(&self, deadline: Deadline) -> Option<T> {
        let mut line = self.line.lock();
        let ticket = line.next_ticket;
        line.next_ticket += 1;
        line.waiting.push_back(ticket);
        let is_next = |line: &Line<T>| line.value.is_some() && line.waiting.front() == Some(&ticket);
        line = self.changed.wait_while(line, deadline, |line| !line.is_closed && !is_next(line));
        let value = if is_next(&line) && !line.is_closed { line.value.take() } else { None };
        line.waiting.retain(|&other| other != ticket);
        value
    }

    pub fn give_back(&self, value: T) {
        let mut line = self.line.lock();
        line.value = Some(value);
        if !line.waiting.is_empty() {
            self.changed.raise();
        }
    }

    /// Turns away all who wait, and all who come later.
    pub fn close(&self) {
        self.line.lock().is_closed = true;
        self.changed.raise();
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn threads_are_served_in_the_order_in_which_they_asked() {
        let turns = &Turns::new(Vec::new());
        let held = turns.take(Deadline::NEVER).unwrap();
        assert!(turns.take(Deadline::after(Duration::from_millis(1))).is_none());
        let sign = |name| {
            let mut names = turns.take(Deadline::NEVER).unwrap();
            names.push(name);
            turns.give_back(names);
        };
        std::thread::scope(|scope| {
            for name in 1..=5 {
                scope.spawn(move || sign(name));
                while turns.line.lock().waiting.len() < name {
                    std::thread::yield_now();
                }
            }
            turns.give_back(held);
            sign(6);
        });
        assert_eq!(turns.take(Deadline::NEVER).unwrap(), [1, 2, 3, 4, 5, 6]);
    }
}
