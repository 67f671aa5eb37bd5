//! Lists of numbers as programs print them into a cell.

/// What is between the brackets of `[1, 2]`, `(1, 2)`, `[1 2]`, `{1,2}`, `[[1, 2]]` or
/// `array([1, 2], dtype=float32)`.
pub fn bracketed(text: &str) -> Option<&str> {
    let body = between_brackets(called_list(text).unwrap_or(text))?;
    // A model that is given a batch of one answers with a list of one list.
    let inner = body.trim();
    match between_brackets(called_list(inner).unwrap_or(inner)) {
        Some(only) if !only.contains(['[', '{']) => Some(only),
        _ => Some(body),
    }
}

fn between_brackets(text: &str) -> Option<&str> {
    let mut brackets = [('[', ']'), ('(', ')'), ('{', '}')].into_iter();
    brackets.find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close))
}

/// The list in `array([...], dtype=float32)` or `tensor([...])`.
fn called_list(text: &str) -> Option<&str> {
    let mut calls = ["array(", "np.array(", "tensor(", "DenseVector("].into_iter();
    let arguments = calls.find_map(|call| text.strip_prefix(call))?.strip_suffix(')')?;
    Some(&arguments[..=arguments.rfind(']')?])
}

/// The members of a list's body, each without the wrapping of `np.float32(0.5)` or `'0.5'`.
pub fn members(body: &str) -> impl Iterator<Item = &str> {
    let body = body.trim();
    let mark = [',', ';', '|'].into_iter().find(|&mark| body.contains(mark));
    let marked = mark.map(|mark| body.split_terminator(mark).map(str::trim));
    let spaced = if mark.is_none() { Some(body.split_ascii_whitespace()) } else { None };
    marked.into_iter().flatten().chain(spaced.into_iter().flatten()).map(unwrapped)
}

fn unwrapped(member: &str) -> &str {
    let inner = match member.as_bytes() {
        [b'"', .., b'"'] | [b'\'', .., b'\''] => member.get(1..member.len() - 1),
        [b'n', b'p', b'.', .., b')'] | [b't', b'e', b'n', b's', b'o', b'r', .., b')'] => {
            member[..member.len() - 1].split_once('(').map(|(_, number)| number)
        }
        _ => None,
    };
    inner.unwrap_or(member)
}
