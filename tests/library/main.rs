//! The library through its public interface.

mod basics;
mod blocks;
mod concurrency;
mod damage;
mod directories;
mod filters;
mod forks;
mod graph_faults;
mod handles;
mod hard_data;
mod health;
mod indexes;
mod kills;
mod numbers;
mod processes;
mod progress;
mod ranges;
mod released;
mod resources;
mod search_files;
mod storage;
mod support;
mod surveys;
