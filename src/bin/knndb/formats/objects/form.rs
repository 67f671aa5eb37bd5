//! Where the rows are in a JSON object that fills a file.

use super::outline::{Node, Value};
use crate::formats::base::{Entries, Hints, excerpt, excerpts};
use crate::formats::columns::names::{are_dimensions, is_key_name, is_keys_name, is_vector_name};

/// With more lists of numbers than this, an object is not one row, though a list be named `vector`.
const LISTS_OF_A_ROW: usize = 8;

pub enum Form<'a> {
    /// The object is one row.
    Row,
    /// Each entry is a row, under its key.
    Entries,
    /// Each of these lists or objects is a column.
    Columns(Vec<&'a Node>),
    /// pandas' `split`: the names of the columns, the index, and a list for each row.
    Split { names: &'a Node, index: Option<&'a Node>, data: &'a Node },
    /// The rows are in this value, at this dotted path.
    Within(String, &'a Node),
}

/// The object at the top is one row if the columns that the user named are its own numbers.
pub fn of_top<'a>(object: &'a Node, hints: &Hints) -> Result<Form<'a>, String> {
    let first = hints.vector_columns.first().and_then(|choice| object.find(choice.split("..").next()?));
    let is_one_list = hints.vector_columns.len() == 1 && !hints.vector_columns[0].contains("..");
    let is_own =
        first.is_some_and(|first| first.value == Value::Number || (is_one_list && first.is_numbers()));
    if is_own && hints.entries.is_none() { Ok(Form::Row) } else { of(object, hints.entries) }
}

/// The first form that fits, in this order: pandas' `split`; nothing but lists; a row with a vector by name;
/// columns around a matrix; a row with any list of numbers; nothing but objects; rows further in.
pub fn of(object: &Node, entries: Option<Entries>) -> Result<Form<'_>, String> {
    let members = &object.members;
    match entries {
        Some(Entries::Fields) => return Ok(Form::Row),
        Some(Entries::Rows) => return Ok(Form::Entries),
        Some(Entries::Columns) => {
            let first = members.iter().find(|member| matches!(member.value, Value::List | Value::Object));
            return columns(object, first.ok_or("the JSON object has no list or object to be a column")?);
        }
        None => {}
    }
    let all = |value| members.len() > 1 && members.iter().all(|member| member.value == value);
    if object.unfinished {
        return Ok(if all(Value::List) || all(Value::Object) { Form::Entries } else { Form::Row });
    }
    if let (Some(names), Some(data)) = (object.member("columns"), object.member("data"))
        && names.value == Value::List
        && data.holds() == Some(Value::List)
    {
        return Ok(Form::Split {
            names,
            index: object.member("index").filter(|index| index.value == Value::List),
            data,
        });
    }
    if all(Value::List)
        && let Some(form) = of_lists(object)?
    {
        return Ok(form);
    }
    if members
        .iter()
        .any(|member| is_vector_name(&member.name) && (member.is_numbers() || member.value == Value::Text))
    {
        return Ok(Form::Row);
    }
    if let Some(matrix) = matrix(object) {
        let matrices =
            Vec::from_iter(members.iter().filter(|member| member.is_matrix()).map(|member| &*member.name));
        if matrices.len() > 1 && !is_vector_name(&matrix.name) {
            return Err(several(matrices));
        }
        return columns(object, matrix);
    }
    let mut tables = Vec::new();
    add_tables(object, "", &mut tables);
    if let Some(list) = members.iter().find(|member| member.is_numbers()) {
        // The list may be a row's vector, or the shape or the mean of the rows beside it.
        return match tables.iter().find(|(_, table)| table.length > 1 && !has_own_key(object)) {
            Some((path, _)) => Err(format!(
                "the JSON object could be one row with {} for its vector, or hold its rows in {}; give \
                 --entries fields or --array",
                excerpt(&list.name),
                excerpt(path)
            )),
            None => Ok(Form::Row),
        };
    }
    if let Some(form) = of_objects(object)? {
        return Ok(form);
    }
    match tables.len() {
        0 | 1 => Ok(tables.pop().map_or(Form::Row, |(path, table)| Form::Within(path, table))),
        _ => Err(several(tables.iter().map(|(path, _)| &**path))),
    }
}

fn has_own_key(object: &Node) -> bool {
    object.members.iter().any(|member| is_key_name(&member.name) && member.value != Value::List)
}

fn several<'a>(paths: impl IntoIterator<Item = &'a str>) -> String {
    format!("{} could all hold the rows; choose one with --array", excerpts(paths))
}

/// The members that are as long as `model`, and of its kind.
pub fn columns<'a>(object: &'a Node, model: &Node) -> Result<Form<'a>, String> {
    if object.unfinished {
        return Err("the JSON object has too many entries for each to be a column".into());
    }
    let fits = |member: &&Node| member.value == model.value && member.length == model.length;
    let is_keys = |member: &&Node| is_keys_name(&member.name) && member.value == model.value;
    if let Some(keys) = object.members.iter().filter(is_keys).find(|keys| !fits(keys)) {
        let (keys, found, model, expected) =
            (excerpt(&keys.name), keys.length, excerpt(&model.name), model.length);
        return Err(format!("{keys} has {found} values, and {model} has {expected}"));
    }
    Ok(Form::Columns(object.members.iter().filter(fits).collect()))
}

