//! What the names of columns tell.

/// Best first.
pub const KEY_NAMES: [&str; 2] = ["key", "id"];
pub const VECTOR_NAMES: [&str; 4] = ["vector", "embedding", "vectors", "embeddings"];
/// Coordinates that have an order of their own.
const AXES: [&[&str]; 2] = [&["x", "y", "z", "w"], &["r", "g", "b"]];
/// How the names of ids end, and those of other numbers that measure nothing of an item.
const ID_WORDS: [&str; 9] = ["id", "idx", "index", "key", "pk", "uid", "uuid", "rowid", "row"];
const TALLY_WORDS: [&str; 12] = [
    "count",
    "counts",
    "cnt",
    "freq",
    "frequency",
    "rank",
    "label",
    "class",
    "target",
    "cluster",
    "year",
    "timestamp",
];

fn is_one_of(name: &str, known: &[&str]) -> bool {
    known.iter().any(|known| name.eq_ignore_ascii_case(known))
}

pub fn is_key_name(name: &str) -> bool {
    is_one_of(name, &KEY_NAMES)
}

/// The name of a whole list of keys.
pub fn is_keys_name(name: &str) -> bool {
    is_key_name(name.strip_suffix(['s', 'S']).unwrap_or(name))
}

pub fn is_vector_name(name: &str) -> bool {
    is_one_of(name, &VECTOR_NAMES)
}

/// The `id` of `user_id`, `user id` and `userID`.
fn last_word(name: &str) -> &str {
    let word = name.rsplit(|c: char| !c.is_alphanumeric()).next().unwrap_or(name);
    let hump = |pair: &[u8]| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase();
    word.as_bytes().windows(2).rposition(hump).map_or(word, |at| &word[at + 1..])
}

pub fn ends_like_id(name: &str) -> bool {
    is_one_of(last_word(name), &ID_WORDS)
}

pub fn ends_like_tally(name: &str) -> bool {
    is_one_of(last_word(name), &TALLY_WORDS)
}

/// The stem and the number of a name such as `d12`, `emb[12]` or `12`.
pub fn numbered(name: &str) -> Option<(&str, u64)> {
    let name = name.strip_suffix(']').unwrap_or(name);
    let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
    Some((stem, name[stem.len()..].parse().ok()?))
}

/// Each name's place in its natural order, if all are axes, or all are numbered from one stem.
pub fn ranks(names: &[&str]) -> Option<Vec<u64>> {
    for axes in AXES {
        let rank = |name: &&str| Some(axes.iter().position(|axis| name.eq_ignore_ascii_case(axis))? as u64);
        if let Some(ranks) = names.iter().map(rank).collect() {
            return Some(ranks);
        }
    }
    let (stem, _) = numbered(names.first()?)?;
    let rank = |name: &&str| numbered(name).filter(|(other, _)| *other == stem).map(|(_, number)| number);
    names.iter().map(rank).collect()
}

/// Whether these read as the dimensions of a vector, and not as keys such as `doc1`, `doc2` or `0`, `1`.
pub fn are_dimensions(names: &[&str]) -> bool {
    const STEMS: [&str; 12] =
        ["d", "dim", "x", "v", "f", "e", "emb", "embedding", "feature", "feat", "pc", "col"];
    let fits = |(stem, _): (&str, u64)| is_one_of(stem.trim_end_matches(['_', '[', ' ']), &STEMS);
    names.len() > 1 && ranks(names).is_some() && numbered(names[0]).is_none_or(fits)
}
