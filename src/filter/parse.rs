//! Filters as JSON.

use super::condition::{Condition, check_field};
use super::json::{Json, Members, nests_deeper};
use super::value::{Span, ValueKey};

/// The longest filter, in bytes.
const MAX_BYTES: usize = 4 << 20;

/// How deep conditions may lie within each other.
pub(super) const MAX_DEPTH: usize = 64;

/// The error says what is wrong.
type Parsed<T = Condition> = Result<T, String>;

pub(super) fn parse(text: &str) -> Parsed {
    if text.len() > MAX_BYTES {
        return Err(format!("the limit is {MAX_BYTES} bytes, found {}", text.len()));
    }
    // A level is an object and a list, and the last also has an operator's.
    if nests_deeper(text.as_bytes(), 2 * MAX_DEPTH + 1) {
        return Err(format!("conditions may lie {MAX_DEPTH} deep"));
    }
    filter(text, "a filter")
}

fn read(text: &str) -> Parsed<Json<'_>> {
    Json::read(text).map_err(|error| format!("it is not JSON: {error}"))
}

fn expected(what: &str, takes: &str, text: &str) -> String {
    let shown: String = text.trim().chars().take(40).collect();
    format!(
        "{what} must be {takes}, found {shown}{}",
        if shown.len() < text.trim().len() { "..." } else { "" }
    )
}

fn filter(text: &str, what: &str) -> Parsed {
    let Json::Object(members) = read(text)? else { return Err(expected(what, "an object", text)) };
    each_of(&members, |name, operand| match name {
        "$and" | "$or" => {
            let Json::List(parts) = read(operand)? else {
                return Err(expected(&operand_of(name), "a list of filters", operand));
            };
            let what = format!("each member of {name}");
            let parts = parts.into_iter().map(|part| filter(part, &what)).collect::<Parsed<Vec<_>>>()?;
            Ok(Condition::joined(parts, name == "$and"))
        }
        "$not" => Ok(filter(operand, &operand_of(name))?.negated()),
        _ if name.starts_with('$') => {
            Err(format!("{name:.40} is no operator between filters; there are $and, $or and $not"))
        }
        _ => field(name, operand),
    })
}

fn each_of(members: &Members<'_>, part: impl Fn(&str, &str) -> Parsed) -> Parsed {
    let name = |key| std::str::from_utf8(key).map_err(|_| "a name holds half of a surrogate pair".to_owned());
    let parts = members.iter().map(|(key, operand)| part(name(key)?, operand)).collect::<Parsed<Vec<_>>>()?;
    Ok(Condition::joined(parts, true))
}

fn operand_of(operator: &str) -> String {
    format!("the operand of {operator}")
}

fn field(field: &str, text: &str) -> Parsed {
    check_field(field)?;
    match read(text)? {
        Json::Scalar(value) => Ok(Condition::holds(field, vec![Span::only(value)])),
        Json::Object(members) if !members.is_empty() => {
            each_of(&members, |operator, operand| comparison(field, operator, operand))
        }
        _ => Err(expected(
            &format!("the condition on {field:?}"),
            "a value, or operators such as {\"$in\": [1, 2]}",
            text,
        )),
    }
}

fn comparison(field: &str, operator: &str, operand: &str) -> Parsed {
    let wrong = |takes| expected(&operand_of(operator), takes, operand);
    let value = |text, takes| match read(text)? {
        Json::Scalar(value) => Ok(value),
        _ => Err(wrong(takes)),
    };
    let bound = || {
        value(operand, "a number or text")
            .and_then(|bound| if bound.is_ordered() { Ok(bound) } else { Err(wrong("a number or text")) })
    };
    let (spans, is_negated) = match operator {
        "$eq" | "$ne" => {
            (vec![Span::only(value(operand, "text, a number, a boolean or null")?)], operator == "$ne")
        }
        "$gt" | "$gte" => (vec![Span::above(bound()?, operator == "$gte")], false),
        "$lt" | "$lte" => (vec![Span::below(bound()?, operator == "$lte")], false),
        "$in" | "$nin" => {
            let takes = "a list of texts, numbers, booleans or nulls";
            let Json::List(members) = read(operand)? else { return Err(wrong(takes)) };
            (
                members
                    .into_iter()
                    .map(|member| value(member, takes).map(Span::only))
                    .collect::<Parsed<_>>()?,
                operator == "$nin",
            )
        }
        "$exists" => match value(operand, "true or false")? {
            found if [true, false].map(ValueKey::boolean).contains(&found) => {
                (vec![Span::present()], operand == "false")
            }
            _ => return Err(wrong("true or false")),
        },
        _ if operator.starts_with('$') => {
            return Err(format!(
                "{operator:.40} is no operator on a field; there are $eq, $ne, $gt, $gte, $lt, $lte, $in, $nin and $exists"
            ));
        }
        _ => {
            return Err(format!(
                "{operator:.40} is no operator; to look into an object, name the field \"{field}.{operator:.40}\""
            ));
        }
    };
    let holds = Condition::holds(field, spans);
    Ok(if is_negated { holds.negated() } else { holds })
}
