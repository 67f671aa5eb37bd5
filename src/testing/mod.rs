//! How is the database put to the test? Nothing here is in an ordinary build. Imports any room.

#[cfg(all(fuzzing, feature = "testing"))]
pub mod fuzzing;
#[cfg(any(test, all(fuzzing, feature = "testing")))]
mod lives;
#[cfg(knndb_paper)]
mod paper;
#[cfg(any(test, feature = "testing"))]
mod simulation;
#[cfg(test)]
mod tests;

#[cfg(knndb_paper)]
pub use paper::PaperRule;
#[cfg(any(test, feature = "testing"))]
pub use simulation::{Fault, Moment, SimulatedDisk};
