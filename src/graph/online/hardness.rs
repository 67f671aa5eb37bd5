//! How hard the data has been for the latest insertions. It is not stored, and data counts as hard until it shows otherwise.

/// Data is easy while the mean doubt of an insertion's first climb is below this.
const EASY_DOUBT: f32 = 0.085;

/// About so many insertions make up the mean.
const MEMORY: f32 = 64.0;

#[derive(Clone, Copy)]
pub(super) struct Hardness(f32);

impl Hardness {
    pub const UNKNOWN: Self = Self(2.0 * EASY_DOUBT);

    /// A climb whose candidates tied has no doubt to tell, and counts as hard.
    pub fn note(&mut self, doubt: Option<f32>) {
        self.0 += (doubt.unwrap_or(Self::UNKNOWN.0) - self.0) / MEMORY;
    }

    pub fn is_easy(self) -> bool {
        self.0 < EASY_DOUBT
    }
}
