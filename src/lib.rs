#![doc = include_str!("../README.md")]

#[cfg(not(all(unix, target_endian = "little", target_pointer_width = "64")))]
compile_error!("knndb needs a 64-bit, little-endian Unix system");

mod database;
mod error;
mod graph;
mod key;
mod node;
mod schema;
mod store;
mod vector;
mod workers;

pub use database::{Database, Hit, Item, Options, Problem, Report, Search, Stats, Transaction, View};
pub use error::{Error, Result};
pub use key::{Key, KeyKind};
pub use schema::Schema;
pub use vector::{Element, Metric, Vector};

macro_rules! tune {
    ($name:literal, $default:expr) => {{
        static VALUE: std::sync::OnceLock<Option<f32>> = std::sync::OnceLock::new();
        VALUE
            .get_or_init(|| std::env::var(concat!("T_", $name)).ok().and_then(|v| v.parse().ok()))
            .unwrap_or($default)
    }};
}
pub(crate) use tune;
