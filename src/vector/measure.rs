//! The exact distance between two stored vectors, under a built-in or a custom metric.

use std::fmt;
use std::sync::Arc;

use super::kernels::Kernel;
use super::{Element, Metric, Simd, Vector, decode};
use crate::{Error, Result};

type Function = dyn Fn(&Vector<'_>, &Vector<'_>) -> f32 + Send + Sync;

/// An application's distance function, and the name that a database knows it by.
#[derive(Clone)]
pub(crate) struct CustomMetric {
    pub name: String,
    pub function: Arc<Function>,
}

impl fmt::Debug for CustomMetric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}

#[derive(Clone)]
pub(crate) enum Measure {
    Kernel(Kernel),
    Custom(CustomMetric, Element),
    /// A custom metric that was not supplied. Everything that needs no distance still works.
    Absent(String),
}

impl Measure {
    pub fn new(element: Element, metric: &Metric, supplied: Option<&CustomMetric>) -> Result<Self> {
        match (metric, supplied) {
            (Metric::Custom(name), None) => Ok(Self::Absent(name.clone())),
            (Metric::Custom(name), Some(custom)) if *name == custom.name => {
                Ok(Self::Custom(custom.clone(), element))
            }
            (_, Some(custom)) => Err(Error::CustomMetric(format!(
                "the database's metric is {:?}, but {:?} was supplied",
                metric.to_string(),
                custom.name
            ))),
            (_, None) => Kernel::new(element, metric, Simd::detect())
                .map(Self::Kernel)
                .ok_or_else(|| Error::InvalidSettings(format!("there is no {metric} for {element}"))),
        }
    }

    /// Fails if no distance can be computed.
    pub fn require(&self) -> Result<()> {
        match self {
            Self::Absent(name) => Err(Error::CustomMetric(format!(
                "this needs the function {name:?}, which was not supplied at open"
            ))),
            _ => Ok(()),
        }
    }

    /// Always finite, and never negative zero.
    #[inline]
    pub fn distance(&self, a: &[u8], b: &[u8]) -> Result<f32> {
        match self {
            Self::Kernel(kernel) => Ok(kernel.distance(a, b)),
            Self::Custom(custom, element) => {
                match (custom.function)(&decode(a, *element), &decode(b, *element)) {
                    distance if distance.is_finite() => Ok(distance + 0.0),
                    distance => Err(Error::CustomMetric(format!("{:?} returned {distance}", custom.name))),
                }
            }
            Self::Absent(_) => {
                self.require()?;
                Ok(f32::MAX)
            }
        }
    }
}
