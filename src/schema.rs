//! What a database fixes at creation, and the checks that follow from it.

use std::borrow::Cow;
use std::str::FromStr;

use crate::vector::{self, Element, Metric, Simd, Space, Vector};
use crate::{Error, Key, KeyKind, Result};

/// What a database fixes at creation. It is stored, so opening needs only the path.
///
/// ```
/// use knndb::{Element, KeyKind, Metric, Schema};
///
/// let schema = Schema::new(384, Metric::Cosine).element(Element::F16).key_kind(KeyKind::Text);
/// assert_eq!(schema.neighbors, 40);
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Schema {
    /// Components in a dense vector; bits, a multiple of 8, in a bit vector; 0 for sets and bytes.
    pub dimensions: usize,
    /// How distance is measured.
    pub metric: Metric,
    /// What a vector is made of.
    pub element: Element,
    /// The kind of key.
    pub key_kind: KeyKind,
    /// The k of the k-NN graph.
    pub neighbors: usize,
    /// The size of the candidate list in the search that finds a new item's neighbours.
    pub insert_effort: usize,
    /// How far an insertion spreads through the lists that it enters.
    pub propagation_depth: usize,
}

impl Schema {
    /// The most dimensions that a vector may have.
    pub const MAX_DIMENSIONS: usize = 65_536;
    /// The most members that a set may have. Opaque bytes may be four times as many.
    pub const MAX_SET_MEMBERS: usize = vector::MAX_BYTES / 4;
    /// The longest text key, in bytes.
    pub const MAX_KEY_BYTES: usize = 4096;
    /// The longest payload, in bytes.
    pub const MAX_PAYLOAD_BYTES: usize = 16 << 20;

    pub(crate) const ADAPTIVE_EFFORT: usize = 56;

    const MAX_NEIGHBORS: usize = 500;
    const MAX_INSERT_EFFORT: usize = 100_000;
    const MAX_PROPAGATION_DEPTH: usize = 100;
    const MAX_METRIC_NAME_BYTES: usize = 255;

    /// A schema of `f32` vectors with integer keys and 40 neighbours an item.
    pub fn new(dimensions: usize, metric: Metric) -> Self {
        Self {
            dimensions,
            metric,
            element: Element::F32,
            key_kind: KeyKind::Integer,
            neighbors: 40,
            insert_effort: Self::ADAPTIVE_EFFORT,
            propagation_depth: 2,
        }
    }

    /// Sets what a vector is made of.
    #[must_use]
    pub fn element(self, element: Element) -> Self {
        Self { element, ..self }
    }

    /// Sets the kind of key.
    #[must_use]
    pub fn key_kind(self, key_kind: KeyKind) -> Self {
        Self { key_kind, ..self }
    }

    /// Sets how many neighbours each item keeps, from 1 to 500.
    #[must_use]
    pub fn neighbors(self, neighbors: usize) -> Self {
        Self { neighbors, ..self }
    }

    /// Sets the effort of an insertion, from 1 to 100,000. More gives a truer graph on hard data,
    /// and slower inserts. An effort below the number of neighbours acts as that number.
    ///
    /// The default, 56, is where an insertion begins: it spends more where the data is hard. Any other is fixed.
    #[must_use]
    pub fn insert_effort(self, insert_effort: usize) -> Self {
        Self { insert_effort, ..self }
    }

    /// Sets the depth of neighbourhood propagation, up to 100. At 0 the algorithm is plain OLGraph.
    #[must_use]
    pub fn propagation_depth(self, propagation_depth: usize) -> Self {
        Self { propagation_depth, ..self }
    }

    /// Leaves out the settings that only trade speed for recall, whose defaults may change.
    pub(crate) fn require_like(&self, wanted: &Self) -> Result<()> {
        let facts = |Self { dimensions, metric, element, key_kind, neighbors, .. }: &Self| {
            format!("{dimensions} x {element}, metric {metric}, {key_kind} keys and {neighbors} neighbors")
        };
        let (insert_effort, propagation_depth) = (self.insert_effort, self.propagation_depth);
        match *self == (Self { insert_effort, propagation_depth, ..wanted.clone() }) {
            true => Ok(()),
            false => Err(Error::InvalidSettings(format!(
                "expected a database of {}, found one of {}",
                facts(wanted),
                facts(self)
            ))),
        }
    }

