//! What a recovery may find, at each mark of a simulated disk.

use std::sync::Arc;

use super::Model;
use crate::SimulatedDisk;
use crate::system::Mutex;

/// Anything from the last acknowledged to the last attempted.
#[derive(Clone)]
pub(super) struct Allowed {
    /// `None` is no database.
    pub items: Vec<Option<Arc<Model>>>,
    pub snapshots: Vec<Option<Arc<[u8]>>>,
}

impl Default for Allowed {
    fn default() -> Self {
        Self { items: vec![None], snapshots: vec![None] }
    }
}

pub(super) fn keep_last<T>(states: &mut Vec<T>) {
    states.drain(..states.len() - 1);
}

pub(super) struct Ledger {
    pub disk: SimulatedDisk,
    by_mark: Mutex<Vec<Allowed>>,
}

impl Ledger {
    pub fn new(disk: SimulatedDisk, allowed: Allowed) -> Arc<Self> {
        disk.mark(0);
        Arc::new(Self { disk, by_mark: Mutex::new(vec![allowed]) })
    }

    pub fn at(&self, mark: u64) -> Allowed {
        self.by_mark.lock()[mark as usize].clone()
    }

    pub fn change<T>(&self, change: impl FnOnce(&mut Allowed) -> T) -> T {
        let mut by_mark = self.by_mark.lock();
        let mut allowed = by_mark[by_mark.len() - 1].clone();
        let result = change(&mut allowed);
        self.disk.mark(by_mark.len() as u64);
        by_mark.push(allowed);
        result
    }
}
