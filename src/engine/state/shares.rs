//! Dividing one memory budget among the handles that share it.
//!
//! Each gets what it needs for full speed, and an equal part of what is then left. If there is too little for
//! that, the smaller needs are met first, and the larger ones get equal parts.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::system::{Errand, Mutex};

struct Member {
    need: usize,
    granted: Arc<AtomicUsize>,
    /// Gives memory back when the share has shrunk.
    errand: Option<Errand>,
}

pub(crate) struct Shares {
    pub whole: usize,
    /// Whether more than one handle may have a share.
    pub is_divided: bool,
    members: Mutex<BTreeMap<u64, Member>>,
}

impl Shares {
    pub fn new(whole: usize, is_divided: bool) -> Arc<Self> {
        Arc::new(Self { whole, is_divided, members: Mutex::default() })
    }

    pub fn join(self: &Arc<Self>, need: usize) -> Share {
        let (members, granted) = (&mut *self.members.lock(), Arc::<AtomicUsize>::default());
        let id = members.last_key_value().map_or(0, |(id, _)| id + 1);
        members.insert(id, Member { need, granted: granted.clone(), errand: None });
        self.divide(members);
        Share { shares: self.clone(), id, granted }
    }

    fn divide(&self, members: &BTreeMap<u64, Member>) {
        let mut by_need: Vec<&Member> = members.values().collect();
        by_need.sort_by_key(|member| member.need);
        let spare =
            self.whole.saturating_sub(by_need.iter().map(|member| member.need).sum()) / by_need.len().max(1);
        let mut left = self.whole;
        for (index, member) in by_need.iter().enumerate() {
            let share =
                if spare > 0 { member.need + spare } else { member.need.min(left / (by_need.len() - index)) };
            left -= share;
            let share = if self.is_divided { coarsely(share) } else { self.whole };
            if member.granted.swap(share, Relaxed) > share
                && let Some(errand) = &member.errand
            {
                errand.request(Duration::ZERO);
            }
        }
    }
}

/// Rounds down to three significant bits. A cache starts again when its share changes, so that should be seldom.
fn coarsely(bytes: usize) -> usize {
    let dropped = bytes.max(4).ilog2() - 2;
    bytes >> dropped << dropped
}

pub(crate) struct Share {
    pub shares: Arc<Shares>,
    id: u64,
    granted: Arc<AtomicUsize>,
}

impl Share {
    #[inline]
    pub fn bytes(&self) -> usize {
        self.granted.load(Relaxed)
    }

    pub fn set_need(&self, need: usize) {
        let members = &mut *self.shares.members.lock();
        if let Some(member) = members.get_mut(&self.id).filter(|member| member.need != need) {
            member.need = need;
            self.shares.divide(members);
        }
    }

    pub fn when_shrunk(&self, errand: Errand) {
        if let Some(member) = self.shares.members.lock().get_mut(&self.id) {
            member.errand = Some(errand);
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let members = &mut *self.shares.members.lock();
        members.remove(&self.id);
        self.shares.divide(members);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_needs_are_met_first_and_a_share_grows_back() {
        let shares = Shares::new(1024, true);
        let first = shares.join(4000);
        assert_eq!(first.bytes(), 1024);
        let others = [shares.join(128), shares.join(9000)];
        assert_eq!([&first, &others[0], &others[1]].map(Share::bytes), [448, 128, 448]);
        others[1].set_need(256);
        assert_eq!([&first, &others[0], &others[1]].map(Share::bytes), [640, 128, 256]);
        drop(others);
        assert_eq!(first.bytes(), 1024);
    }
}
