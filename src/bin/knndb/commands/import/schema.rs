//! The flags that set a new database's schema, and must agree with an existing one's.

use std::fmt::Display;

use knndb::{Element, KeyKind, Metric, Schema, Vector};

use crate::failure::{Failure, Outcome};
use crate::formats::Reading;

#[derive(clap::Args)]
#[command(next_help_heading = "A new database (fixed once it exists)")]
pub struct SchemaArgs {
    /// l2, cosine, ip, l1, chi2, jaccard or hamming [default: l2]
    #[arg(long, value_name = "M")]
    metric: Option<Metric>,
    /// f32, f16, u8, i8, bits or set [default: from the file]
    #[arg(long, value_name = "E")]
    element: Option<Element>,
    /// integer or text [default: from the file]
    #[arg(long, value_name = "KIND")]
    pub key_kind: Option<KeyKind>,
    /// Neighbours kept for each item [default: 40]
    #[arg(long, value_name = "K")]
    neighbors: Option<usize>,
    /// Candidates kept by the search that links each new item; more gives a truer graph, slower [default: 56]
    #[arg(long, value_name = "N")]
    insert_effort: Option<usize>,
    /// How far a new item is introduced to its neighbours' neighbours; 0 turns that off [default: 2]
    #[arg(long, value_name = "N")]
    propagation_depth: Option<usize>,
}

impl SchemaArgs {
    pub fn agree_with(&self, stored: &Schema) -> Outcome {
        fn agree<T: PartialEq + Display>(flag: &str, given: &Option<T>, stored: &T) -> Outcome {
            match given {
                Some(given) if given != stored => Err(Failure::Usage(format!(
                    "--{flag} {given} contradicts the database, which has {stored}; drop the flag, or import \
                     into a new database"
                ))),
                _ => Ok(()),
            }
        }
        agree("metric", &self.metric, &stored.metric)?;
        agree("element", &self.element, &stored.element)?;
        agree("key-kind", &self.key_kind, &stored.key_kind)?;
        agree("neighbors", &self.neighbors, &stored.neighbors)?;
        agree("insert-effort", &self.insert_effort, &stored.insert_effort)?;
        agree("propagation-depth", &self.propagation_depth, &stored.propagation_depth)
    }

    pub fn reading(&self, stored: Option<&Schema>) -> Reading {
        match (stored.map(|schema| schema.element).or(self.element), &self.metric) {
            (Some(element), _) => Reading::As(element),
            (None, Some(Metric::Hamming)) => Reading::As(Element::Bits),
            (None, Some(Metric::Jaccard)) => Reading::SetOrBits,
            (None, _) => Reading::AsStored,
        }
    }

    /// The schema for vectors like `first`.
    pub fn schema(&self, element: Element, first: &Vector) -> Schema {
        let length = first.to_f32().map_or(0, |numbers| numbers.len());
        let (dimensions, usual_metric) = match element {
            Element::Set => (0, Metric::Jaccard),
            Element::Bits => (8 * length, Metric::Hamming),
            Element::Bytes => (0, Metric::L2),
            _ => (length, Metric::L2),
        };
        let mut schema =
            Schema::new(dimensions, self.metric.clone().unwrap_or(usual_metric)).element(element);
        if let Some(kind) = self.key_kind {
            schema = schema.key_kind(kind);
        }
        if let Some(neighbors) = self.neighbors {
            schema = schema.neighbors(neighbors);
        }
        if let Some(effort) = self.insert_effort {
            schema = schema.insert_effort(effort);
        }
        if let Some(depth) = self.propagation_depth {
            schema = schema.propagation_depth(depth);
        }
        schema
    }
}

pub fn describe(schema: &Schema) -> String {
    let vectors = match schema.element {
        Element::Set => "sets".into(),
        Element::Bits => format!("{} bits", schema.dimensions),
        element => format!("{} x {element}", schema.dimensions),
    };
    format!("{vectors}, metric {}, {} keys, {} neighbors", schema.metric, schema.key_kind, schema.neighbors)
}
