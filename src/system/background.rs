//! Threads that run the errands of any number of databases, when those ask for it.

use std::collections::{BTreeSet, HashMap};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::sync::{Deadline, Mutex, Signal};

/// The second starts only when an errand is due while the first is busy with another.
const MAX_THREADS: usize = 2;

type Work = Arc<dyn Fn() + Send + Sync>;

struct Entry {
    work: Work,
    due: Option<Instant>,
    is_running: bool,
}

#[derive(Default)]
struct Agenda {
    entries: HashMap<u64, Entry>,
    /// The entries that are due and not running.
    queue: BTreeSet<(Instant, u64)>,
    next_id: u64,
    threads: Vec<JoinHandle<()>>,
    busy_threads: usize,
    is_closing: bool,
}

#[derive(Default)]
struct Desk {
    agenda: Mutex<Agenda>,
    changed: Signal,
}

impl Desk {
    /// If no thread can be had, errands wait for the next attempt. None is needed for correctness.
    fn staff(self: &Arc<Self>, agenda: &mut Agenda) {
        if agenda.busy_threads == agenda.threads.len() && agenda.threads.len() < MAX_THREADS {
            let desk = self.clone();
            match std::thread::Builder::new().name("knndb-maintenance".into()).spawn(move || desk.serve()) {
                Ok(thread) => agenda.threads.push(thread),
                Err(error) => log::warn!("cannot start a thread for maintenance: {error}"),
            }
        }
    }

    fn serve(self: Arc<Self>) {
        let mut agenda = self.agenda.lock();
        while !agenda.is_closing {
            let next = agenda.queue.first().map(|(due, _)| due.saturating_duration_since(Instant::now()));
            if next != Some(Duration::ZERO) {
                agenda = self.changed.wait(agenda, next.map_or(Deadline::NEVER, Deadline::after));
                continue;
            }
            let Some((_, id)) = agenda.queue.pop_first() else { continue };
            let Some(entry) = agenda.entries.get_mut(&id) else { continue };
            (entry.due, entry.is_running) = (None, true);
            let work = entry.work.clone();
            agenda.busy_threads += 1;
            if !agenda.queue.is_empty() {
                self.staff(&mut agenda);
            }
            drop(agenda);
            // The thread serves other databases too.
            let _ = catch_unwind(AssertUnwindSafe(move || work()));
            agenda = self.agenda.lock();
            agenda.busy_threads -= 1;
            if let Some(entry) = agenda.entries.get_mut(&id) {
                entry.is_running = false;
                if let Some(due) = entry.due {
                    agenda.queue.insert((due, id));
                }
            }
            self.changed.raise();
        }
    }
}

#[derive(Default)]
pub(crate) struct Background(Arc<Desk>);

impl Background {
    pub fn errand(&self, work: impl Fn() + Send + Sync + 'static) -> Errand {
        let mut agenda = self.0.agenda.lock();
        let id = agenda.next_id;
        agenda.next_id += 1;
        agenda.entries.insert(id, Entry { work: Arc::new(work), due: None, is_running: false });
        self.0.staff(&mut agenda);
        Errand { desk: self.0.clone(), id }
    }

    /// Runs `work` again and again, with pauses of `period`, until the errand is retired.
    pub fn repeating(&self, period: Duration, work: impl Fn() + Send + Sync + 'static) -> Errand {
        let own = Arc::new(OnceLock::<Errand>::new());
        let next = own.clone();
        let errand = self.errand(move || {
            work();
            next.wait().request(period);
        });
        own.get_or_init(|| errand.clone()).request(period);
        errand
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let mut agenda = self.0.agenda.lock();
        agenda.is_closing = true;
        let threads = std::mem::take(&mut agenda.threads);
        drop(agenda);
        self.0.changed.raise();
        for thread in threads {
            if thread.thread().id() != std::thread::current().id() {
                let _ = thread.join();
            }
        }
    }
}

/// A piece of work that runs on request, never twice at once.
#[derive(Clone)]
pub(crate) struct Errand {
    desk: Arc<Desk>,
    id: u64,
}

impl Errand {
    /// Has it run after `delay`, or sooner if that was already asked.
    pub fn request(&self, delay: Duration) {
        let (agenda, due) = (&mut *self.desk.agenda.lock(), Instant::now() + delay);
        let Some(entry) = agenda.entries.get_mut(&self.id) else { return };
        if entry.due.is_some_and(|earlier| earlier <= due) {
            return;
        }
        if let Some(later) = entry.due.replace(due) {
            agenda.queue.remove(&(later, self.id));
        }
        if !entry.is_running {
            agenda.queue.insert((due, self.id));
            self.desk.staff(agenda);
            self.desk.changed.raise();
        }
    }

    /// Waits for a run that is under way, and allows no other.
    pub fn retire(&self) {
        let is_running = |agenda: &Agenda| agenda.entries.get(&self.id).is_some_and(|entry| entry.is_running);
        let mut agenda = self.desk.agenda.lock();
        if let Some(entry) = agenda.entries.get_mut(&self.id) {
            entry.work = Arc::new(|| ());
        }
        agenda = self.desk.changed.wait_while(agenda, Deadline::NEVER, is_running);
        if let Some(Entry { due: Some(due), .. }) = agenda.entries.remove(&self.id) {
            agenda.queue.remove(&(due, self.id));
        }
    }
}
