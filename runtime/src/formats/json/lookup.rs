//! Finds a column in a record that the quick walk could not settle. This defines what a path means.
//!
//! A name is the key that is exactly so, or else the only one that is nearly so. If a path finds no
//! nested value, its names may also be one key with dots in it. Only the value found is built.

use std::borrow::Cow;

use super::cursor::{Cursor, Flaw, Manner, unescaped_bytes};
use crate::formats::names;
use crate::value::Value;

/// The keys of an object, each with a cursor at its value.
type Members<'a> = Vec<(Cow<'a, [u8]>, Cursor<'a>)>;

fn members<'a>(object: &Cursor<'a>) -> Result<Members<'a>, Flaw> {
    let mut all = Vec::new();
    object.clone().members(0, |cursor, (range, has_escape)| {
        let name = match has_escape {
            true => unescaped_bytes(&cursor.bytes[range]).into(),
            false => cursor.bytes[range].into(),
        };
        all.push((name, cursor.clone()));
        cursor.skip(1)
    })?;
    Ok(all)
}

/// Of two equal keys the later counts.
fn exactly<'a>(members: &Members<'a>, name: &[u8]) -> Option<Cursor<'a>> {
    let found = members.iter().rfind(|member| *member.0 == *name);
    found.map(|member| member.1.clone())
}

fn nearly<'a>(members: &Members<'a>, name: &[u8]) -> Option<Cursor<'a>> {
    let near = names::matching(members.iter().map(|member| &*member.0), name);
    let key = &members[*near.first()?].0;
    (near.iter().all(|&at| members[at].0 == *key)).then(|| exactly(members, key))?
}

/// The value at a path, which is empty if there is none, and an `error` if the path leads through
/// something that is no object.
fn follow(mut cursor: Cursor, path: &[Vec<u8>]) -> Result<Value, Flaw> {
    let Some((name, rest)) = path.split_first() else {
        return cursor.build(0);
    };
    match cursor.peek()? {
        b'{' => {}
        _ => {
            let value = cursor.build(0)?;
            return Ok(super::member(&value, name).map_or_else(Value::from, |_| Value::EMPTY));
        }
    }
    let members = members(&cursor)?;
    let inner = exactly(&members, name).or_else(|| nearly(&members, name));
    let nested = inner.map_or(Ok(Value::EMPTY), |inner| follow(inner, rest))?;
    let is_found = |value: &Value| value.is_present() && !value.is_error();
    if !is_found(&nested) {
        for length in 2..=path.len() {
            if let Some(inner) = exactly(&members, &path[..length].join(&b'.')) {
                let dotted = follow(inner, &path[length..])?;
                if is_found(&dotted) {
                    return Ok(dotted);
                }
            }
        }
    }
    Ok(nested)
}

/// The value at a path of a record that has been checked.
pub fn at_path(written: &[u8], path: &[Vec<u8>], manner: Manner) -> Result<Value, Flaw> {
    follow(Cursor::in_manner(written, manner), path)
}

/// Whether a record that has been checked, and has no escape in a key that matters, may have a key
/// that the quick walk would not know for one of this path's.
#[inline(never)]
pub fn may_hide(written: &[u8], path: &[Vec<u8>]) -> bool {
    let has_dotted = |name: &Vec<u8>| {
        let mut found = memchr::memchr_iter(b'.', written);
        found.any(|dot| written[..dot].ends_with(name))
    };
    if path[..path.len() - 1].iter().any(has_dotted) {
        return true;
    }
    // A character beyond ASCII may stand for `_` or for a letter, and has another length.
    let mut rest = if written.is_ascii() { &[] } else { written };
    while let Some(other) = rest.iter().position(|byte| !byte.is_ascii()) {
        let quote = memchr::memchr(b'"', &rest[other..]).map_or(rest.len(), |at| other + at + 1);
        rest = rest[quote..].trim_ascii_start();
        if rest.starts_with(b":") {
            return true;
        }
    }
    false
}

/// The keys of an object that are strings.
pub fn keys_of(object: &Value) -> Vec<Vec<u8>> {
    let pairs = object.is_table().then(|| object.table_pairs());
    let key = |[key, _]: &[Value; 2]| key.as_string().map(Vec::from);
    pairs.iter().flatten().filter_map(key).collect()
}

/// The path of an array of objects within a value, where the rows may be.
pub fn path_of_rows(value: &Value, depth: u32) -> Option<Vec<u8>> {
    let pairs = (value.is_table() && depth > 0).then(|| value.table_pairs())?;
    pairs.iter().find_map(|[key, value]| match value.as_cons() {
        Some((first, _)) => first.is_table().then(|| key.as_string().map(Vec::from))?,
        None => Some([key.as_string()?, b".", &path_of_rows(value, depth - 1)?].concat()),
    })
}