/// The list of lists that holds the vectors, unless it is a row's field beside that row's own vector.
fn matrix(object: &Node) -> Option<&Node> {
    let lists = || object.members.iter().filter(|member| member.value == Value::List);
    let named = lists()
        .find(|list| is_vector_name(&list.name) && (list.is_matrix() || list.holds() == Some(Value::Text)));
    let lines_up = |matrix: &&Node| lists().all(|list| !list.is_numbers() || list.length == matrix.length);
    let has_own_key = has_own_key(object);
    // A row's own vector may be a batch of one.
    let named = named.filter(|list| !(has_own_key && list.length == 1 && !list.name.ends_with('s')));
    named.or_else(|| lists().find(|list| list.is_matrix() && !has_own_key).filter(lines_up))
}

/// For an object of nothing but lists.
fn of_lists(object: &Node) -> Result<Option<Form<'_>>, String> {
    let members = &object.members;
    let even = members.iter().all(|member| member.length == members[0].length);
    if members.iter().any(|member| member.is_numbers() && is_vector_name(&member.name))
        && members.len() <= LISTS_OF_A_ROW
    {
        // "vector" is also a word, with a vector of its own.
        if even && members.len() > 2 && members.iter().all(|member| member.has_fractions) {
            let advice = "give --entries fields or --entries rows";
            return Err(format!("the JSON object could be one row, or a row for each entry; {advice}"));
        }
        return Ok(None);
    }
    if !members.iter().all(|member| member.is_numbers() || member.length == 0) {
        let is_flat =
            members.iter().all(|member| !matches!(member.holds(), Some(Value::List | Value::Object)));
        let numbers = members.iter().filter(|member| member.is_numbers()).count();
        let is_table = even && is_flat && numbers > 1;
        return if is_table { columns(object, &members[0]).map(Some) } else { Ok(None) };
    }
    // "id" is a word too, but its vector has fractions.
    let has_keys = members.iter().any(|member| is_keys_name(&member.name) && !member.has_fractions);
    if even && has_keys && members.iter().any(|member| member.has_fractions) {
        return columns(object, &members[0]).map(Some);
    }
    if even && (has_keys || are_dimensions(&object.names())) {
        return Err(rows_or_columns(object));
    }
    Ok(Some(Form::Entries))
}

/// For an object of objects that are alike: pandas' `columns`, which is its default, or its `index`.
fn of_objects(object: &Node) -> Result<Option<Form<'_>>, String> {
    let members = &object.members;
    let Some(first) = members.first().filter(|first| !first.members.is_empty()) else { return Ok(None) };
    let (outer, inner) = (object.names(), first.names());
    let alike = |member: &Node| {
        member.value == Value::Object && member.names().iter().any(|name| inner.contains(name))
    };
    if !members.iter().all(alike) {
        return Ok(None);
    }
    let counts = |names: &[&str]| names.iter().all(|name| name.parse::<u64>().is_ok());
    // The cells of a column are of one kind, and the fields of a row need not be.
    let kind = |node: &Node| Some(node.value).filter(|&value| value != Value::Other);
    let mixed = |nodes: &mut dyn Iterator<Item = &Node>| {
        let kinds = Vec::from_iter(nodes.filter_map(kind));
        kinds.iter().any(|kind| *kind != kinds[0])
    };
    let are_fields = |names: &[&str]| {
        names.iter().any(|name| is_vector_name(name) || is_key_name(name)) || are_dimensions(names)
    };
    let by_columns = mixed(&mut members.iter().filter_map(|member| member.member(inner[0])));
    match (by_columns, mixed(&mut first.members.iter())) {
        _ if members.len() == 1 && !counts(&inner) => Ok(None),
        (true, false) => columns(object, first).map(Some),
        (false, true) => Ok(Some(Form::Entries)),
        _ => match (are_fields(&outer) && outer.len() <= inner.len().max(LISTS_OF_A_ROW), are_fields(&inner))
        {
            (true, false) => columns(object, first).map(Some),
            (false, true) => Ok(Some(Form::Entries)),
            _ if are_dimensions(&outer) || members.len() == 1 => columns(object, first).map(Some),
            _ if first.length == 1 && !counts(&inner) && first.has_numbers() => Ok(Some(Form::Entries)),
            _ => Err(rows_or_columns(object)),
        },
    }
}

fn rows_or_columns(object: &Node) -> String {
    let names = excerpts(object.names());
    format!(
        "{names} could be the keys of rows, or the names of columns; give --entries rows or --entries columns"
    )
}

/// Adds the values in `object`, and in the objects within it, that could hold rows.
fn add_tables<'a>(object: &'a Node, prefix: &str, tables: &mut Vec<(String, &'a Node)>) {
    let has_numbers = object.members.iter().any(|member| member.value == Value::Number);
    // A key beside a list of one object is that row's key.
    let has_own_key = has_own_key(object);
    for member in &object.members {
        let path = format!("{prefix}{}", member.name);
        let holds_rows = match member.holds() {
            Some(Value::Object) if has_own_key && member.length == 1 => false,
            Some(Value::Object) => {
                member.has_numbers()
                    || member.name == "data"
                    || (!has_numbers && prefix.is_empty() && object.members.len() == 1)
            }
            Some(Value::List) => member.has_numbers() && !(has_own_key && member.length == 1),
            _ => false,
        };
        let is_map = member.value == Value::Object
            && member.members.len() > 1
            && !has_own_key
            && (member.members.iter().all(Node::is_numbers)
                || member.members.iter().all(|row| row.value == Value::Object && row.has_numbers()));
        let has_columns =
            member.value == Value::Object && member.members.len() > 1 && matrix(member).is_some();
        if holds_rows || is_map || has_columns {
            tables.push((path, member));
        } else if member.value == Value::Object {
            add_tables(member, &format!("{path}."), tables);
        }
    }
}
