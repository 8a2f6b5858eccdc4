//! Puts the values of tables in the order of the first one's keys.

use std::rc::Rc;

use crate::formats::names;
use crate::pop::{self, Style};
use crate::value::{Fault, Value};

/// A row of up to this many cells needs no allocation.
const FEW: usize = 16;

#[derive(Default)]
pub struct Header {
    keys: Option<Rc<[Value]>>,
    /// A list that has been found to be those keys.
    listed: Option<Value>,
    /// A table of each key's position, once some row has had them in another order.
    positions: Option<Value>,
}

impl Header {
    pub fn keys(&self) -> Option<&Rc<[Value]>> {
        self.keys.as_ref()
    }

    /// Whether there is a header, and it is the keys of this list.
    #[inline]
    pub fn is(&mut self, list: &Value) -> bool {
        if self
            .listed
            .as_ref()
            .is_some_and(|known| known.is_identical(list))
        {
            return true;
        }
        let is_it = (self.keys.as_ref().zip(list.as_list())).is_some_and(|(keys, others)| {
            keys.len() == others.len() && keys.iter().zip(others).all(|(a, b)| a.equals(b))
        });
        self.listed = is_it.then(|| list.clone());
        is_it
    }

    /// The keys as text, which is empty if there is no header yet.
    pub fn spelled(&self) -> Vec<u8> {
        let mut text = Vec::new();
        if let Some(keys) = &self.keys {
            pop::write(&mut text, &Value::list(keys.iter().cloned()), Style::Pop);
        }
        text
    }

    /// Hands `row` the cells of these keys, unless there is a header already.
    pub fn begin(&mut self, keys: Vec<Value>, row: impl FnOnce(&[&Value])) {
        if self.keys.is_none() {
            row(&self.keys.insert(keys.into()).iter().collect::<Vec<_>>());
        }
    }

    /// Hands `row` the cells of a value, after those of the header if that is new. Under a header,
    /// `"null"` and an absent key are an empty cell.
    pub fn rows(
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
            if self.keys.is_none() {
                let keys = pairs.clone().map(|pair| pair.0.clone()).collect();
                self.begin(keys, |cells| row(cells, true));
            }
            let (keys, empty) = (self.keys.as_deref().unwrap_or_default(), Value::string(b""));
            let (mut few, mut many, mut next) = ([&empty; FEW], Vec::new(), 0);
            let cells = few.get_mut(..keys.len()).unwrap_or_else(|| {
                many.resize(keys.len(), &empty);
                &mut many
            });
            for (key, cell) in pairs {
                if !keys.get(next).is_some_and(|expected| expected.equals(key)) {
                    next = position(keys, &mut self.positions, key)?;
                }
                if !cell.is_null() {
                    cells[next] = cell;
                }
                next += 1;
            }
            row(cells, false);
            Ok(())
        })
    }
}

#[inline(never)]
fn position(
    keys: &[Value],
    positions: &mut Option<Value>,
    key: &Value,
) -> Result<usize, Box<Fault>> {
    let positions = positions.get_or_insert_with(|| {
        let pairs = keys.iter().cloned().zip((0..).map(Value::int));
        Value::table_of_distinct(keys.len(), pairs)
    });
    let found = positions.table_get(key).and_then(|at| at.as_int());
    found.map(|at| at as usize).ok_or_else(|| {
        let mut name = Vec::new();
        pop::write(&mut name, key, Style::Lines);
        let name = names::shown(&name);
        let mut fault = Fault::new(format!(
            "this table adds the key {name}, so it does not fit under the header of the first one"
        ));
        fault.hint = Some("--union holds the rows back, and heads them with every key");
        fault
    })
}
