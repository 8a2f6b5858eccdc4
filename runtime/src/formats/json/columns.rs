//! Takes the program's columns out of one JSON value, and only checks the rest.
//!
//! The paths that are wanted form a tree, which is walked together with the text. A record that
//! the walk cannot settle, such as one whose key differs from a wanted one only in case, is built
//! whole and looked up in.

use std::rc::Rc;

use super::cursor::{Cursor, Flaw, unescaped};
use super::{item, member, null};
use crate::formats::{Column, Request, Text, names, whole};
use crate::value::{FilePlace, Origin, Value};

#[derive(Default)]
struct Key {
    name: Vec<u8>,
    /// The cells that take the key's value.
    cells: Vec<usize>,
    within: Vec<Key>,
}

impl Key {
    fn add(&mut self, path: &[Vec<u8>], cell: usize) {
        let Some((name, rest)) = path.split_first() else {
            return self.cells.push(cell);
        };
        let known = self.within.iter().position(|key| key.name == *name);
        let position = known.unwrap_or_else(|| {
            self.within.push(Key {
                name: name.clone(),
                ..Key::default()
            });
            self.within.len() - 1
        });
        self.within[position].add(rest, cell);
    }

    #[cold]
    fn clear(&self, cells: &mut [Value]) {
        self.cells
            .iter()
            .for_each(|&cell| cells[cell] = Value::EMPTY);
        self.within.iter().for_each(|key| key.clear(cells));
    }
}

/// One record being walked.
struct Walk<'a, 'b> {
    text: Text<'a>,
    cells: &'b mut [Value],
    /// Whether a cell that stays empty might be found by looking in the whole record.
    is_unsure: bool,
}

/// Whether two names of one length could differ only in case and punctuation, by their last bytes.
#[inline(always)]
fn may_be_alike(a: &[u8], b: &[u8]) -> bool {
    match (a.last(), b.last()) {
        (Some(a), Some(b)) => a | 0x20 == b | 0x20 || !b.is_ascii_alphanumeric(),
        _ => true,
    }
}

impl Walk<'_, '_> {
    /// Passes the value at the cursor, in which the keys `wanted` are looked for.
    #[inline(never)]
    fn object(&mut self, outer: &mut Cursor, wanted: &[Key], depth: u32) -> Result<(), Flaw> {
        let first = outer.peek()?;
        if first != b'{' {
            self.is_unsure |= first != b'n';
            return outer.skip(depth);
        }
        let (mut cursor, mut entered) = (outer.clone(), false);
        let outcome = cursor.members(
            depth,
            #[inline(always)]
            |cursor, (name, has_escape)| {
                let name = &cursor.bytes[name];
                for key in wanted {
                    if key.name.len() == name.len() && may_be_alike(name, &key.name) {
                        if crate::value::same_bytes(name, &key.name) && !has_escape {
                            // A later value of the same key replaces the whole of an earlier one.
                            if !key.within.is_empty() && std::mem::replace(&mut entered, true) {
                                key.clear(self.cells);
                            }
                            return self.member(cursor, key, depth + 1);
                        }
                        self.is_unsure = true;
                    }
                }
                let is_odd = |byte: Option<&u8>| byte.is_some_and(|&byte| byte as i8 <= b' ' as i8);
                self.is_unsure |= has_escape | is_odd(name.first()) | is_odd(name.last());
                cursor.skip(depth + 1)
            },
        );
        (outer.at, outer.line) = (cursor.at, cursor.line);
        outcome
    }

    #[inline(always)]
    fn member(&mut self, cursor: &mut Cursor, key: &Key, depth: u32) -> Result<(), Flaw> {
        let value = match (cursor.peek()?, &key.within[..]) {
            (b'"', []) => match cursor.string()? {
                (range, false) => self.text.cell(range),
                (range, true) => unescaped(&cursor.bytes[range]),
            },
            (b'-' | b'0'..=b'9', []) => cursor.number()?,
            _ => {
                let mut copy = cursor.clone();
                let outcome = self.nested(&mut copy, key, depth);
                (cursor.at, cursor.line) = (copy.at, copy.line);
                return outcome;
            }
        };
        self.set(key, value);
        Ok(())
    }

    #[inline(always)]
    fn nested(&mut self, cursor: &mut Cursor, key: &Key, depth: u32) -> Result<(), Flaw> {
        if key.cells.is_empty() {
            return self.object(cursor, &key.within, depth);
        } else if !key.within.is_empty() {
            // Any flaw is met again below.
            _ = self.object(&mut cursor.clone(), &key.within, depth);
        }
        cursor.build(depth).map(|value| self.set(key, value))
    }

    #[inline(always)]
    fn set(&mut self, key: &Key, value: Value) {
        if let [others @ .., last] = &key.cells[..] {
            others
                .iter()
                .for_each(|&cell| self.cells[cell] = value.clone());
            self.cells[*last] = value;
        }
    }
}

