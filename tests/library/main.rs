//! The library through its public interface.

mod basics;
mod concurrency;
mod damage;
mod filters;
mod graph_faults;
mod kills;
mod numbers;
mod released;
mod storage;
mod support;
