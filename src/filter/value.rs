//! Values as byte strings that sort as the values do. Every condition is a set of spans of those, whether it is
//! tested on a payload or looked up in an index.
//!
//! A key is a tag, and then for a number 10 bytes, and for text each byte plus one and a zero. So no key begins
//! another, and a key followed by 0xFF sorts after all that begin with it.

use smallvec::{SmallVec, smallvec};

const ABSENT: u8 = 0;
/// An object, or a list without members.
const OTHER: u8 = 1;
const NULL: u8 = 2;
const FALSE: u8 = 3;
const TRUE: u8 = 4;
const NUMBER: u8 = 5;
const TEXT: u8 = 6;

const NUMBER_BYTES: usize = 10;

/// An index keeps this much of a text, and a mark that there is more.
const INDEXED_TEXT_BYTES: usize = 256;
const CUT: [u8; 2] = [0xFE, 0];

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ValueKey(pub SmallVec<[u8; 24]>);

impl ValueKey {
    pub fn absent() -> Self {
        Self(smallvec![ABSENT])
    }

    pub fn other() -> Self {
        Self(smallvec![OTHER])
    }

    pub fn null() -> Self {
        Self(smallvec![NULL])
    }

    pub fn boolean(value: bool) -> Self {
        Self(smallvec![if value { TRUE } else { FALSE }])
    }

    /// Beyond 64 bits, signed or not, it is rounded as a float is.
    pub fn integer(value: i128) -> Self {
        let nearest = value as f64;
        let is_exact = (i128::from(i64::MIN)..=i128::from(u64::MAX)).contains(&value);
        Self::number(nearest, if is_exact { (value - nearest as i128) as i16 } else { 0 })
    }

    /// It must not be NaN.
    pub fn float(value: f64) -> Self {
        Self::number(value, 0)
    }

    /// The nearest float, and then how far an integer lies from that.
    fn number(nearest: f64, rest: i16) -> Self {
        // Adding zero makes -0 the same as 0.
        let bits = (nearest + 0.0).to_bits();
        let ordered = if bits >> 63 == 1 { !bits } else { bits | 1 << 63 };
        let mut key = smallvec![NUMBER];
        key.extend(ordered.to_be_bytes().into_iter().chain((rest.cast_unsigned() ^ 1 << 15).to_be_bytes()));
        Self(key)
    }

    /// `bytes` is UTF-8, perhaps with lone surrogates, so none is above 0xF4.
    pub fn text(bytes: &[u8]) -> Self {
        Self([TEXT].into_iter().chain(bytes.iter().map(|byte| byte.saturating_add(1))).chain([0]).collect())
    }

    /// Whether `<` and its kin apply to it.
    pub fn is_ordered(&self) -> bool {
        matches!(self.0[0], NUMBER | TEXT)
    }

    /// As an index keeps it. `None` if that is as it is.
    fn cut(&self) -> Option<Self> {
        let goes_on = self.0[0] == TEXT
            && *self.0.get(1 + INDEXED_TEXT_BYTES)? != 0
            && !self.0[..=INDEXED_TEXT_BYTES].contains(&0);
        goes_on.then(|| Self(self.0[..=INDEXED_TEXT_BYTES].iter().chain(&CUT).copied().collect()))
    }

    pub fn for_index(self) -> Self {
        self.cut().unwrap_or(self)
    }

    fn just_after(&self) -> Self {
        Self(self.0.iter().copied().chain([0xFF]).collect())
    }
}

/// Splits off the key that `bytes` begins with.
pub(crate) fn split_value_key(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let length = match *bytes.first()? {
        ABSENT..=TRUE => 1,
        NUMBER => 1 + NUMBER_BYTES,
        TEXT => bytes.iter().position(|&byte| byte == 0)? + 1,
        _ => return None,
    };
    bytes.split_at_checked(length)
}

/// The keys from `start` up to `end`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub start: ValueKey,
    pub end: ValueKey,
}

impl Span {
    pub fn only(value: ValueKey) -> Self {
        Self { end: value.just_after(), start: value }
    }

    /// Every value of a field that is there.
    pub fn present() -> Self {
        Self { start: ValueKey::other(), end: ValueKey(smallvec![TEXT + 1]) }
    }

    /// The values of the same type that are greater.
    pub fn above(value: ValueKey, or_equal: bool) -> Self {
        let end = ValueKey(smallvec![value.0[0] + 1]);
        Self { start: if or_equal { value } else { value.just_after() }, end }
    }

    /// The values of the same type that are less.
    pub fn below(value: ValueKey, or_equal: bool) -> Self {
        let start = ValueKey(smallvec![value.0[0]]);
        Self { start, end: if or_equal { value.just_after() } else { value } }
    }

    /// Of the keys in an index, those whose values surely lie in this span, and those whose values may. The two
    /// differ where a bound is a long text.
    pub fn in_index(&self) -> (Self, Self) {
        let (mut surely, mut perhaps) = (self.clone(), self.clone());
        if let Some(cut) = self.start.cut() {
            (surely.start, perhaps.start) = (cut.just_after(), cut);
        }
        if let Some(cut) = self.end.cut() {
            (perhaps.end, surely.end) = (cut.just_after(), cut);
        }
        (surely, perhaps)
    }

    /// `spans` must be in order and apart.
    pub fn any_holds(spans: &[Self], key: &[u8]) -> bool {
        spans
            .get(spans.partition_point(|span| span.end.0[..] <= *key))
            .is_some_and(|span| span.start.0[..] <= *key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_sort_as_their_values_do_and_integers_are_exact() {
        let (integer, float, text) =
            (ValueKey::integer, ValueKey::float, |text: &str| ValueKey::text(text.as_bytes()));
        let ascending = [
            float(f64::NEG_INFINITY),
            integer(i64::MIN.into()),
            integer(i128::from(i64::MIN) + 1),
            float(-0.5),
            integer(0),
            float(1e-300),
            integer(1 << 53),
            integer((1 << 53) + 1),
            integer((1 << 63) - 1),
            integer(1 << 63),
            integer((1 << 63) + 1),
            integer(u64::MAX.into()),
            float(2f64.powi(64)),
            text(""),
            text("\0"),
            text("a"),
            text("a\0"),
            text("ab"),
            text("é"),
        ];
        assert!(ascending.is_sorted_by(|a, b| a.just_after() < *b));
        assert_eq!(
            [integer(1), integer(0), integer(1 << 63)],
            [float(1.0), float(-0.0), float(2f64.powi(63))]
        );
        for key in ascending {
            assert_eq!(split_value_key(&[&key.0[..], b"rest"].concat()), Some((&key.0[..], &b"rest"[..])));
        }
    }
}
