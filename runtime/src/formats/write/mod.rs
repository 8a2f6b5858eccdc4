//! Writes values as rows.
//!
//! A table is a row under a header, which comes from the first one. A list is a row with no
//! header, and anything else is a row of one cell. JSON writes any value as it is.

mod aligned;
mod separated;

pub use aligned::Aligned;
pub use separated::{Escaping, Separated};

use super::{json, names};
use crate::pop::{self, Style};
use crate::stop::complain;
use crate::value::{Fault, Value};

pub trait Writer {
    /// Appends a row with its line end, or holds it back.
    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]);

    /// Appends the row of any value that is no fault. After an error nothing has been appended.
    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>>;

    /// Appends the rows that have been held back.
    fn finish(&mut self, _out: &mut Vec<u8>) {}

    /// Gets ready to write rows that will follow those of another writer.
    fn follow(&mut self) {}

    /// What the rows since [`Self::follow`] have taken for granted about that other writer.
    fn premise(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Whether rows that were written on this premise are what this writer would write next.
    fn admits(&self, _premise: &[u8]) -> bool {
        false
    }
}

#[derive(Default)]
pub struct JsonLines {
    has_warned: bool,
    is_following: bool,
}

impl JsonLines {
    fn write(&mut self, out: &mut Vec<u8>, value: &Value) {
        if json::write(out, value)
            && !std::mem::replace(&mut self.has_warned, true)
            && !self.is_following
        {
            complain(
                "warning: JSON is UTF-8, so other bytes become U+FFFD; convert the input with `iconv`",
            );
        }
    }
}

impl Writer for JsonLines {
    fn follow(&mut self) {
        (self.has_warned, self.is_following) = (false, true);
    }

    fn premise(&self) -> Vec<u8> {
        vec![1; self.has_warned.into()]
    }

    fn admits(&self, premise: &[u8]) -> bool {
        premise.is_empty() || self.has_warned
    }

    fn list(&mut self, out: &mut Vec<u8>, cells: &[&Value]) {
        out.push(b'[');
        for (position, cell) in cells.iter().enumerate() {
            out.extend((position > 0).then_some(b','));
            self.write(out, cell);
        }
        out.extend_from_slice(b"]\n");
    }

    fn value(&mut self, out: &mut Vec<u8>, value: &Value) -> Result<(), Box<Fault>> {
        self.write(out, value);
        out.push(b'\n');
        Ok(())
    }
}

/// Appends the text of a cell that is no string. A list or a table in a cell is written as JSON.
fn write_other(out: &mut Vec<u8>, cell: &Value) {
    match cell.is_list() || cell.is_table() {
        true => _ = json::write(out, cell),
        false => pop::write(out, cell, Style::Lines),
    }
}

/// The keys of the first table that was written.
#[derive(Default)]
struct Header(Option<Vec<Value>>);

impl Header {
    /// The keys as text, which is empty if there is no header yet.
    fn spelled(&self) -> Vec<u8> {
        let mut text = Vec::new();
        if let Some(keys) = &self.0 {
            pop::write(&mut text, &Value::list(keys.iter().cloned()), Style::Pop);
        }
        text
    }

    /// Hands `row` the cells of a value, after those of the header if that is new.
    fn rows(
        &mut self,
        value: &Value,
        mut row: impl FnMut(&[&Value], bool),
    ) -> Result<(), Box<Fault>> {
        if !value.is_table() {
            match value.as_list() {
                Some(items) => row(&items.collect::<Vec<_>>(), false),
                None => row(&[value], false),
            }
            return Ok(());
        }
        value.with_table_pairs(|pairs| {
            let keys = self.0.get_or_insert_with(|| {
                row(&pairs.clone().map(|pair| pair.0).collect::<Vec<_>>(), true);
                pairs.clone().map(|pair| pair.0.clone()).collect()
            });
            let (mut cells, mut in_order) = (Vec::with_capacity(keys.len()), pairs.clone());
            for key in keys.iter() {
                let is_it = |pair: &(&Value, &Value)| pair.0.equals(key);
                let found = in_order
                    .next()
                    .filter(is_it)
                    .or_else(|| pairs.clone().find(is_it));
                cells.push(found.ok_or_else(|| other_keys("lacks", key))?.1);
            }
            let is_new = |pair: &(&Value, &Value)| !keys.iter().any(|key| key.equals(pair.0));
            if let Some((key, _)) = in_order.next().and_then(|_| pairs.clone().find(is_new)) {
                return Err(other_keys("adds", key));
            }
            row(&cells, false);
            Ok(())
        })
    }
}

#[cold]
fn other_keys(verb: &str, key: &Value) -> Box<Fault> {
    let mut name = Vec::new();
    pop::write(&mut name, key, Style::Lines);
    let name = names::shown(&name);
    Fault::new(format!(
        "this table {verb} the key {name}, so it does not fit under the header of the first one"
    ))
}
