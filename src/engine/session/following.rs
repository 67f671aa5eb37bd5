//! Keeping a read-only handle at the latest commit of a writer in another process.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::engine::{Engine, Following, Role};
use crate::Result;
use crate::engine::cache::Version;

impl Following {
    #[inline]
    fn is_behind(&self) -> bool {
        self.guest.word().is_some_and(|word| word != self.seen.load(Acquire))
    }
}

impl Engine {
    /// At least as new as any commit that has returned, in any process.
    #[inline]
    pub fn latest(&self) -> Result<Arc<Version>> {
        if let Role::Reader(following) = &self.role
            && following.is_behind()
        {
            self.follow(following)?;
        }
        Ok(self.version())
    }

    #[cold]
    fn follow(&self, following: &Following) -> Result<()> {
        let mut follower = following.follower.lock();
        if following.is_behind() {
            let (image, _) = follower.latest()?;
            self.publish(|last| last.followed_by(&self.config, image))?;
            self.notes.format_version.store(follower.directory.version.into(), Relaxed);
            following.seen.store(follower.word.unwrap_or_default(), Release);
        }
        Ok(())
    }
}
