//! Takes a whole record apart when that is demanded: for `record`, and for a column whose name
//! or position is computed.
//!
//! Such a row carries its text and the layout of its file. The layout is a plain value, so it
//! lives exactly as long as the rows do: `nil` for JSON, and otherwise a list of the position of
//! a name that is repeated, the syntax, the separator and the header's names.

use super::delimited::{Syntax, cells};
use super::{json, names};
use crate::stop::fatal;
use crate::value::{Fault, Items, Value};

type Outcome = Result<Value, Box<Fault>>;

/// What messages call standard input.
pub const STANDARD_INPUT: &str = "standard input";

const SYNTAXES: [Syntax; 3] = [Syntax::Csv, Syntax::Tsv, Syntax::Fields];

/// The value of `$file`.
pub(super) fn file_name(name: &str) -> Value {
    Value::string(if name == STANDARD_INPUT { "-" } else { name }.as_bytes())
}

pub(super) fn layout(syntax: Syntax, separator: &[u8], header: Option<&[Vec<u8>]>) -> Value {
    let names = header.unwrap_or_default();
    // Spreadsheets save columns with no name, and a table can have only one of those.
    let first_unnamed = names.iter().position(Vec::is_empty);
    let name = |(position, name): (usize, &Vec<u8>)| match name.is_empty()
        && Some(position) != first_unnamed
    {
        true => Value::string((position + 1).to_string().as_bytes()),
        false => Value::string(name),
    };
    let names: Vec<Value> = names.iter().enumerate().map(name).collect();
    let mut seen = Value::empty_table();
    let is_repeated = |name: &Value| {
        let before = seen.table_length();
        seen = seen.take().table_with(name, Value::NIL);
        seen.table_length() == before
    };
    let repeated = names.iter().position(is_repeated);
    let repeated = repeated.map_or(Value::NIL, |position| Value::int(position as i64));
    let front = [
        repeated,
        Value::int(syntax as i64),
        Value::string(separator),
    ];
    Value::list(front.into_iter().chain(names))
}

/// The cells of a delimited record and the header's names, or nothing for JSON.
fn parts<'a>(
    text: &'a [u8],
    layout: &'a Value,
) -> Option<(impl Iterator<Item = impl FnOnce() -> Value>, Items<'a>)> {
    let mut layout = layout.as_cons()?.1.as_list()?;
    let (syntax, separator) = (
        SYNTAXES[layout.next()?.as_int()? as usize],
        layout.next()?.as_string()?,
    );
    let cell = move |field| move || Value::string(&cells::unescaped(field, syntax));
    Some((cells::fields(text, syntax, separator).map(cell), layout))
}

fn too_short(count: usize, width: usize) -> Box<Fault> {
    Fault::new(format!(
        "this row has only {count} of the header's {width} columns"
    ))
}

/// A table by name, or a list where there is no header.
pub fn record(text: &[u8], layout: &Value) -> Outcome {
    let Some((cells, names)) = parts(text, layout) else {
        return json::parse(text);
    };
    let width = names.len();
    if width == 0 {
        return Ok(Value::list(cells.map(|cell| cell()).collect::<Vec<_>>()));
    } else if let Some(position) = layout.as_cons().and_then(|(repeated, _)| repeated.as_int()) {
        let name = names
            .clone()
            .nth(position as usize)
            .and_then(Value::as_string);
        fatal(format_args!(
            "the header has the column {} twice, so `record` cannot hold both; use positions such as `${}`",
            names::shown(name.unwrap_or_default()),
            position + 1
        ));
    }
    let table = Value::table_of_distinct(width, names.cloned().zip(cells.map(|cell| cell())));
    match table.table_length() {
        count if count < width => Err(too_short(count, width)),
        _ => Ok(table),
    }
}

pub fn by_position(text: &[u8], layout: &Value, position: i64) -> Outcome {
    if position == 0 {
        return Ok(Value::string(text));
    }
    let Some((mut cells, names)) = parts(text, layout) else {
        return Ok(json::item(&json::parse(text)?, position));
    };
    let count = || parts(text, layout).map_or(0, |(cells, _)| cells.count());
    let index = match (position, names.len()) {
        (1.., _) => position - 1,
        (_, 0) => position.saturating_add(count() as i64),
        (_, width) => position.saturating_add(width as i64),
    } as usize;
    match cells.nth(index) {
        Some(cell) => Ok(cell()),
        None if index < names.len() => Err(too_short(count(), names.len())),
        None => Ok(Value::string(b"")),
    }
}

pub fn by_name(text: &[u8], layout: &Value, name: &[u8]) -> Outcome {
    let Some((_, header)) = parts(text, layout) else {
        let found = json::member(&json::parse(text)?, name)?;
        return Ok(found.unwrap_or_else(json::null));
    };
    let header = header.filter_map(Value::as_string);
    let shown = names::shown;
    match names::matching(header.clone(), name)[..] {
        [index] => by_position(text, layout, index as i64 + 1),
        [] => {
            let others = names::alternatives(&header.map(Vec::from).collect::<Vec<_>>(), name);
            Err(Fault::new(format!(
                "there is no column {}{others}",
                shown(name)
            )))
        }
        _ => Err(Fault::new(format!(
            "the header has the column {} twice",
            shown(name)
        ))),
    }
}
