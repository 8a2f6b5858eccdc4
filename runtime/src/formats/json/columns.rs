//! Takes the program's columns out of one JSON value.
//!
//! Most records have a shape that has been met before. Any other is walked. A column that neither
//! can settle, such as one whose key differs from the wanted one only in case, is left to [`lookup`].

use std::rc::Rc;

use super::cursor::{Cursor, Flaw, Manner};
use super::shapes::Shapes;
use super::walk::{Key, Walk};
use super::{index_of, items, keys_of, lookup, member, null};
use crate::formats::missing::Missing;
use crate::formats::{Column, Request, Text, names};
use crate::value::{FilePlace, Origin, Value};

pub struct Columns {
    columns: Vec<Column>,
    spelled: Vec<usize>,
    /// The last cell of each row, if records are taken apart later.
    layout: Option<i64>,
    missing: Option<(Missing, Vec<usize>)>,
    root: Key,
    shapes: Shapes,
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
            shapes: Shapes::default(),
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
        let cells = &mut cells[before..];
        let is_unsure = match self.shapes.follow(text, cursor, cells) {
            Some(is_unsure) => is_unsure,
            None => self.walk(text, cursor, cells)?,
        };
        let written = &cursor.bytes[start..cursor.at];
        let columns = cells.iter_mut().zip(&self.columns).zip(&mut self.seen);
        for (place, ((cell, column), seen)) in columns.enumerate() {
            if !cell.is_present() {
                *cell = match column {
                    Column::Named(_) if !is_unsure => Value::EMPTY,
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

    /// Fills the cells of a record whose shape is new, and says whether one that stays empty might
    /// be found by looking in the whole record.
    #[inline(never)]
    fn walk(&mut self, text: Text, cursor: &mut Cursor, cells: &mut [Value]) -> Result<bool, Flaw> {
        let start = cursor.clone();
        cells.clone_from_slice(&self.blank);
        let mut walk = Walk {
            text,
            cells,
            is_unsure: self.has_odd_name,
        };
        walk.object(cursor, &self.root.within, 0)?;
        let written = &cursor.bytes[start.at..cursor.at];
        let may_hide = |(cell, column): (&Value, &Column)| matches!(column, Column::Named(path) if !cell.is_present() && lookup::may_hide(written, path));
        let is_unsure = walk.is_unsure || cells.iter().zip(&self.columns).any(may_hide);
        self.shapes.learn(&start, &self.root, is_unsure);
        Ok(is_unsure)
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
