//! The schema as the manifest and snapshots hold it.

use zerocopy::little_endian::U32;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout};

use crate::Schema;
use crate::graph::Settings;

/// A graph with fewer neighbours than this is hard to search, so it keeps this many and shows fewer.
const MIN_DEGREE: usize = 20;

/// Followed by the names of the element type, the key kind and the metric, with spaces between.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout)]
#[repr(C)]
struct Numbers {
    dimensions: U32,
    neighbors: U32,
    insert_effort: U32,
    propagation_depth: U32,
}

impl Schema {
    pub(crate) fn to_stored(&self) -> Vec<u8> {
        let [dimensions, neighbors, insert_effort, propagation_depth] =
            [self.dimensions, self.neighbors, self.insert_effort, self.propagation_depth]
                .map(|number| U32::new(number as u32));
        let names = format!("{} {} {}", self.element, self.key_kind, self.metric);
        [Numbers { dimensions, neighbors, insert_effort, propagation_depth }.as_bytes(), names.as_bytes()]
            .concat()
    }

    pub(crate) fn from_stored(bytes: &[u8]) -> Option<Self> {
        let (numbers, names) = Numbers::ref_from_prefix(bytes).ok()?;
        let mut names = std::str::from_utf8(names).ok()?.splitn(3, ' ');
        let schema = Self {
            element: names.next()?.parse().ok()?,
            key_kind: names.next()?.parse().ok()?,
            metric: names.next()?.parse().ok()?,
            dimensions: numbers.dimensions.get() as usize,
            neighbors: numbers.neighbors.get() as usize,
            insert_effort: numbers.insert_effort.get() as usize,
            propagation_depth: numbers.propagation_depth.get() as usize,
        };
        schema.validate().is_ok().then_some(schema)
    }

    pub(crate) fn graph_settings(&self) -> Settings {
        Settings {
            may_be_easy: self.vector_bytes().is_some(),
            degree: self.neighbors.max(MIN_DEGREE),
            effort: self.insert_effort,
            adapts: self.insert_effort == Self::ADAPTIVE_EFFORT,
            propagation_depth: self.propagation_depth,
        }
    }
}