    /// Checks the settings, as creating a database does.
    pub fn validate(&self) -> Result<()> {
        let Self { dimensions, metric, element, .. } = self;
        let refuse = |message| Err(Error::InvalidSettings(message));
        let within = |name, value: usize, low, high| match (low..=high).contains(&value) {
            true => Ok(()),
            false => refuse(format!("{name} must be from {low} to {high}, found {value}")),
        };
        if !metric.suits(*element) {
            return refuse(format!("the metric {metric} makes no sense on the element type {element}"));
        }
        match element {
            Element::Set | Element::Bytes if *dimensions != 0 => {
                return refuse(format!(
                    "dimensions must be 0 for the element type {element}, found {dimensions}"
                ));
            }
            Element::Set | Element::Bytes => {}
            Element::Bits if !dimensions.is_multiple_of(8) => {
                return refuse(format!("bits come in whole bytes, and {dimensions} is no multiple of 8"));
            }
            _ => within("dimensions", *dimensions, 1, Self::MAX_DIMENSIONS)?,
        }
        if let Metric::Custom(name) = metric {
            within("the length of a metric's name", name.len(), 1, Self::MAX_METRIC_NAME_BYTES)?;
        }
        within("neighbors", self.neighbors, 1, Self::MAX_NEIGHBORS)?;
        within("the insert effort", self.insert_effort, 1, Self::MAX_INSERT_EFFORT)?;
        within("the propagation depth", self.propagation_depth, 0, Self::MAX_PROPAGATION_DEPTH)
    }

    /// Checks an item, as inserting it does. This finds a bad row before the first of many
    /// transactions has changed anything.
    pub fn validate_item<'v>(
        &self,
        key: &Key,
        vector: impl Into<Vector<'v>>,
        payload: Option<&[u8]>,
    ) -> Result<()> {
        self.check_key(key)?;
        self.encode(&vector.into())?;
        Self::check_payload(payload)
    }

    pub(crate) fn check_key(&self, key: &Key) -> Result<()> {
        let message = match key {
            Key::Text(text) if text.len() > Self::MAX_KEY_BYTES => {
                format!("the limit is {} bytes, found {}", Self::MAX_KEY_BYTES, text.len())
            }
            _ if key.kind() != self.key_kind => {
                format!("the database has {} keys, found {key:#}", self.key_kind)
            }
            _ => return Ok(()),
        };
        Err(Error::InvalidKey(message))
    }

    pub(crate) fn check_payload(payload: Option<&[u8]>) -> Result<()> {
        match payload.map(<[u8]>::len) {
            Some(length) if length > Self::MAX_PAYLOAD_BYTES => Err(Error::InvalidPayload(format!(
                "the limit is {} bytes, found {length}",
                Self::MAX_PAYLOAD_BYTES
            ))),
            _ => Ok(()),
        }
    }

    /// The checked, stored form of a vector.
    pub(crate) fn encode<'a>(&self, vector: &'a Vector<'_>) -> Result<Cow<'a, [u8]>> {
        vector::encode(vector, self.element, self.dimensions, &self.metric)
    }

    /// If such vectors can be compared in dense blocks.
    pub(crate) fn space(&self) -> Option<Space> {
        Space::new(self.element, &self.metric, self.dimensions, Simd::detect())
    }

    /// The size of a stored vector, unless that varies.
    pub(crate) fn vector_bytes(&self) -> Option<usize> {
        self.element.bytes(self.dimensions)
    }
}

impl FromStr for KeyKind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "integer" => Ok(Self::Integer),
            "text" => Ok(Self::Text),
            _ => {
                Err(Error::InvalidSettings(format!("expected the key kind integer or text, found {name:?}")))
            }
        }
    }
}
