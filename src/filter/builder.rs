//! Filters as an application holds them.

use std::ops::Not;
use std::str::FromStr;
use std::sync::Arc;

use super::condition::{Condition, check_field};
use super::parse::{MAX_DEPTH, parse};
use super::value::{Span, ValueKey};
use crate::{Error, Result};

/// The most conditions on fields in one filter. The values of one `$in` count as one.
const MAX_CONDITIONS: usize = 10_000;

/// The most values in one filter.
const MAX_VALUES: usize = 1 << 20;

/// A condition on the fields of payloads that are JSON objects. Any other payload, or none, has no fields.
///
/// Dots in a field's name lead into nested objects, and through lists of them; a key that itself holds a dot
/// matches too. A condition on a list passes when it passes for any member. An index on a field changes the speed
/// and never the result. The default passes everything.
///
/// ```
/// use knndb::Filter;
///
/// let built = Filter::field("price").lt(20).and(Filter::field("tags").eq("red"));
/// assert_eq!(built, Filter::parse(r#"{"price": {"$lt": 20}, "tags": "red"}"#)?);
/// # Ok::<(), knndb::Error>(())
/// ```
///
/// A filter that is built wrongly, or past a limit, makes each call that is given it fail with
/// [`Error::InvalidFilter`].
#[derive(Clone, Debug, PartialEq)]
pub struct Filter(Result<(Arc<Condition>, Size), String>);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Size {
    depth: usize,
    conditions: usize,
    values: usize,
}

impl Size {
    fn of(condition: &Condition) -> Self {
        match condition {
            Condition::Holds { spans, .. } => Self { depth: 0, conditions: 1, values: spans.len() },
            Condition::Not(inner) => Self::of(inner),
            Condition::All(parts) | Condition::Any(parts) => {
                let parts = parts.iter().map(Self::of).fold(Self::default(), Self::beside);
                Self { depth: parts.depth + 1, ..parts }
            }
        }
    }

    fn beside(self, other: Self) -> Self {
        Self {
            depth: self.depth.max(other.depth),
            conditions: self.conditions + other.conditions,
            values: self.values + other.values,
        }
    }
}

impl Filter {
    /// Reads a filter in the JSON form of MongoDB, such as `{"price": {"$gte": 5, "$lt": 20}, "tags": "red"}`.
    ///
    /// The operators are `$eq`, `$ne`, `$gt`, `$gte`, `$lt`, `$lte`, `$in`, `$nin` and `$exists` on a field, and
    /// `$and`, `$or` and `$not` between filters. The text may have 4 MiB, with 10,000 conditions up to 64 deep.
    pub fn parse(json: &str) -> Result<Self> {
        let filter = Self::new(parse(json).map_err(Error::InvalidFilter)?);
        filter.condition()?;
        Ok(filter)
    }

    /// Begins a condition on one field.
    pub fn field(name: impl Into<String>) -> Field {
        Field(name.into())
    }

    /// Passes what both do.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        self.join(other, true)
    }

    /// Passes what either does.
    #[must_use]
    pub fn or(self, other: Self) -> Self {
        self.join(other, false)
    }

    fn new(condition: Condition) -> Self {
        let size = Size::of(&condition);
        Self::sized(condition, size)
    }

    fn sized(condition: Condition, size: Size) -> Self {
        Self(match size {
            _ if size.depth > MAX_DEPTH => Err(format!("conditions may lie {MAX_DEPTH} deep")),
            _ if size.conditions > MAX_CONDITIONS => Err(format!("it may have {MAX_CONDITIONS} conditions")),
            _ if size.values > MAX_VALUES => Err(format!("it may have {MAX_VALUES} values")),
            _ => Ok((Arc::new(condition), size)),
        })
    }

    fn join(self, other: Self, needs_all: bool) -> Self {
        let parts = match (self.0, other.0) {
            (Ok(first), Ok(second)) => [first, second],
            (Err(flaw), _) | (_, Err(flaw)) => return Self(Err(flaw)),
        };
        // Measuring the whole again would make a long chain take quadratic time.
        let within = |(part, size): &(Arc<Condition>, Size)| {
            let is_merged =
                matches!((&**part, needs_all), (Condition::All(_), true) | (Condition::Any(_), false));
            Size { depth: size.depth + usize::from(!is_merged), ..*size }
        };
        let size = within(&parts[0]).beside(within(&parts[1]));
        match Condition::joined(parts.map(|(part, _)| Arc::unwrap_or_clone(part)), needs_all) {
            joined if size.conditions <= 2 => Self::new(joined),
            joined => Self::sized(joined, size),
        }
    }

    pub(crate) fn condition(&self) -> Result<&Arc<Condition>> {
        self.0.as_ref().map(|(condition, _)| condition).map_err(|flaw| Error::InvalidFilter(flaw.clone()))
    }
}