pub struct Columns {
    columns: Vec<Column>,
    width: usize,
    root: Key,
    /// Whether some wanted name is one that the walk cannot match loosely.
    has_odd_name: bool,
    pub file: Rc<str>,
    file_name: Value,
    null: Value,
    /// For each column, whether some record has had it.
    pub seen: Vec<bool>,
    /// The first record, whose keys a warning suggests.
    sample: Option<Value>,
}

impl Columns {
    pub fn new(request: &Request) -> Columns {
        let (mut root, mut has_odd_name) = (Key::default(), false);
        for (cell, column) in request.columns.iter().enumerate() {
            if let Column::Named(path) = column {
                root.add(path, cell);
                has_odd_name |= path
                    .iter()
                    .any(|name| !name.is_ascii() || name.trim_ascii() != name);
            }
        }
        Columns {
            columns: request.columns.clone(),
            width: request.width(),
            root,
            has_odd_name,
            file: "".into(),
            file_name: Value::NIL,
            null: null(),
            seen: vec![false; request.columns.len()],
            sample: None,
        }
    }

    pub fn has_names(&self) -> bool {
        !self.root.within.is_empty()
    }

    /// Whether a warning has all that it needs from the first records.
    pub fn has_sample(&self) -> bool {
        self.sample.is_some() || !self.has_names()
    }

    pub fn begin_file(&mut self, name: &str) {
        (self.file, self.file_name) = (name.into(), whole::file_name(name));
    }

    /// Passes the value at the cursor, and appends its cells. After a flaw they mean nothing.
    #[inline(always)]
    pub fn take(
        &mut self,
        text: Text,
        cursor: &mut Cursor,
        cells: &mut Vec<Value>,
    ) -> Result<(), Flaw> {
        let (start, line, before) = (cursor.at, cursor.line, cells.len());
        // The layout that a whole JSON record carries is `nil`.
        cells.extend((0..self.width).map(|cell| {
            if cell < self.columns.len() {
                Value::EMPTY
            } else {
                Value::NIL
            }
        }));
        let mut walk = Walk {
            text,
            cells: &mut cells[before..],
            is_unsure: self.has_odd_name,
        };
        walk.object(cursor, &self.root.within, 0)?;
        let Walk {
            cells, is_unsure, ..
        } = walk;
        let (written, mut record) = (&cursor.bytes[start..cursor.at], None);
        for ((cell, column), seen) in cells.iter_mut().zip(&self.columns).zip(&mut self.seen) {
            if !cell.is_present() {
                *cell = match column {
                    Column::Named(_) if !is_unsure => Value::EMPTY,
                    Column::Text | Column::Whole | Column::Position(0) => {
                        text.cell(start..cursor.at)
                    }
                    Column::File => self.file_name.clone(),
                    _ => looked_up(written, &mut record, column, &self.file, line)?,
                };
            }
            match cell.is_present() {
                true => *seen = true,
                false => *cell = self.null.clone(),
            }
        }
        if self.sample.is_none() && self.has_names() {
            self.sample = Some(super::parse(written).unwrap_or(Value::NIL));
        }
        Ok(())
    }

    /// A warning for each name that no record had.
    pub fn unseen(&self) -> Vec<String> {
        let warning = |(column, seen): (&Column, &bool)| {
            let (Column::Named(path), false) = (column, seen) else {
                return None;
            };
            let (mut object, mut names) = (self.sample.clone()?, path.iter().peekable());
            while let Some(inner) = names.peek().and_then(|name| member(&object, name).ok()?) {
                (object, _) = (inner, names.next());
            }
            let pairs = if object.is_table() {
                object.table_pairs()
            } else {
                Vec::new()
            };
            let keys: Vec<_> = pairs
                .iter()
                .filter_map(|[key, _]| key.as_string().map(Vec::from))
                .collect();
            let others = names::alternatives(&keys, names.next()?);
            Some(format!(
                "no record has the key {}{others}",
                names::shown(&path.join(&b'.'))
            ))
        };
        self.columns
            .iter()
            .zip(&self.seen)
            .filter_map(warning)
            .collect()
    }
}

/// A column of the whole record, which is built at most once. It is empty if the record lacks it.
#[inline(never)]
fn looked_up(
    written: &[u8],
    record: &mut Option<Value>,
    column: &Column,
    file: &Rc<str>,
    line: u64,
) -> Result<Value, Flaw> {
    let mut value = match record {
        Some(record) => record.clone(),
        // The text has been checked, so only a number can be at fault.
        None => (record.insert(Cursor::new(written).build(0).or(Err(Flaw::Huge))?)).clone(),
    };
    let path = match column {
        Column::Named(path) => &path[..],
        Column::Position(position) => return Ok(item(&value, *position)),
        _ => &[],
    };
    for name in path {
        value = match member(&value, name) {
            Ok(Some(inner)) => inner,
            Ok(None) => return Ok(Value::EMPTY),
            Err(mut fault) => {
                fault.origin = Some(Origin {
                    file: file.clone(),
                    place: FilePlace::Line(line),
                });
                return Ok(fault.into());
            }
        };
    }
    Ok(value)
}
