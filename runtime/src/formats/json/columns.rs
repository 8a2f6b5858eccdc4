//! Takes the program's columns out of one JSON value, and only checks the rest.
//!
//! The paths that are wanted form a tree, which is walked together with the text. A record that
//! the walk cannot settle, such as one whose key differs from a wanted one only in case, is
//! left to [`lookup`].

use std::rc::Rc;

use super::cursor::{Cursor, Flaw, Manner, unescaped, unescaped_bytes};
use super::{index_of, items, keys_of, lookup, member, null};
use crate::formats::missing::Missing;
use crate::formats::{Column, Request, Text, names};
use crate::value::{FilePlace, Origin, Value};

#[derive(Default)]
struct Key {
    name: Vec<u8>,
    /// The cells that take the key's value.
    cells: Vec<usize>,
    /// Those that take it as it is spelled.
    spelled: Vec<usize>,
    within: Vec<Key>,
}

impl Key {
    fn add(&mut self, path: &[Vec<u8>], cell: usize, is_spelled: bool) {
        let Some((name, rest)) = path.split_first() else {
            return match is_spelled {
                true => self.spelled.push(cell),
                false => self.cells.push(cell),
            };
        };
        let known = self.within.iter().position(|key| key.name == *name);
        let position = known.unwrap_or_else(|| {
            self.within.push(Key {
                name: name.clone(),
                ..Key::default()
            });
            self.within.len() - 1
        });
        self.within[position].add(rest, cell, is_spelled);
    }