impl Default for Filter {
    fn default() -> Self {
        Self::new(Condition::All(Vec::new()))
    }
}

/// Passes what the filter does not.
impl Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0.map(|(condition, size)| (Arc::new(Arc::unwrap_or_clone(condition).negated()), size)))
    }
}

impl FromStr for Filter {
    type Err = Error;

    fn from_str(json: &str) -> Result<Self> {
        Self::parse(json)
    }
}

/// A field, which one of these calls makes a [`Filter`] of.
///
/// Numbers compare by value, and text by its UTF-8 bytes. Text never equals a number.
#[derive(Clone, Debug)]
#[must_use]
pub struct Field(String);

impl Field {
    /// The field equals `value`.
    pub fn eq(self, value: impl Into<Scalar>) -> Filter {
        self.one_of([value])
    }

    /// The field does not equal `value`, or is absent.
    pub fn ne(self, value: impl Into<Scalar>) -> Filter {
        !self.eq(value)
    }

    /// The field equals one of `values`.
    pub fn one_of(self, values: impl IntoIterator<Item = impl Into<Scalar>>) -> Filter {
        self.within(
            values.into_iter().take(MAX_VALUES + 1).map(|value| value.into().key().map(Span::only)).collect(),
        )
    }

    /// The field is a number or text that is less than `bound`.
    pub fn lt(self, bound: impl Into<Scalar>) -> Filter {
        self.compared(bound.into(), |bound| Span::below(bound, false))
    }

    /// The field is a number or text that is at most `bound`.
    pub fn lte(self, bound: impl Into<Scalar>) -> Filter {
        self.compared(bound.into(), |bound| Span::below(bound, true))
    }

    /// The field is a number or text that is greater than `bound`.
    pub fn gt(self, bound: impl Into<Scalar>) -> Filter {
        self.compared(bound.into(), |bound| Span::above(bound, false))
    }

    /// The field is a number or text that is at least `bound`.
    pub fn gte(self, bound: impl Into<Scalar>) -> Filter {
        self.compared(bound.into(), |bound| Span::above(bound, true))
    }

    /// The field is there, even as null.
    pub fn exists(self) -> Filter {
        self.within(Ok(vec![Span::present()]))
    }

    fn compared(self, bound: Scalar, span: impl FnOnce(ValueKey) -> Span) -> Filter {
        self.within(bound.key().and_then(|key| match key.is_ordered() {
            true => Ok(vec![span(key)]),
            false => Err(format!("a bound must be a number or text, found {bound:?}")),
        }))
    }

    fn within(self, spans: Result<Vec<Span>, String>) -> Filter {
        match check_field(&self.0).and(spans) {
            Ok(spans) if spans.len() > MAX_VALUES => Filter(Err(format!("it may have {MAX_VALUES} values"))),
            Ok(spans) => Filter::new(Condition::holds(&self.0, spans)),
            Err(flaw) => Filter(Err(flaw)),
        }
    }
}

/// What a [`Field`] is compared with. Numbers, text and booleans convert into one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Scalar {
    /// JSON's `null`.
    Null,
    /// `true` or `false`.
    Bool(bool),
    /// Exact within 64 bits, signed or not.
    Integer(i128),
    /// Not NaN.
    Float(f64),
    /// Any text.
    Text(String),
}

impl Scalar {
    fn key(&self) -> Result<ValueKey, String> {
        Ok(match self {
            Self::Null => ValueKey::null(),
            Self::Bool(value) => ValueKey::boolean(*value),
            Self::Integer(value) => ValueKey::integer(*value),
            Self::Float(value) if value.is_nan() => return Err("nothing compares with NaN".into()),
            Self::Float(value) => ValueKey::float(*value),
            Self::Text(text) => ValueKey::text(text.as_bytes()),
        })
    }
}

macro_rules! conversions {
    ($($source:ty),* => $convert:expr) => {$(
        impl From<$source> for Scalar {
            fn from(value: $source) -> Self {
                $convert(value)
            }
        }
    )*};
}

conversions!(bool => Self::Bool);
conversions!(i8, i16, i32, i64, isize, u8, u16, u32, u64, usize => |value| Self::Integer(value as i128));
conversions!(f64 => Self::Float);
// As it is written in JSON, which is not the `f64` that is equal to it.
conversions!(f32 => |value: f32| Self::Float(value.to_string().parse().unwrap_or(f64::NAN)));
conversions!(&str, &String => |text| Self::Text(String::from(text)));
conversions!(String => Self::Text);
