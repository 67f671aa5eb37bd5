//! Comparing many vectors with many, at the speed of arithmetic.
//!
//! A [`Panel`] holds some hundreds of vectors in 7 bits, taken from an origin among them, and laid out so that one
//! load serves several. Its visitors are rounded from the same origin. So the codes are as fine as the panel is
//! small, wherever it lies. Every score comes with its error, and the caller measures whatever could be near enough.
//! [`CodedRows`] has one origin for all, so that any few of its rows make a block.

mod kernels;
mod pairs;
mod panel;
mod rounding;
mod shortlist;
mod space;
#[cfg(test)]
mod tests;

pub(crate) use pairs::{Circle, CodedRows, PairRoom};
pub(crate) use panel::{Caution, Panel};
pub(crate) use shortlist::{Candidate, Shortlist};
pub(crate) use space::Space;