    #[cold]
    fn clear(&self, cells: &mut [Value]) {
        (self.cells.iter().chain(&self.spelled)).for_each(|&cell| cells[cell] = Value::EMPTY);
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
                if has_escape {
                    let mut copy = cursor.clone();
                    let outcome = self.escaped_member(&mut copy, name, wanted, depth + 1);
                    (cursor.at, cursor.line, entered) = (copy.at, copy.line, true);
                    return outcome;
                }
                for key in wanted {
                    if key.name.len() == name.len() && may_be_alike(name, &key.name) {
                        if crate::value::same_bytes(name, &key.name) {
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
                self.is_unsure |= is_odd(name.first()) | is_odd(name.last());
                cursor.skip(depth + 1)
            },
        );
        (outer.at, outer.line) = (cursor.at, cursor.line);
        outcome
    }

    #[cold]
    #[inline(never)]
    fn escaped_member(
        &mut self,
        cursor: &mut Cursor,
        name: &[u8],
        wanted: &[Key],
        depth: u32,
    ) -> Result<(), Flaw> {
        let name = unescaped_bytes(name);
        self.is_unsure = true;
        let Some(key) = wanted.iter().find(|key| key.name == name) else {
            return cursor.skip(depth);
        };
        key.clear(self.cells);
        self.nested(cursor, key, depth)
    }

    #[inline(always)]
    fn member(&mut self, cursor: &mut Cursor, key: &Key, depth: u32) -> Result<(), Flaw> {
        let (first, start) = (cursor.peek()?, cursor.at);
        let value = match (first, &key.within[..]) {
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
        for &cell in &key.spelled {
            self.cells[cell] = cursor.as_spelled(start, &value);
        }
        self.set(&key.cells, value);
        Ok(())
    }

    #[inline(never)]
    fn nested(&mut self, cursor: &mut Cursor, key: &Key, depth: u32) -> Result<(), Flaw> {
        let start = cursor.clone();
        let mut outcome = Ok(());
        if !key.within.is_empty() {
            outcome = self.object(cursor, &key.within, depth);
        }
        for (cells, keeps_spelling) in [(&key.cells, false), (&key.spelled, true)] {
            if !cells.is_empty() {
                // Any flaw so far is met again.
                *cursor = start.clone();
                cursor.manner.keeps_spelling = keeps_spelling;
                outcome = cursor.build(depth).map(|value| self.set(cells, value));
            }
        }
        outcome
    }

    #[inline(always)]
    fn set(&mut self, cells: &[usize], value: Value) {
        if let [others @ .., last] = cells {
            others
                .iter()
                .for_each(|&cell| self.cells[cell] = value.clone());
            self.cells[*last] = value;
        }
    }
}

pub struct Columns {
    columns: Vec<Column>,
    spelled: Vec<usize>,
    /// The last cell of each row, if records are taken apart later.
    layout: Option<i64>,
    missing: Option<(Missing, Vec<usize>)>,
    root: Key,
    /// Whether some wanted name is one that the walk cannot match loosely.
    has_odd_name: bool,
    pub file: Rc<str>,
    /// The cells that a row begins with. Those that the text is to give are empty.
    blank: Vec<Value>,
    null: Value,
    /// For each column, whether some record has had it.
    pub seen: Vec<bool>,
    /// The first record, whose keys a warning suggests.
    pub sample: Option<Value>,
}

impl Columns {
    pub fn new(request: &Request, layout: Option<i64>) -> Columns {
        let (mut root, mut has_odd_name) = (Key::default(), false);
        for (cell, column) in request.columns.iter().enumerate() {
            if let Column::Named(path) = column {
                root.add(path, cell, request.spelled.contains(&cell));
                has_odd_name |= path
                    .iter()
                    .any(|name| !name.is_ascii() || name.trim_ascii() != name);
            }
        }
        let needs_sample = !root.within.is_empty() || !request.built_in.is_empty();
        Columns {
            columns: request.columns.clone(),
            spelled: request.spelled.clone(),
            layout,
            missing: (request.missing.as_deref().and_then(Missing::without_empty))
                .map(|missing| (missing, request.places_of_fields())),
            root,
            has_odd_name,
            file: "".into(),
            blank: Vec::new(),
            null: null(),
            seen: vec![false; request.columns.len()],
            sample: (!needs_sample).then_some(Value::NIL),
        }
    }

    pub fn has_names(&self) -> bool {
        !self.root.within.is_empty()
    }

    pub fn begin_file(&mut self, name: &str) {
        let fixed = |column: &Column| column.fixed(name).unwrap_or(Value::EMPTY);
        let cells = self.columns.iter().map(fixed);
        self.blank = cells.chain(self.layout.map(Value::int)).collect();
        self.file = name.into();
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
        cells.extend(self.blank.iter().cloned());
        let mut walk = Walk {
            text,
            cells: &mut cells[before..],
            is_unsure: self.has_odd_name,
        };
        walk.object(cursor, &self.root.within, 0)?;
        let Walk {
            cells, is_unsure, ..
        } = walk;
        let written = &cursor.bytes[start..cursor.at];
        let columns = cells.iter_mut().zip(&self.columns).zip(&mut self.seen);
        for (place, ((cell, column), seen)) in columns.enumerate() {
            if !cell.is_present() {
                *cell = match column {
                    Column::Named(path) if !is_unsure && !lookup::may_hide(written, path) => {
                        Value::EMPTY
                    }
                    Column::Text | Column::Whole | Column::Position(0) => {
                        text.cell(start..cursor.at)
                    }
                    _ => looked_up(
                        written,
                        column,
                        self.spelled.contains(&place),
                        (&self.file, line),
                    )?,
                };
            }
            match cell.is_present() {
                true => *seen = true,
                false => *cell = self.null.clone(),
            }
        }
        if let Some((missing, places)) = &self.missing {
            (places.iter()).for_each(|&place| missing.mark_within(&mut cells[place]));
        }
        if self.sample.is_none() {
            self.sample = Some(super::record(written, false).unwrap_or(Value::NIL));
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
            let mut others = names::alternatives(&keys_of(&object), names.next()?);
            if let Some(rows) = lookup::path_of_rows(self.sample.as_ref()?, 4) {
                let rows = names::shown(&rows);
                others += &format!("; if the rows are the items of {rows}, name that with --rows");
            }
            Some(format!(
                "no record has the key {}{others}",
                names::shown(&path.join(&b'.'))
            ))
        };
        let mut warnings: Vec<String> = Vec::new();
        // A column may have two cells.
        for warning in self.columns.iter().zip(&self.seen).filter_map(warning) {
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        }
        warnings
    }
}

/// A column that the walk has not found. It is empty if the record lacks it.
#[inline(never)]
fn looked_up(
    written: &[u8],
    column: &Column,
    is_spelled: bool,
    (file, line): (&Rc<str>, u64),
) -> Result<Value, Flaw> {
    let path = match column {
        Column::Named(path) => &path[..],
        _ => &[],
    };
    // The text has been checked, so only a number can be at fault.
    let found = lookup::at_path(written, path, Manner::of_records(is_spelled));
    let found = found.or(Err(Flaw::Huge))?;
    Ok(match (column, found.as_fault()) {
        (&Column::Position(position), _) => {
            let mut items = items(&found);
            index_of(position, items.len()).map_or(Value::string(b""), |at| items[at].take())
        }
        (_, Some(fault)) => {
            let mut fault = Box::new(fault.clone());
            fault.origin = Some(Origin {
                file: file.clone(),
                place: FilePlace::Line(line),
            });
            fault.into()
        }
        _ => found,
    })
}
