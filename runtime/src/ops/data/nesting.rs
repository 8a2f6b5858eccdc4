//! Operators that go through a value at every depth. None recurses on the machine stack.

use crate::ops::Outcome;
use crate::pop::{self, Style};
use crate::value::{Fault, Value};

/// The entries of a table, or the items of a list under their positions.
fn parts(value: &Value) -> Option<Vec<[Value; 2]>> {
    let numbered = |(position, item): (i64, &Value)| [Value::int(position), item.clone()];
    match value.as_list() {
        Some(items) => Some((1..).zip(items).map(numbered).collect()),
        None => value.is_table().then(|| value.table_pairs()),
    }
}

fn clash(path: &[u8]) -> Box<Fault> {
    Fault::new(format!("has two values for {:?}", Value::string(path)))
}

pub fn flat(value: &Value) -> Outcome {
    let top = match parts(value) {
        Some(top) => top,
        None if value.is_null() => return Ok(value.clone()),
        None => return Err(Fault::about("needs a table", value)),
    };
    // What is left of each value that is open, and the length of its path.
    let mut open = vec![(top.into_iter(), 0)];
    let (mut path, mut table) = (Vec::new(), Value::empty_table());
    while let Some((rest, length)) = open.last_mut() {
        let Some([key, value]) = rest.next() else {
            open.pop();
            continue;
        };
        path.truncate(*length);
        pop::write(&mut path, &key, Style::Lines);
        if let Some(within) = parts(&value).filter(|within| !within.is_empty()) {
            path.push(b'.');
            open.push((within.into_iter(), path.len()));
            continue;
        }
        let before = table.table_length();
        table = table.table_with(&Value::string(&path), value);
        if table.table_length() == before {
            return Err(clash(&path));
        }
    }
    Ok(table)
}

/// A value within the result of `nested`.
enum Branch {
    Leaf(Value),
    /// A table of the numbers of later branches.
    Fork(Value),
}

/// The steps of a path. A key with an empty step, such as `No.`, is not one.
fn steps(key: &Value) -> Vec<Value> {
    let split = || Some(key.as_string()?.split(|&byte| byte == b'.'));
    match split().filter(|steps| !steps.clone().any(<[u8]>::is_empty)) {
        Some(steps) => steps.map(Value::string).collect(),
        None => vec![key.clone()],
    }
}

/// The values in the order of their keys, if those count from 1.
fn as_items(pairs: &[(Value, Value)]) -> Option<Vec<Value>> {
    let mut items = vec![Value::EMPTY; pairs.len()];
    for (key, value) in pairs {
        let digits = key
            .as_string()
            .filter(|text| matches!(text, [b'1'..=b'9', ..]))?;
        let position: usize = str::from_utf8(digits).ok()?.parse().ok()?;
        *items.get_mut(position - 1)? = value.clone();
    }
    Some(items)
}

pub fn nested(table: &Value) -> Outcome {
    if table.is_null() {
        return Ok(table.clone());
    } else if !table.is_table() {
        return Err(Fault::about("needs a table", table));
    }
    let mut tree = vec![Branch::Fork(Value::empty_table())];
    for [key, value] in table.table_pairs() {
        let (mut at, before) = (0, tree.len());
        let clash = || clash(key.as_string().unwrap_or_default());
        for step in steps(&key) {
            let new = tree.len();
            let Branch::Fork(fork) = &mut tree[at] else {
                return Err(clash());
            };
            let known = fork.table_get(&step).and_then(|number| number.as_int());
            at = known.map_or(new, |number| number as usize);
            if at == new {
                *fork = fork.take().table_with(&step, Value::int(new as i64));
                tree.push(Branch::Fork(Value::empty_table()));
            }
        }
        if at < before {
            return Err(clash());
        }
        tree[at] = Branch::Leaf(value);
    }
    let mut values = vec![Value::EMPTY; tree.len()];
    for (at, branch) in tree.into_iter().enumerate().rev() {
        values[at] = match branch {
            Branch::Leaf(value) => value,
            Branch::Fork(fork) => {
                let built = |[key, number]: [Value; 2]| {
                    (key, values[number.as_int().unwrap_or(0) as usize].take())
                };
                let pairs: Vec<_> = fork.table_pairs().into_iter().map(built).collect();
                match as_items(&pairs).filter(|_| at > 0) {
                    Some(items) => Value::list(items),
                    None => Value::table_of_distinct(pairs.len(), pairs.into_iter()),
                }
            }
        };
    }
    Ok(values[0].take())
}

/// What follows the digits that a text starts with, if there are any.
fn after_digits(text: &[u8]) -> Option<&[u8]> {
    let count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    (count > 0).then(|| &text[count..])
}

/// The number that a text spells by the grammar of JSON.
fn json_number(text: &[u8]) -> Option<Value> {
    let mut rest = match text.strip_prefix(b"-").unwrap_or(text) {
        [b'0', rest @ ..] => rest,
        digits => after_digits(digits)?,
    };
    if let [b'.', fraction @ ..] = rest {
        rest = after_digits(fraction)?;
    }
    if let [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] = rest {
        rest = after_digits(exponent)?;
    }
    pop::loose_number(text).filter(|_| rest.is_empty())
}

pub fn typed(value: &Value) -> Outcome {
    // The parts of each value that is open, how many of them are done, and whether it is a list.
    let mut open = vec![(vec![[Value::NIL, value.owned()]], 0, true)];
    loop {
        let depth = open.len();
        let (pairs, done, is_list) = &mut open[depth - 1];
        if let Some([_, part]) = pairs.get_mut(*done) {
            *done += 1;
            if let Some(number) = part.as_string().and_then(json_number) {
                *part = number;
            } else if let Some(within) = parts(part) {
                let is_list = part.is_list();
                open.push((within, 0, is_list));
            }
            continue;
        } else if depth == 1 {
            return Ok(pairs[0][1].take());
        }
        let pairs = std::mem::take(pairs).into_iter();
        let whole = match is_list {
            true => Value::list(pairs.map(|[_, item]| item)),
            false => Value::table_of_distinct(pairs.len(), pairs.map(Into::into)),
        };
        open.pop();
        let (pairs, done, _) = &mut open[depth - 2];
        pairs[*done - 1][1] = whole;
    }
}
