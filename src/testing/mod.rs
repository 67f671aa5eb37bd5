//! How is the database put to the test? Nothing here is in an ordinary build. Imports any room.

#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(knndb_paper)]
mod paper;
#[cfg(any(test, fuzzing))]
mod simulation;
#[cfg(test)]
mod tests;

#[cfg(knndb_paper)]
pub use paper::PaperRule;
